from typing import Annotated

import ebmc_cli
from ebmc_cli.cli import options
from ebmc_cli.cli.one_user import DEFAULT_MODEL
from ebmc_cli.cli.options import ModelDir, Quiet, option
from ebmc_cli.cli.output import Output, as_records

EXAMPLES = ("ebmc similar --item 7", "ebmc similar --item 7 --top 3 --format json")


@options.with_groups(output=options.printing)
def command(
    *,
    item: Annotated[str, option("The item.", "ID")],
    top: Annotated[int, option("How many to list (10).", "N")] = 10,
    model_dir: ModelDir = DEFAULT_MODEL,
    output: Output,
    quiet: Quiet = False,
) -> None:
    """List the items that Σ correlates most with one item."""
    model = ebmc_cli.load(model_dir)
    found = model.similar(item, top=top)
    output.records(*as_records(found, ("item", "correlation", "count"), model._has_names))
