"""Where a table starts among rows of text, and whether its first row is a header."""

from collections import Counter
from typing import NamedTuple

from ebmc_cli.reading import words
from ebmc_cli.reading.context import Context
from ebmc_cli.reading.profile import Profile, profiles
from ebmc_cli.reading.table import Row, check_width

_MAX_TITLE_ROWS = 50


class Heading(NamedTuple):
    """The data starts at row `start`. Above it are the header, if any, and titles."""

    header: Row | None
    width: int
    start: int


def usual_width(rows: list[Row]) -> int:
    # Counted from the end, so that a tie goes to the data and not to a title.
    widths = Counter(len(row) for row in reversed(rows) if any(row))
    return widths.most_common(1)[0][0] if widths else 0


def names_columns(row: Row, context: Context) -> bool:
    """Whether a row holds two column names, usual ones or those that the options give."""
    options = context.options
    given = {
        words.plain(name)
        for name in (options.user_col, options.item_col, options.rating_col)
        if name and not name.isdecimal()
    }
    names = {words.role(cell) or (words.plain(cell) in given and cell) for cell in row[:200]}
    return len(names - {None, False, ""}) >= 2


def find_heading(rows: list[Row], context: Context, commas: bool = False) -> Heading:
    width = usual_width(rows)
    named = None
    for at, row in enumerate(rows[:_MAX_TITLE_ROWS]):
        if names_columns(row, context):
            named = at if named is None or len(rows[named]) < width <= len(row) else named
        elif len(row) == width and _numbers_in(row) >= 2:
            break
    if named is not None and not _is_data_above(rows[:named], len(rows[named])):
        first, is_header = named, True
    else:
        first = next((at for at, row in enumerate(rows) if not _is_title(row, width)), 0)
        is_header = _is_header(rows[first], rows[first + 1 :], width, context)
    titles = sum(map(any, rows[:first]))
    context.skip(titles, "title {rows}")
    if not is_header:
        # Empty rows at the top of a matrix are users without ratings, and keep their numbers.
        check_width(width, context)
        return Heading(None, width, first if titles else 0)
    header = _aligned(rows[first], rows[first + 1 :], width, commas)
    check_width(len(header), context)
    return Heading(header, len(header), first + 1)


def _numbers_in(row: Row) -> int:
    return sum(words.number(cell) is not None for cell in row)


def _is_data_above(rows: list[Row], width: int) -> bool:
    return any(len(row) == width and all(row) and _numbers_in(row) for row in rows if width > 2)


def _is_title(row: Row, width: int) -> bool:
    filled = [cell for cell in row if cell]
    if len(filled) <= 1 and width > 1:
        return all(map(words.is_word, filled))
    if row and row[0].startswith(("#", "%")) and len(row) != width:
        return True
    is_short_header = len(row) == width - 1 > 2
    return len(row) != width and not is_short_header and 2 * _numbers_in(row) < len(row)


def _aligned(header: Row, body: list[Row], width: int, commas: bool) -> Row:
    if header[0] in ("#", "%") and len(header) == width + 1:
        return header[1:]
    # R writes no name above its row names. Between commas the extra cell could instead be the
    # second half of an unquoted decimal, which has to stay an error.
    if len(header) == width - 1 and not commas:
        first, *_, last = profiles(body, width, ())
        if last.filled and first.is_unique:
            return ["", *header]
    return header


def _is_header(row: Row, body: list[Row], width: int, context: Context) -> bool:
    """The test for a row that does not hold the usual names."""
    markers = context.options.missing
    if len(row) == width - 1 and not _numbers_in(row):
        return True
    if len(row) != width:
        return False
    columns = profiles(body, width, markers)
    corner, labels = row[0], [cell for cell in row[1:] if cell]
    if corner and words.role(corner) and corner not in columns[0].cells:
        return True
    words_over_numbers = sum(
        words.is_word(cell, markers) and not column.is_text and bool(column.filled)
        for cell, column in zip(row, columns, strict=True)
    )
    if not _numbers_in(row):
        recurs = any(cell in column.filled for cell, column in zip(row[:2], columns, strict=False))
        return words_over_numbers > 0 and not recurs
    if len(set(labels)) < len(labels) or len(labels) < max(2, width - 2) or not columns[0].cells:
        return False
    if words_over_numbers >= 2:
        return True
    if any(not value.is_integer() for value in filter(None, map(words.number, labels))):
        return False
    if columns[0].is_unique and not columns[0].has_fractions:
        if not corner or (words.is_word(corner) and not columns[0].is_text):
            return True
        if corner.lower() in ("id", "name"):
            return True
    used = [at for at in range(width) if row[at] or columns[at].filled]
    row, columns = [row[at] for at in used], [columns[at] for at in used]
    return all(map(str.isdecimal, row)) and _is_header_of_numbers(row, columns, context)


def _is_header_of_numbers(row: Row, columns: list[Profile], context: Context) -> bool:
    """Item ids above a matrix without row labels, or a data frame's default column names."""
    numbers, width = [int(cell) for cell in row if len(cell) < 20], len(row)
    if len(set(numbers)) < width:
        return False
    top = max(column.top for column in columns)
    if width > 3 and 2 * sum(number > top for number in numbers) > width:
        return True
    if numbers == sorted(numbers) and (width >= 8 or (width > 4 and numbers[-1] > top + 1)):
        return not any(column.is_time for column in columns)
    if numbers[0] <= 1 and numbers == list(range(numbers[0], numbers[0] + width)):
        if any(column.is_text for column in columns[:2]):
            return True
        if width > 3 or row[0] not in columns[0].cells:
            context.warn(
                "the first row counts up like column numbers, and is read as data. "
                "If it is a header, delete it or give the columns names."
            )
    return False
