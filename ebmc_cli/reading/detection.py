"""Whether a table holds triplets or a wide matrix."""

from collections import Counter

import numpy as np

from ebmc_cli.errors import EbmcError
from ebmc_cli.reading import words
from ebmc_cli.reading.context import Context
from ebmc_cli.reading.profile import Profile, profiles
from ebmc_cli.reading.table import Row, Table

# Triplets come with a few extra columns at most.
_SURELY_WIDE = 20


def is_wide(table: Table, context: Context) -> bool:
    options = context.options
    if options.layout != "auto":
        return options.layout == "wide"
    roles = {words.role(name) for name in table.header or []} - {None, "time"}
    if options.item_col or options.rating_col or table.width < 3:
        return False
    if len(roles) > 1 and (table.width < _SURELY_WIDE or {"user", "item"} <= roles):
        return False
    if context.pairs_only and table.width == 3:
        return False
    rows = table.sample()
    if table.header is None and count_marker(rows, context) is not None:
        return True
    columns = profiles(rows, table.width, options.missing)
    if not columns[0].cells:
        return False
    if table.header is None:
        return _headless_is_wide([column for column in columns if any(column.cells)], context)
    if "rating" in roles and table.width < _SURELY_WIDE:
        return False
    return _headed_is_wide(table.header, columns, context)


def count_marker(rows: list[Row], context: Context) -> float | None:
    """If column 1 counts each row's ratings, as in Jester: the number that means "unrated".

    NaN stands for a matrix whose gaps are blank or given by --missing.
    """
    markers = context.options.missing
    given = set(map(words.number, markers))
    rows = [row for row in rows[:200] if any(row)]
    counts = [words.number(row[0]) for row in rows]
    if not rows or None in counts:
        return None
    # One count throughout could as well be one user's id, unless the table is too wide for that.
    if len(set(counts)) == 1 and len(rows[0]) < 7:
        return None
    tallies = [
        Counter(
            value
            for value in map(words.number, row[1:])
            if value is not None and value not in given
        )
        for row in rows
    ]
    commonest = [value for value, _ in sum(tallies, Counter()).most_common(1)]
    for marker in (99.0, float("nan"), *commonest):
        agree = sum(
            tally.total() - tally[marker] == count
            for tally, count in zip(tallies, counts, strict=True)
        )
        if agree >= 0.95 * len(rows) and (len(rows) >= 8 or len(rows[0]) >= 7):
            return marker
    # Counts go stale when ratings are held out, but still follow the number that is left.
    stated = np.array(counts)
    for marker in (99.0, float("nan")):
        found = np.array([tally.total() - tally[marker] for tally in tallies])
        fits = len(rows) >= 20 and ((found <= stated) & (stated < len(rows[0]))).all()
        if fits and found.std() and stated.std() and np.corrcoef(found, stated)[0, 1] > 0.8:
            return marker
    return None


def holds_labels(first: Profile, rest: list[Profile]) -> bool:
    """Whether a matrix's first column is ids and not one more item."""
    if first.is_text:
        return True
    if not first.is_unique or first.has_fractions or len(first.numbers) < len(first.cells):
        return False
    height, top = len(first.cells), max(column.top for column in rest)
    if height >= 30 or (height >= 4 and first.numbers == sorted(first.numbers)):
        return True
    if height >= 8:
        return first.top > top or first.top - min(first.numbers) == height - 1
    return first.top > 10 * top > 0


def _headless_is_wide(columns: list[Profile], context: Context) -> bool:
    if len(columns) < 3:
        return False
    first, second, *rest = columns
    if any(column.is_text or column.is_time for column in columns[1:]):
        return False
    not_ids = any(column.has_fractions or column.has_gaps for column in (first, second))
    if len(columns) == 3:
        if not_ids or (_pairs_repeat(first, second) and len(first.cells) >= 20):
            raise _ambiguous(context)
        return False
    if first.is_text and not first.is_unique and not not_ids:
        return False
    if not_ids and not (first.is_text or holds_labels(first, rest)) and _ids_among(columns):
        raise _ambiguous(context)
    if not_ids or len(columns) >= _SURELY_WIDE:
        return True
    if _pairs_repeat(first, second) and not (_ids_among(columns) or _is_sorted(first)):
        return True
    raise _ambiguous(context)


def _headed_is_wide(header: Row, columns: list[Profile], context: Context) -> bool:
    indexed = words.is_index_name(header[0])
    has_row_names = indexed and columns[0].is_text and columns[0].is_unique
    named = [
        (name, column)
        for name, column in zip(header, columns, strict=True)
        if not words.is_index_name(name) and words.role(name) != "time"
    ]
    if len(named) < 3:
        return indexed and len(named) == 2 and not any(words.role(name) for name, _ in named)
    names, columns = [name for name, _ in named], [column for _, column in named]
    first, second = columns[:2]
    if len(columns) >= _SURELY_WIDE:
        return True
    if any(column.is_text or column.is_time for column in columns[1:]):
        if first.is_unique and len(columns) > 4 and len(first.cells) > 1:
            raise _ambiguous(context)
        return False
    if "item" in map(words.role, names[1:]):
        return False
    if any(column.has_fractions or column.has_gaps for column in (first, second)):
        if _ids_among(columns[1:]):
            raise _ambiguous(context)
        return True
    item_numbers = names[0] != "0" and not any(map(words.is_word, names))
    if words.is_word(names[0]) and not any(map(words.is_word, names[1:])):
        return True
    if len(columns) == 3:
        repeats = not first.is_unique and not _pairs_repeat(first, second)
        if _ids_among(columns[1:]) or (repeats and (not indexed or _ids_among(columns))):
            return False
    elif not (_ids_among(columns[1:]) or _is_sorted(second)) and (
        first.is_unique
        or _pairs_repeat(first, second)
        or has_row_names
        or (indexed and (item_numbers or _pairs_repeat(first, second, 0)))
    ):
        return True
    raise _ambiguous(context)


def _pairs_repeat(first: Profile, second: Profile, share: float = 0.25) -> bool:
    """Ids seldom repeat as a pair; ratings on a short scale do so all the time."""
    pairs = list(zip(first.cells, second.cells, strict=True))
    return len(pairs) - len(set(pairs)) > share * len(pairs)


def _is_sorted(column: Profile) -> bool:
    """Triplets sorted by an id show few of its values at first, as if they were ratings."""
    return len(column.numbers) >= 10 and column.numbers == sorted(column.numbers)


def _ids_among(columns: list[Profile]) -> bool:
    """Whether a full column of integers lies off the scale of another: items share a scale."""
    tops = [column.top for column in columns if column.numbers]
    return any(
        column.top > 3 * max(min(tops, default=0), 5)
        and (column.distinct > 11 or column.top > 1000)
        and not (column.has_fractions or column.has_gaps)
        for column in columns
    )


def _ambiguous(context: Context) -> EbmcError:
    return context.error(
        "cannot tell whether each row is one rating or all of a user's ratings. Give --layout "
        "triplets (with --user-col, --item-col and --rating-col if they are not the first three "
        "columns) or --layout wide."
    )
