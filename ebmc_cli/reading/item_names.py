"""A file that gives each item id a title."""

from collections.abc import Iterator
from itertools import chain, islice

import pyarrow as pa

from ebmc_cli.reading import words
from ebmc_cli.reading.cells.ids import read_ids
from ebmc_cli.reading.containers import Member
from ebmc_cli.reading.context import Context
from ebmc_cli.reading.formats import binary_table, first_chunk
from ebmc_cli.reading.heading import usual_width
from ebmc_cli.reading.table import Row
from ebmc_cli.reading.text.decoding import read_chunks
from ebmc_cli.reading.text.delimited import sniff
from ebmc_cli.reading.text.quoting import whole_rows

_TITLES = ("title", "name", "label", "text", "description")


def read_names(member: Member, context: Context) -> dict[str, str]:
    rows = _text_rows(member, context) if member.format == "text" else _table_rows(member, context)
    head = list(islice(rows, 200))
    width = usual_width([row for _, row in head])
    if width < 2 or len(head[0][1]) < 2:
        raise context.error("expected a column of item ids and a column of titles.")
    key, title, is_header = _columns(head[0][1])
    names: dict[str, str] = {}
    for where, row in chain(head[is_header:], rows):
        if len(row) <= max(key, title):
            raise context.error("expected an item id and a title.", where)
        # A title in the last column often has the separator in it unquoted.
        if len(row) > width and title == width - 1:
            row[title] = ", ".join(filter(None, row[title:]))
        if row[key] and row[title]:
            names[row[key]] = row[title]
    if all(key.endswith(".0") and key[:-2].isdecimal() for key in names):
        return {key[:-2]: title for key, title in names.items()}
    return names


def _columns(first: Row) -> tuple[int, int, bool]:
    """The id's column, the title's, and whether the first row is a header."""
    plain = [words.plain(cell) for cell in first]
    titles = [at for word in _TITLES for at, name in enumerate(plain) if name.endswith(word)]
    others = ["" if at in titles[:1] else name for at, name in enumerate(first)]
    keys = words.columns_named("item", others) or [
        at for at, name in enumerate(plain) if name == "id"
    ]
    is_header = bool(keys or set(plain) & set(_TITLES)) and words.number(first[0]) is None
    if not is_header:
        # Netflix puts the year between the id and the title.
        return 0, next((at for at in range(1, len(first)) if words.is_word(first[at])), 1), False
    key = keys[0] if keys else next(at for at in range(len(first)) if at not in titles[:1])
    return key, next(at for at in (*titles, key + 1, 0) if at != key and at < len(first)), True


def _text_rows(member: Member, context: Context) -> Iterator[tuple[str, Row]]:
    chunks = read_chunks(member.stream, context)
    if head := first_chunk(chunks):
        head, dialect, _ = sniff(head, context)
        for chunk, _ in whole_rows(chain([head], chunks), dialect, context):
            yield from ((f"line {line}", row) for line, row in dialect.rows(chunk) if any(row))


def _table_rows(member: Member, context: Context) -> Iterator[tuple[str, Row]]:
    table = binary_table(member, context)
    columns: list[int] = list(range(min(2, table.width)))
    if table.header and table.width > 1:
        columns = list(_columns(table.header)[:2])
        yield "", ["id", "title"]
    for block in table.blocks(columns):
        texts = []
        for at in range(len(columns)):
            cells, present = read_ids(block, at, table.padded, context)
            values = cells.cast(pa.string()).to_pylist()
            texts.append([v if present is None or present[n] else "" for n, v in enumerate(values)])
        yield from ((block.where(n), list(row)) for n, row in enumerate(zip(*texts, strict=True)))
