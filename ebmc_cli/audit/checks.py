"""The audit: whether a verdict that was reached on the first rows holds for the whole source.

A guess that fails stops the reading. What an option or a column's name says gets only a warning.
"""

from ebmc_cli.audit import ids, roles, values
from ebmc_cli.audit.case import Case
from ebmc_cli.reporting import Reporter


def audit(case: Case, reporter: Reporter) -> None:
    rounded = list(ids.rounded(case))
    doubts = [
        *rounded,
        # Rounded ids explain any repeats.
        *(() if rounded else roles.repeats(case)),
        *roles.shared_labels(case),
        *roles.too_few_ids(case),
        *roles.fixed_rating(case),
        *roles.rivals(case),
        *ids.swapped(case),
        *values.doubts(case),
    ]
    for doubt in doubts:
        reporter.warn(f"{case.name}: {doubt}")
