from dataclasses import replace
from functools import partial
from typing import Annotated, Any

from ebmc_cli.cli import input_options, listing
from ebmc_cli.cli.listing import DEFAULT_LEVEL, DEFAULT_TOP, UserOptions
from ebmc_cli.cli.opening import DEFAULT_MODEL, open_model
from ebmc_cli.cli.options import Level, Liked, ModelDir, Quiet, option
from ebmc_cli.cli.output import Output
from ebmc_cli.io.options import ReadOptions

COLUMNS = ["user", "item", "score", "prediction", "lower", "upper", "count", "because"]
EXAMPLES = (
    "ebmc recommend --user 42",
    "ebmc recommend --all --items in-stock.csv -o top.parquet",
    "ebmc recommend --new-ratings today.csv --with-history",
)


@listing.for_listing
def command(
    *,
    who: UserOptions,
    top: Annotated[int, option("Items per user (10).", "N")] = DEFAULT_TOP,
    liked: Liked = None,
    level: Level = DEFAULT_LEVEL,
    model_dir: ModelDir = DEFAULT_MODEL,
    filters: dict[str, Any],
    output: Output,
    read: ReadOptions,
    resources: dict[str, Any],
    quiet: Quiet = False,
) -> None:
    """List the items that each user would choose and like."""
    who.require_one()
    files = listing.files_of(who, filters)
    input_options.require_file_for(read, *files)
    output.spare(*files)
    asked: dict[str, Any] = filters | {"top": top, "liked": liked, "level": level, "read": read}
    model = open_model(model_dir, output.file, **resources)
    output = replace(output, title_of=model.name) if model.has_names else output
    if who.alone is not None:
        ask = partial(model.recommend, who.alone, **asked)
        return listing.write_one(ask, COLUMNS, model.has_names, output, quiet)
    listing.write(partial(model.recommend_all, **who.keywords, **asked), output, quiet)
