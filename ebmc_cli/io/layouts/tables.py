"""From a table to the reader of its layout."""

from collections.abc import Iterator

from ebmc_cli.data.batch import Batch
from ebmc_cli.errors import read_option
from ebmc_cli.io.context import Context
from ebmc_cli.io.detection.decide import decide
from ebmc_cli.io.grid import Grid
from ebmc_cli.io.layouts.triplets import read_triplets
from ebmc_cli.io.layouts.wide import read_wide


def read_table(table: Grid, context: Context) -> Iterator[Batch]:
    if (layout := context.options.layout) in ("item-blocks", "matrix-market"):
        raise context.error(
            f"{read_option('layout', layout)} applies to text files only.", remedy="Leave it out."
        )
    if context.rows_to_keep:
        context.header, context.first_rows = table.header, table.sample()[: context.rows_to_keep]
    schema = decide(table, context)
    context.schemas.append(schema)
    context.grid = table
    read = read_wide if schema.layout == "wide" else read_triplets
    return read(table, schema, context)
