from pathlib import Path
from typing import Annotated

import ebmc_cli
from ebmc_cli.cli import options
from ebmc_cli.cli.options import DEFAULT_MODEL, Level, ModelDir, Quiet, Threads, option
from ebmc_cli.cli.output import Output, as_records
from ebmc_cli.cli.terminal import reported
from ebmc_cli.reading.options import ReadOptions
from ebmc_cli.settings import require

EXAMPLES = (
    "ebmc predict --user 42",
    "ebmc predict --user 42 --item 7 --format json",
    "ebmc predict --all --top 10 -o top.parquet",
    "ebmc predict --new-ratings newcomers.csv",
)
COLUMNS = ("user", "item", "prediction", "lower", "upper")


@options.with_groups(read=options.reading, output=options.printing)
def command(
    *,
    user: Annotated[str | None, option("This user's best unrated items.", "ID")] = None,
    everyone: Annotated[bool, option("Every user's unrated items.", None, None, "--all")] = False,
    pairs: Annotated[Path | None, option("These (user, item) pairs, in order.", "FILE")] = None,
    new_ratings: Annotated[
        Path | None, option("Users with these ratings; no refit.", "FILE")
    ] = None,
    item: Annotated[str | None, option("Only this item.", "ID")] = None,
    top: Annotated[int | None, option("Items per user (10; no limit for --all).", "N")] = None,
    level: Level = 0.9,
    model_dir: ModelDir = DEFAULT_MODEL,
    output: Output,
    read: ReadOptions,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Predict ratings, each with an interval."""
    modes = [user is not None and not new_ratings, everyone, pairs, new_ratings]
    require(
        sum(map(bool, modes)) == 1,
        "Give one of --user ID, --all, --pairs FILE and --new-ratings FILE.",
    )
    require(not pairs or (item, top) == (None, None), "--pairs takes neither --item nor --top.")
    require(item is None or top is None, "Give --item or --top, not both.")
    output.spare(pairs, new_ratings)
    model = ebmc_cli.load(model_dir, threads=threads)
    limit = 10 if top is None else top
    with reported(quiet) as reporter:
        if pairs:
            tables = model._stream_pairs(pairs, level, read)
        elif new_ratings:
            tables = model._stream_new(new_ratings, item, limit, level, read, user)
        elif user is None:
            tables = model.predict_all(item, top=top, level=level)
        else:
            found = model.predict(user, item, top=limit, level=level)
            if not found:
                reporter.note(f"User {user!r} has rated every item. To predict one, add --item ID.")
            output.records(*as_records(found, COLUMNS, model._has_names))
            return
        reporter.pause()
        if output.path:
            reporter.stage(f"Writing {output.form}")
        output.tables(tables)
