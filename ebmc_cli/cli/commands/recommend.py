from dataclasses import replace
from typing import Annotated, Any

from ebmc_cli.cli import input_options, listing
from ebmc_cli.cli.listing import Whom
from ebmc_cli.cli.one_user import DEFAULT_LEVEL, DEFAULT_TOP, predict_one
from ebmc_cli.cli.opening import DEFAULT_MODEL, open_model
from ebmc_cli.cli.options import Level, Liked, ModelDir, Quiet, option
from ebmc_cli.cli.output import Output
from ebmc_cli.io.options import ReadOptions

EXAMPLES = (
    "ebmc recommend --user 42",
    "ebmc recommend --all --items in-stock.csv -o top.parquet",
    "ebmc recommend --new-ratings today.csv --with-history",
)


@listing.for_listing
def command(
    *,
    whom: Whom,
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
    whom.require_one()
    files = listing.files_of(whom, filters)
    input_options.require_file_for(read, *files)
    output.spare(*files)
    asked: dict[str, Any] = filters | {"liked": liked, "level": level, "read": read}
    if whom.alone is not None:
        predict_one("recommend", whom.alone, top, model_dir, output, quiet, **asked)
        return
    model = open_model(model_dir, output.path, **resources)
    output = replace(output, title_of=model.name) if model.has_names else output
    listing.write(lambda: model.recommend_all(top=top, **whom.keywords, **asked), output, quiet)
