"""A second pass over a wide table, which keeps every row and cell that the first left out."""

import codecs
import csv
import io
from collections.abc import Iterator
from itertools import chain, islice
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa

from ebmc_cli.buffers import text_array
from ebmc_cli.io import word_scales
from ebmc_cli.io.cells.arrays import distinct_texts, is_text, plain_array
from ebmc_cli.io.context import Context
from ebmc_cli.io.files.containers import Member, open_members
from ebmc_cli.io.files.partitions import needed_keys, with_partition
from ebmc_cli.io.formats.dispatch import first_chunk, stored_table
from ebmc_cli.io.formats.text.decoding import Chunk, read_chunks
from ebmc_cli.io.formats.text.delimited import is_comment, sniff
from ebmc_cli.io.formats.text.dialect import SEPARATOR_LINE, Dialect
from ebmc_cli.io.formats.text.quoting import whole_rows
from ebmc_cli.io.grid import Cells, Grid
from ebmc_cli.io.layouts.wide import AnswerCells
from ebmc_cli.io.schema import Schema
from ebmc_cli.io.sheets.losses import Workbook
from ebmc_cli.io.sheets.sheet import Piece, TextStyle, rows_in_a_piece

# A row's cells as they stand, and as the reader saw them.
Rows = Iterator[tuple[list[Any], list[str]]]
# Each piece comes with its rows' labels, and the cells of its answer columns as text or as stored.
Pieces = Iterator[tuple[Piece, list[str], list[pa.Array]]]


class Copy(NamedTuple):
    """One file's table. `frame` holds the fields of `Sheet` that its format adds."""

    above: list[list[Any]]
    pieces: Pieces
    frame: dict[str, Any]


def reread(member: Member, schema: Schema, context: Context) -> Copy:
    if member.format in ("text", "workbook"):
        rows, frame = (_text if member.format == "text" else _workbook)(member, context)
        above: list[list[Any]] = []
        while sum(map(bool, above)) < len(schema.above):
            above.append(next(rows)[0])
        return Copy(above, _grid_pieces(rows, schema, context, member.format == "text"), frame)
    stored = None
    if member.format == "parquet":
        import pyarrow.parquet as pq

        stored = pq.read_schema(member.stream)
    table = stored_table(member, context)
    assert table is not None
    table = with_partition(table, needed_keys(table, member.partition, context))
    above = [list(table.header)] if table.header else []
    return Copy(above, _typed_pieces(table, schema, context), {"stored": stored})


def array_ids(path: str, context: Context) -> tuple[list[str], list[str]] | None:
    """Every row and column number, empty ones too, if the file holds one dense matrix."""
    from ebmc_cli.io.formats.arrays.contents import Matrix, array_contents

    found = []
    for member in open_members(path, context):
        if member.format not in ("npy", "npz", "mat"):
            return None
        found.append(array_contents(member, context))
    matrix = found[0]
    if found[1:] or not (isinstance(matrix, Matrix) and isinstance(matrix.values, np.ndarray)):
        return None
    users, items = ([str(matrix.first + at) for at in range(n)] for n in matrix.values.shape)
    return users, items


