from pathlib import Path
from typing import Annotated

from ebmc_cli.cli import input_options, options
from ebmc_cli.cli.one_user import DEFAULT_LEVEL, per_user, predict_one
from ebmc_cli.cli.opening import DEFAULT_MODEL, open_model
from ebmc_cli.cli.options import Level, ModelDir, Quiet, Threads, option
from ebmc_cli.cli.output import Output
from ebmc_cli.cli.terminal import reported
from ebmc_cli.errors import require
from ebmc_cli.reading.options import ReadOptions

EXAMPLES = (
    "ebmc predict --user 42",
    "ebmc predict --user 42 --item 7 --format json",
    "ebmc predict --all --top 10 -o top.parquet",
    "ebmc predict --new-ratings newcomers.csv",
)


@options.with_groups(read=input_options.reading, output=options.printing)
def command(
    *,
    users: Annotated[
        list[str] | None, option("This user's best unrated items.", "ID", None, "--user")
    ] = None,
    everyone: Annotated[bool, option("Every user's unrated items.", "", None, "--all")] = False,
    pairs: Annotated[Path | None, option("These (user, item) pairs, in order.", "FILE")] = None,
    new_ratings: Annotated[
        Path | None, option("Users with these ratings; no refit.", "FILE")
    ] = None,
    item: Annotated[str | None, option("Only this item.", "ID")] = None,
    top: Annotated[int | None, option("Items per user (10; no limit for --all).", "N")] = None,
    level: Level = DEFAULT_LEVEL,
    model_dir: ModelDir = DEFAULT_MODEL,
    output: Output,
    read: ReadOptions,
    threads: Threads = None,
    memory_limit: options.MemoryLimit = None,
    temp_dir: options.TempDir = None,
    quiet: Quiet = False,
) -> None:
    """Predict ratings, each with an interval."""
    modes = [users and not new_ratings, everyone, pairs, new_ratings]
    require(
        sum(map(bool, modes)) == 1,
        "Give one of --user ID, --all, --pairs FILE and --new-ratings FILE.",
    )
    require(not pairs or (item, top) == (None, None), "--pairs takes neither --item nor --top.")
    require(len(users or ()) <= 1, "Give --user once. For several users, use --all or --pairs.")
    input_options.require_file_for(read, pairs, new_ratings)
    output.spare(pairs, new_ratings)
    user = users[0] if users else None
    if user is not None and not new_ratings:
        predict_one(user, item, top, level, model_dir, output, quiet)
        return
    limit = per_user(item, top)
    model = open_model(
        model_dir, output.path, threads=threads, memory_limit=memory_limit, temp_dir=temp_dir
    )
    with reported(quiet) as reporter:
        if pairs:
            tables = model._stream_pairs(pairs, level, read)
        elif new_ratings:
            tables = model._stream_new(new_ratings, item, limit, level, read, user)
        else:
            tables = model.predict_all(item, top=top, level=level)
        reporter.pause()
        if output.path:
            reporter.stage(f"Writing {output.form}")
        output.tables(tables)
