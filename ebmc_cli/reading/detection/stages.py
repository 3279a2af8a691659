"""The questions that are asked of a table, in order.

The separator (`text/dialect.py`) and the header (`heading.py`) are settled before there is a table.
Each answer rests on the first rows alone, so `ebmc_cli.audit` checks the verdict afterwards.
"""

from ebmc_cli.reading.context import Context
from ebmc_cli.reading.detection.layout import layout_of
from ebmc_cli.reading.detection.sample import Sample
from ebmc_cli.reading.detection.triplet_columns import triplet_verdict
from ebmc_cli.reading.detection.wide_columns import wide_verdict
from ebmc_cli.reading.table import Table
from ebmc_cli.reading.verdict import Verdict


def decide(table: Table, context: Context) -> Verdict:
    # Which columns has the user left in?
    sample = Sample(table, context)
    # Is a row one rating, or all of a user's?
    layout = layout_of(sample)
    # What does each column hold?
    return wide_verdict(sample) if layout == "wide" else triplet_verdict(sample)
