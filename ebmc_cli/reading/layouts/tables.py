"""From a table to the reader of its layout."""

from collections.abc import Iterator

from ebmc_cli.reading.batch import Batch
from ebmc_cli.reading.context import Context
from ebmc_cli.reading.detection import is_wide
from ebmc_cli.reading.table import Table


def read_table(table: Table, context: Context) -> Iterator[Batch]:
    if context.options.layout in ("item-blocks", "matrix-market"):
        raise context.error(f"--layout {context.options.layout} applies to text files only.")
    if is_wide(table, context):
        from ebmc_cli.reading.layouts.wide import read_wide

        return read_wide(table, context)
    from ebmc_cli.reading.layouts.triplets import read_triplets

    return read_triplets(table, context)
