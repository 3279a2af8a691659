"""JSON as a table with a column for each key.

Arrow parses each chunk of JSON Lines whose values have the types of the first records. Anything
else goes through the `json` module.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any

import pyarrow as pa
import pyarrow.json

from ebmc_cli.io import limits, words
from ebmc_cli.io.context import Context, shown
from ebmc_cli.io.files.containers import Member
from ebmc_cli.io.formats.records import parsing
from ebmc_cli.io.formats.records.parsing import Document, Values, line_values
from ebmc_cli.io.formats.records.shapes import Record, flattened, rating_records, unwrapped
from ebmc_cli.io.formats.rows import (
    Numbered,
    block_of_values,
    cell_text,
    grid_table,
    rows_in_a_block,
)
from ebmc_cli.io.formats.text.decoding import Chunk, line_chunks, utf8_pieces
from ebmc_cli.io.grid import Cells, Grid, check_width, sample_size

_Records = Iterator[tuple[int, Record]]
_ARROW_TYPES = {
    frozenset({str}): pa.string(),
    frozenset({int}): pa.int64(),
    frozenset({bool}): pa.bool_(),
    frozenset({float}): pa.float64(),
    frozenset({int, float}): pa.float64(),
}


def json_table(member: Member, context: Context) -> Grid | None:
    """None if there is nothing in it."""
    encoding, pieces = utf8_pieces(member.stream, context)
    start = next(pieces)
    pieces = chain([start], pieces)
    if parsing.is_json_lines(start.removeprefix(b"\xef\xbb\xbf")):
        return _lines_table(line_chunks(pieces, encoding, context), member, context)
    values: Values = iter(Document(pieces, context))
    first = list(islice(values, 2))
    is_list = start.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"[")
    if len(first) == 1 and not is_list:
        records: Iterable[Any] = unwrapped(first[0][1], member.wanted, context)
    else:
        records = (value for _, value in chain(first, values))
    return _table("JSON", enumerate(records, 1), "record", member, context)


def _lines_table(chunks: Iterator[Chunk], member: Member, context: Context) -> Grid | None:
    head = next(chunk for chunk in chunks if chunk.data.strip())
    chunks = chain([head], chunks)
    sample = [value for _, value in islice(line_values(head, context), limits.SAMPLE_ROWS)]
    records = [flattened(value) for value in sample if isinstance(value, dict)]
    header = _keys(records)
    if len(records) < len(sample) or not _has_needed_columns(header, member, context):
        values = chain.from_iterable(line_values(chunk, context) for chunk in chunks)
        return _table("JSON Lines", values, "line", member, context)

    def blocks(columns: Sequence[int]) -> Iterator[Cells]:
        keys = [header[at] for at in columns]
        schema = _schema(sample, keys)
        for chunk in chunks:
            if schema and (block := _parsed_by_arrow(chunk, schema, keys, context)):
                yield block
            else:
                parsed = _records(line_values(chunk, context), "line", context)
                yield from _blocks(parsed, keys, "line")

    return _with_sample("JSON Lines", header, records, blocks, context)


def _table(kind: str, values: Values, unit: str, member: Member, context: Context) -> Grid | None:
    if member.wanted.ratings:
        values = ((number, one) for number, value in values for one in rating_records(value))
    first = list(islice(values, limits.SAMPLE_ROWS))
    if not first:
        return None
    if not isinstance(first[0][1], dict):
        width = len(first[0][1]) if isinstance(first[0][1], list) else 1
        return grid_table(kind, _rows(chain(first, values), width, unit, context), width, context)
    held = list(_records(iter(first), unit, context))
    rest = _records(values, unit, context)
    if not _has_needed_columns(_keys([record for _, record in held]), member, context):
        # Each key may be an item, and the last record may bring a new one.
        cells = 0
        for entry in rest:
            held.append(entry)
            if (cells := cells + len(entry[1])) > limits.MAX_JSON_CELLS:
                raise parsing.too_large(context)
    records = [record for _, record in held]
    header = _keys(records)

    def blocks(columns: Sequence[int]) -> Iterator[Cells]:
        return _blocks(chain(held, rest), [header[at] for at in columns], unit)

    return _with_sample(kind, header, records, blocks, context) if header else None


def _with_sample(
    kind: str, header: list[str], records: list[Record], blocks: Any, context: Context
) -> Grid:
    check_width(len(header), context)
    first = records[: sample_size(len(header))]
    sample = [[cell_text(record.get(key)) for key in header] for record in first]
    return Grid(kind, header, len(header), lambda: sample, blocks, padded=False)


def _keys(records: list[Record]) -> list[str]:
    return list(dict.fromkeys(chain.from_iterable(records)))


def _has_needed_columns(keys: list[str], member: Member, context: Context) -> bool:
    """Whether the columns to read are among these keys, so that a later key cannot matter."""
    options = context.options
    roles = set(map(words.role, keys))
    given = {"user": options.user_col, "item": options.item_col, "rating": options.rating_col}
    roles |= {role for role, name in given.items() if name in keys}
    needed = {"user", "item"} if context.pairs_only else set(given)
    time = str(options.time_col or "")
    if time and not time.isdecimal() and words.plain(time) not in map(words.plain, keys):
        return False
    return needed <= roles and options.layout != "wide" and member.wanted.ratings


def _records(values: Values, unit: str, context: Context) -> _Records:
    for number, value in values:
        if not isinstance(value, dict):
            raise context.error(
                f"expected an object like those before it, not {shown(cell_text(value))}.",
                f"{unit} {number}",
            )
        yield number, flattened(value)


def _rows(values: Values, width: int, unit: str, context: Context) -> Numbered:
    for number, value in values:
        cells = value if isinstance(value, list) else [value]
        if len(cells) != width or isinstance(value, dict):
            raise context.error(
                f"expected a list of {width} like the first, not {shown(cell_text(value))}.",
                f"{unit} {number}",
            )
        yield number, list(map(cell_text, cells))


def _blocks(records: _Records, keys: list[str], unit: str) -> Iterator[Cells]:
    rows = ((number, tuple(map(record.get, keys))) for number, record in records)
    while part := list(islice(rows, rows_in_a_block(len(keys)))):
        yield block_of_values([row for _, row in part], unit, [number for number, _ in part])


def _schema(sample: list[Record], keys: list[str]) -> pa.Schema | None:
    """Explicit types, without which Arrow would read an id such as "2020-01-01" as a time."""
    fields = {}
    for key in keys:
        kinds = frozenset(type(record[key]) for record in sample if record.get(key) is not None)
        if kinds not in _ARROW_TYPES:
            return None
        fields[key] = _ARROW_TYPES[kinds]
    return pa.schema(fields)


def _parsed_by_arrow(
    chunk: Chunk, schema: pa.Schema, keys: list[str], context: Context
) -> Cells | None:
    try:
        table = pyarrow.json.read_json(
            pa.BufferReader(chunk.data),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(chunk.data) + 1),
            pyarrow.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore"),
        )
    except pa.ArrowException:
        return None

    def where(row: int) -> str:
        line, _ = next(islice(line_values(chunk, context), row, None), (chunk.line, None))
        return f"line {line}"

    return Cells([table[key].combine_chunks() for key in keys], where) if len(table) else None
