"""The questions that are asked of a table, in order.

The separator (`text/dialect.py`) and the header (`heading.py`) are settled before there is a table.
Each answer rests on the first rows alone, so `io.audit` checks the schema afterwards.
"""

from ebmc_cli.io.context import Context
from ebmc_cli.io.detection.layout import layout_of
from ebmc_cli.io.detection.sample import Sample
from ebmc_cli.io.detection.tables import table_layout
from ebmc_cli.io.detection.triplet_columns import triplet_schema
from ebmc_cli.io.detection.wide_columns import wide_schema
from ebmc_cli.io.grid import Grid
from ebmc_cli.io.schema import Schema


def decide(table: Grid, context: Context) -> Schema:
    # Which columns has the user left in?
    sample = Sample(table, context)
    # Is a row one rating, or all of a user's?
    layout = table_layout(sample) if context.keeps_table else layout_of(sample)
    # What does each column hold?
    return wide_schema(sample) if layout == "wide" else triplet_schema(sample)
