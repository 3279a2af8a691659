"""What changes in detection when the source is expected to be a table, as it is for `complete`."""

import re
from collections import Counter

from ebmc_cli.errors import EbmcError
from ebmc_cli.io import word_scales
from ebmc_cli.io.detection import shape
from ebmc_cli.io.detection.layout import TRIPLETS, WIDE, layout_of
from ebmc_cli.io.detection.sample import Sample
from ebmc_cli.io.grid import Declared

# So many columns with the same value labels are the questions of one grid.
_GRID_COLUMNS = 3
# If no user comes twice in this many rows, each row is a case and not one rating.
_LEAST_ROWS = 100


def table_layout(sample: Sample) -> str:
    """Wide, unless the options, the names or the cells plainly say that rows are ratings."""
    options = sample.context.options
    if options.layout != "auto" or options.item_col or options.rating_col or options.time_col:
        return layout_of(sample)
    try:
        if layout_of(sample) == WIDE:
            return WIDE
    except EbmcError:
        if sample.header is None and _could_be_triplets(sample):
            raise
        return WIDE
    if sample.header is None and sample.table.width > 2:
        return TRIPLETS
    is_named = {"user", "item"} <= sample.roles_named.keys()
    if is_named and sample.height >= _LEAST_ROWS:
        is_named = not sample.profiles[sample.roles_named["user"][0]].is_unique
    return TRIPLETS if is_named or _could_be_triplets(sample) else WIDE


def _could_be_triplets(sample: Sample) -> bool:
    """A pair of ids comes first. A table that is to be filled has blanks, and these do not."""
    columns = shape.substantive(sample.columns) if sample.header else sample.columns
    rating = sample.roles_named.get("rating", ())
    return (
        len(columns) >= 3
        and shape.is_id_pair(*columns[:2])
        and all(len(c.filled) == len(c.cells) for c in columns if c.at not in rating)
    )


def nominal_columns(declared: dict[int, Declared]) -> set[int]:
    """The columns whose value labels name three or more groups that have no order.

    Many files call every variable nominal, so the labels themselves have to agree.
    """
    uses = Counter(tuple(each.labels.items()) for each in declared.values())
    return {
        at
        for at, each in declared.items()
        if len(each.labels) > 2
        and each.measure != "ordinal"
        and uses[tuple(each.labels.items())] < _GRID_COLUMNS
        and not _are_ordered(list(each.labels.values()))
    }


def _are_ordered(labels: list[str]) -> bool:
    """Whether most are the words of a known scale, or amounts such as "18 to 24"."""
    families = word_scales.families_of()
    known = Counter(name for label in labels for name in families.get(word_scales.key(label), ()))
    amounts = sum(bool(re.search(r"\d", label)) for label in labels)
    return 2 * max(amounts, *known.values(), 0) > len(labels)
