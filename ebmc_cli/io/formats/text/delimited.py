"""Delimited text as a table.

Arrow parses each chunk that is regular. Any other goes row by row through the `csv` module, which
knows line numbers and can tell a harmless row from a broken one.
"""

import re
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice

import pyarrow as pa
import pyarrow.csv

from ebmc_cli.errors import read_option
from ebmc_cli.io import limits
from ebmc_cli.io.context import Context, shown
from ebmc_cli.io.detection.heading import Heading, find_heading
from ebmc_cli.io.formats.text.decoding import Chunk
from ebmc_cli.io.formats.text.dialect import SEPARATOR_LINE, Dialect, detect_dialect, given_dialect
from ebmc_cli.io.formats.text.quoting import whole_rows
from ebmc_cli.io.grid import Cells, Grid, Row, block_of, check_width, sample_size

_SLOW_ROWS = 50_000
_SHORT_BYTES = 1 << 16


def sniff(head: Chunk, context: Context) -> tuple[Chunk, Dialect, list[tuple[int, Row]]]:
    """The head without Excel's `sep=` line, its dialect, and its first rows."""
    dialect = given_dialect(context)
    if stated := SEPARATOR_LINE.match(head.data):
        head = Chunk(head.data[stated.end() :], head.line + 1)
        dialect = dialect or Dialect(stated[1].decode())
    if re.match(rb"\s*(<[?!]|<html)", head.data, re.IGNORECASE):
        raise context.error(
            "this looks like XML or HTML.", remedy="Save the ratings as CSV or Parquet."
        )
    dialect = dialect or detect_dialect(head.data, context)
    start = head.data[: head.data.find(b"\n", 1 << 20) + 1 or None]
    rows: list[tuple[int, Row]] = []
    for line, row in dialect.rows(Chunk(dialect.normalized(start), head.line)):
        check_width(len(row), context)
        rows.append((line, row))
        if len(rows) >= sample_size(len(row)):
            break
    return head, dialect, rows


def delimited_table(head: Chunk, rest: Iterator[Chunk], context: Context) -> Grid:
    # A last line with no line end comes as a chunk of its own, and a short file cannot spare it.
    if len(head.data) < _SHORT_BYTES and (tail := next(rest, None)):
        head = Chunk(head.data + tail.data, head.line)
    head, dialect, numbered = sniff(head, context)
    rows = [row for _, row in numbered]
    context.detected["sep"] = dialect.spelling
    if not any(map(any, rows)):
        raise context.error("there are no ratings in it: every cell is blank.")
    heading = find_heading(rows, context, commas=dialect.separator == ",")
    if heading.start < len(rows):
        above = numbered[heading.start][0] - head.line
    else:
        above = head.data.count(b"\n")
    body = Chunk(head.data.split(b"\n", above)[-1], head.line + above)
    return text_table(chain([body], rest), dialect, heading, rows, context)


def text_table(
    chunks: Iterator[Chunk], dialect: Dialect, heading: Heading, rows: list[Row], context: Context
) -> Grid:
    """`chunks` start below the heading; `rows` are the file's first, with the heading."""
    top = [row for row in rows[: heading.start] if any(row)]
    sample = [row for row in rows[heading.start :] if row not in top]

    def blocks(columns: Sequence[int]) -> Iterator[Cells]:
        parser = _Parser(dialect, heading, top, columns, context)
        return parser.blocks(whole_rows(chunks, dialect, context))

    return Grid(dialect.name, heading.header, heading.width, lambda: sample, blocks)