class _Watched:
    """A stream that remembers its first bytes."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self.head = stream, b""

    def read(self, size: int) -> bytes:
        data = self._stream.read(size)
        self.head = self.head or data
        return data


def _text(member: Member, context: Context) -> tuple[Rows, dict[str, Any]]:
    stream: Any = _Watched(member.stream)
    chunks = read_chunks(stream, context)
    first = first_chunk(chunks)
    assert first is not None
    # A last line with no line end is a chunk of its own, and detection had it too.
    first = Chunk(first.data + next(chunks, Chunk(b"", 0)).data, first.line)
    head, dialect, _ = sniff(first, context)
    # Without a byte-order mark, Excel would take UTF-8 for the code page that the file was in.
    is_marked = stream.head.startswith(codecs.BOM_UTF8) or not _is_utf8(stream.head)
    style = TextStyle(
        dialect.separator,
        "\r\n" if b"\r" in stream.head.partition(b"\n")[0] else "\n",
        is_marked,
        bool(SEPARATOR_LINE.match(first.data)),
    )
    parts = whole_rows(chain([head], chunks), dialect, context)
    return chain.from_iterable(_lines(chunk, dialect) for chunk, _ in parts), {"style": style}


def _is_utf8(head: bytes) -> bool:
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return False
    return True


def _lines(chunk: Chunk, dialect: Dialect) -> Rows:
    """Unlike `Dialect.rows`, this keeps empty lines, and the blanks around a cell."""
    lines = io.StringIO(chunk.data.decode(errors="replace"), newline="\n").readlines()
    reader, start = csv.reader(lines, delimiter=dialect.delimiter, skipinitialspace=True), 0
    for row in reader:
        seen = list(map(str.strip, row))
        line, start = "".join(lines[start : reader.line_num]), reader.line_num
        if line.startswith(" ") or dialect.delimiter + " " in line:
            padded = next(csv.reader([line], delimiter=dialect.delimiter), [])
            row = padded if list(map(str.strip, padded)) == seen else row
        yield row, seen


def _workbook(member: Member, context: Context) -> tuple[Rows, dict[str, Any]]:
    from ebmc_cli.io.formats.workbook import sheet_rows

    sheet, texts = sheet_rows(member, context)
    rest = Workbook.of(member.stream, sheet.name)

    def rows() -> Rows:
        stored = islice(sheet.iter_rows(), sheet.start[0], None)
        errors = rest.errors or {}
        for cells, (number, seen) in zip(stored, texts, strict=True):
            # A merged cell shows its value on rows that do not store it.
            pairs = enumerate(zip(cells[-sheet.width :], seen, strict=True), sheet.start[1])
            yield (
                [
                    text or errors.get((number - 1, at), "") if cell == "" else cell
                    for at, (cell, text) in pairs
                ],
                seen,
            )

    return rows(), {"title": sheet.name, "origin": sheet.start, "workbook": rest}


def _grid_pieces(rows: Rows, schema: Schema, context: Context, is_lines: bool) -> Pieces:
    width, parser = schema.width, AnswerCells(schema, context)
    headings = [row for row in schema.above if any(map(str.isalpha, "".join(row)))]

    def belongs(row: list[str]) -> bool:
        if not is_lines:
            return row != schema.header or row not in headings
        is_blank = len(row) != width and not any(row)
        return not (is_blank or row in headings or is_comment(row, width))

    while part := list(islice(rows, rows_in_a_piece(width))):
        cells = np.full((len(part), max(width, *(len(row) for row, _ in part))), None, object)
        texts = np.full(cells.shape, "", object)
        in_table = np.array([belongs(seen) for _, seen in part])
        for at, (row, seen) in enumerate(part):
            cells[at, : len(row)] = row
            if in_table[at]:
                texts[at, : len(seen)] = seen
        columns = [text_array(texts[:, at].tolist()) for at in schema.answers]
        key = _key(schema)
        labels = [] if key is None else texts[:, key].tolist()
        yield _piece(cells, columns, labels, in_table, parser, schema), labels, columns


def _typed_pieces(table: Grid, schema: Schema, context: Context) -> Pieces:
    parser, key = AnswerCells(schema, context), _key(schema)
    for block in table.blocks(range(table.width)):
        labels = []
        if key is not None:
            texts = plain_array(block.columns[key]).cast(pa.string()).to_pylist()
            labels = [text or "" for text in texts]
        columns = [block.columns[at] for at in schema.answers]
        in_table = np.ones(len(columns[0]), bool)
        yield _piece(block.columns, columns, labels, in_table, parser, schema), labels, columns


def _key(schema: Schema) -> int | None:
    return schema.item if schema.rows_are_items else schema.user


def _piece(
    cells: Any,
    columns: list[pa.Array],
    labels: list[str],
    in_table: np.ndarray,
    parser: AnswerCells,
    schema: Schema,
) -> Piece:
    answers = parser.matrix(Cells(columns, lambda row: f"row {row + 1}"))
    fixed = declined(columns, answers, schema.missing) | ~in_table[:, None]
    if labels:
        nobody = {"", "Grand Total", schema.total_row}
        fixed |= np.array([label in nobody for label in labels])[:, None]
    return Piece(cells, answers, fixed, in_table)


def declined(columns: list[pa.Array], answers: np.ndarray, markers: tuple[str, ...]) -> np.ndarray:
    """The cells that say "Don't know" or the like. They have no number, and yet are no blanks."""
    found = np.zeros(answers.shape, bool)
    for at in np.flatnonzero(np.isnan(answers).any(axis=0)):
        if is_text(column := plain_array(columns[at])):
            texts, codes = distinct_texts(column)
            said = [
                word_scales.key(text) in word_scales.NO_ANSWER and text not in markers
                for text in texts
            ]
            found[:, at] = np.array(said)[codes]
    return found & np.isnan(answers)
