from pathlib import Path
from typing import Annotated, Any

from ebmc_cli.cli import input_options, listing
from ebmc_cli.cli.listing import Whom
from ebmc_cli.cli.one_user import DEFAULT_LEVEL, per_user, predict_one
from ebmc_cli.cli.opening import DEFAULT_MODEL, open_model
from ebmc_cli.cli.options import At, Level, ModelDir, Quiet, option
from ebmc_cli.cli.output import Output
from ebmc_cli.errors import require
from ebmc_cli.io.options import ReadOptions

EXAMPLES = (
    "ebmc predict --user 42",
    "ebmc predict --user 42 --item 7 --format json",
    "ebmc predict --pairs pairs.csv -o predicted.parquet",
    "ebmc predict --new-ratings newcomers.csv",
)


@listing.for_listing
def command(
    *,
    whom: Whom,
    pairs: Annotated[Path | None, option("These (user, item) pairs, in order.", "FILE")] = None,
    item: Annotated[
        list[str] | None, option("Only this item, by id or title. May be repeated.", "ID")
    ] = None,
    top: Annotated[int | None, option("Items per user (10; no limit for --all).", "N")] = None,
    at: At = None,
    level: Level = DEFAULT_LEVEL,
    sd: Annotated[
        bool, option("Add the standard deviation of the noiseless rating.", "", None, "--sd")
    ] = False,
    probabilities: Annotated[
        bool, option("Add the chance of each level of the scale.", "", None, "--probabilities")
    ] = False,
    model_dir: ModelDir = DEFAULT_MODEL,
    filters: dict[str, Any],
    output: Output,
    read: ReadOptions,
    resources: dict[str, Any],
    quiet: Quiet = False,
) -> None:
    """Predict ratings, each with an interval.

    This answers "how would they rate it?", and lists unrated items by that alone. For a top 10 to show someone, use recommend.
    """  # noqa: E501 (the help would keep a line break)
    whom.require_one(("--pairs FILE", pairs))
    require(
        not pairs or (item, top, filters) == (None, None, {}),
        "--pairs takes neither --item nor --top, nor a filter.",
        "Leave them out.",
    )
    files = listing.files_of(whom, filters)
    input_options.require_file_for(read, pairs, *files)
    output.spare(pairs, *files)
    extras: dict[str, Any] = {"level": level, "at": at, "sd": sd, "probabilities": probabilities}
    if whom.alone is not None and not (files or sd or probabilities):
        predict_one(
            "predict", whom.alone, top, model_dir, output, quiet, item=item, **extras, **filters
        )
        return
    limit = per_user(item, top)
    model = open_model(model_dir, output.path, **resources)

    def ask() -> Any:
        if pairs:
            return model.predict_pairs(pairs, read=read, stream=True, **extras)
        if whom.user and not whom.new_ratings:
            model.predict(whom.user, [])  # refuses a user whom the model lacks
        most = top if whom.everyone else limit
        return model.predict_all(item, top=most, read=read, **whom.keywords, **extras, **filters)

    listing.write(ask, output, quiet)