class _Parser:
    def __init__(
        self,
        dialect: Dialect,
        heading: Heading,
        top: list[Row],
        columns: Sequence[int],
        context: Context,
    ) -> None:
        self._dialect = dialect
        self._width = heading.width
        self._columns = columns
        self._context = context
        # A header of numbers could equal a row of data, so only one with a word is looked for.
        self._repeats = [row for row in top if re.search(r"[^\W\d]", "".join(row))]
        names = [str(at) for at in range(heading.width)]
        chosen = [names[at] for at in columns]
        self._names = names
        self._convert = pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(chosen, pa.string()),
            include_columns=chosen,
            null_values=[""],
            strings_can_be_null=True,
            check_utf8=False,
        )

    def blocks(self, chunks: Iterator[tuple[Chunk, bool]]) -> Iterator[Cells]:
        # Arrow parses the next chunk while this one is converted. Reading stays on this thread,
        # where Ctrl-C can interrupt it.
        with ThreadPoolExecutor(1) as pool:
            waiting: list[tuple[Chunk, Future[list[pa.Array] | None]]] = []
            for chunk, strict in chunks:
                waiting.append((chunk, pool.submit(self._parse_regular, chunk.data, strict)))
                if len(waiting) > 2:
                    yield from self._finish(*waiting.pop(0))
            for entry in waiting:
                yield from self._finish(*entry)

    def _finish(self, chunk: Chunk, parsed: Future[list[pa.Array] | None]) -> Iterator[Cells]:
        def where(row: int) -> str:
            line, _ = next(islice(self._dialect.rows(chunk), row, None), (chunk.line, []))
            return f"line {line}"

        arrays = parsed.result()
        if arrays is not None:
            if len(arrays[0]):
                yield Cells(arrays, where)
            return
        rows = self._checked_rows(chunk)
        while part := list(islice(rows, min(_SLOW_ROWS, limits.BATCH_CELLS // self._width))):
            lines = [line for line, _ in part]
            yield block_of([row for _, row in part], self._columns, "line", lines)

    def _parse_regular(self, data: bytes, strictly_quoted: bool) -> list[pa.Array] | None:
        if not strictly_quoted or (b"#" in data and b"\n#" in b"\n" + data):
            return None
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(
                    use_threads=False, block_size=len(data) + 1, column_names=self._names
                ),
                pyarrow.csv.ParseOptions(
                    delimiter=self._dialect.delimiter, newlines_in_values=True
                ),
                self._convert,
            )
        except pa.ArrowInvalid:
            return None
        if any(self._may_repeat(row, data) for row in self._repeats):
            return None
        return [c.chunk(0) if c.num_chunks == 1 else c.combine_chunks() for c in table.columns]

    def _may_repeat(self, row: Row, data: bytes) -> bool:
        """Whether a line starts as this heading row does."""
        cells = [cell.encode().replace(b'"', b'""') for cell in row[:8]]
        # Looking for single bytes is many times faster, and settles it for a file of numbers.
        if not all(byte in data for byte in set(b"".join(cells)) if byte > ord("9")):
            return False
        between = rb'[ "]*' + re.escape(self._dialect.delimiter.encode()) + rb'[ "]*'
        return bool(re.search(rb'\n[ "]*' + between.join(map(re.escape, cells)), b"\n" + data))

    def _checked_rows(self, chunk: Chunk) -> Iterator[tuple[int, Row]]:
        context, width, needed = self._context, self._width, max(self._columns) + 1
        for line, row in self._dialect.rows(chunk):
            if row in self._repeats:
                context.skip(1, "repeated header {rows}")
            elif len(row) != width and not any(row):
                context.skip(1, "blank {rows}")
            elif is_comment(row, width):
                context.skip(1, "comment {rows}")
            elif len(row) == width or (len(row) > width and not any(row[width:])):
                yield line, row
            elif needed <= len(row) < width and self._dialect.separator != " ":
                context.warn(
                    "some rows have fewer cells than the rest; the last columns, which are not "
                    "used, are taken to be the ones left off."
                )
                yield line, row
            else:
                raise context.error(
                    f"expected {width} {self._dialect.name} cells but found {len(row)}: "
                    f"{shown(self._dialect.separator.join(row))}.",
                    f"line {line}",
                    remedy="Correct the line, quote cells that hold the separator, or check "
                    f"{read_option('sep')}.",
                )


def is_comment(row: Row, width: int) -> bool:
    """An id may start with # too, but it is not followed by a blank and its row is whole."""
    if not row[0].startswith(("#", "%")):
        return False
    return len(row) != width or row[0] in ("#", "%") or row[0].startswith("# ")
