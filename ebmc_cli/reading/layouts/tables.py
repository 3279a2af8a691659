"""From a table to the reader of its layout."""

from collections.abc import Iterator

from ebmc_cli.errors import read_option
from ebmc_cli.reading.batch import Batch
from ebmc_cli.reading.context import Context
from ebmc_cli.reading.detection.stages import decide
from ebmc_cli.reading.table import Table


def read_table(table: Table, context: Context) -> Iterator[Batch]:
    if (layout := context.options.layout) in ("item-blocks", "matrix-market"):
        raise context.error(
            f"{read_option('layout', layout)} applies to text files only.", remedy="Leave it out."
        )
    if context.rows_to_keep:
        context.header, context.first_rows = table.header, table.sample()[: context.rows_to_keep]
    verdict = decide(table, context)
    context.verdicts.append(verdict)
    if verdict.layout == "wide":
        from ebmc_cli.reading.layouts.wide import read_wide

        return read_wide(table, verdict, context)
    from ebmc_cli.reading.layouts.triplets import read_triplets

    return read_triplets(table, verdict, context)
