"""How cells are separated, and the reference splitting of text into rows."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from ebmc_cli.errors import EbmcError
from ebmc_cli.reading import limits, words
from ebmc_cli.reading.context import Context, shown
from ebmc_cli.reading.heading import names_columns, usual_width
from ebmc_cli.reading.table import Row
from ebmc_cli.reading.text.decoding import Chunk

# In order of preference: a tab or a semicolon is seldom in a file by accident.
_NAMES = {"::": "'::'", "\t": "tab", ";": "semicolon", ",": "comma", "|": "bar", " ": "blank"}
_SPELLINGS = {name: mark for mark, name in _NAMES.items()} | {
    "\\t": "\t",
    "pipe": "|",
    "space": " ",
    "whitespace": " ",
}
_STAND_IN = "\x1f"
_QUOTED = re.compile(rb'((?<![^\s:|;,])"(?:[^"]++|"")*+")')


class Dialect(NamedTuple):
    """A separator of " " stands for any run of blanks and tabs."""

    separator: str

    @property
    def name(self) -> str:
        return f"{_NAMES.get(self.separator, repr(self.separator))}-separated"

    @property
    def delimiter(self) -> str:
        """The one byte between cells after `normalized`, which is all that CSV parsers take."""
        return self.separator if len(self.separator.encode()) == 1 else _STAND_IN

    def normalized(self, data: bytes) -> bytes:
        if self.separator not in (" ", _STAND_IN) and self.separator == self.delimiter:
            return data
        parts = _QUOTED.split(data) if b'"' in data else [data]
        parts[::2] = map(self._normalized_outside_quotes, parts[::2])
        data = b"".join(parts)
        return data.removeprefix(b" ") if self.separator == " " else data

    def _normalized_outside_quotes(self, data: bytes) -> bytes:
        if self.separator != " ":
            return data.replace(self.separator.encode(), _STAND_IN.encode())
        data = data.replace(b"\t", b" ")
        while b"  " in data:
            data = data.replace(b"  ", b" ")
        return data.replace(b"\n ", b"\n").replace(b" \n", b"\n")

    def rows(self, chunk: Chunk) -> Iterator[tuple[int, Row]]:
        """Each row of normalized text, trimmed, with its first line. Empty lines are no rows."""
        csv.field_size_limit(max(csv.field_size_limit(), 4 * limits.MAX_LINE_BYTES))
        lines = (line.decode(errors="replace") for line in io.BytesIO(chunk.data))
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        line = chunk.line
        for row in reader:
            if row:
                yield line, [cell.strip() for cell in row]
            line = chunk.line + reader.line_num


def given_dialect(context: Context) -> Dialect | None:
    given = context.options.sep
    if given is None:
        return None
    if not given or any(mark in given for mark in '"\r\n\0'):
        raise EbmcError(f"--sep {shown(given)} cannot separate columns. Try ',', ';' or tab.")
    return Dialect(_SPELLINGS.get(given.lower(), given))


def detect_dialect(head: bytes, context: Context) -> Dialect:
    """The separator under which the first lines look most like a table of ratings."""
    head = head[: head.find(b"\n", 1 << 18) + 1 or None]
    marks = [mark for mark in _NAMES if mark.encode() in head or (mark == " " and b"\t" in head)]
    if len(marks) <= 1:
        return Dialect(marks[0] if marks else ",")
    return max(map(Dialect, marks), key=lambda dialect: _merit(dialect, head, context))


def _merit(dialect: Dialect, head: bytes, context: Context) -> tuple[float, ...]:
    rows = [row for _, row in islice(dialect.rows(Chunk(dialect.normalized(head), 1)), 200)]
    rows = [row for row in rows if any(row)]
    width = usual_width(rows)
    if width < 2:
        return (-1,)
    regular = [row for row in rows if len(row) == width]
    last = [row[:200] for row in regular[-20:]]
    if dialect.separator == "\t" and not any(any(row[1::2]) for row in regular) and width > 4:
        return (-1,)  # Doubled tabs, which are runs of blanks.
    numbers = min(sum(words.number(cell) is not None for cell in row) for row in last)
    # Decimal commas, and blanks inside names or dates, also split every line evenly.
    return (
        any(names_columns(row, context) and len(row) >= width - 1 for row in rows[:50]),
        len(regular) >= 0.6 * len(rows),
        dialect.separator != " " or not any(words.is_word(cell) for row in last for cell in row),
        width > 2 and any(words.number(cell) is not None for row in last for cell in row),
        # A cut at a decimal comma leaves the true separator inside a cell.
        not all(any(mark in cell for cell in row for mark in ("::", "\t", ";")) for row in last),
        not any(words.is_word(cell) for row in last[1:] or last for cell in row[1:]),
        dialect.separator in ("::", "\t", ";") and numbers > 0,
        round(len(regular) / len(rows), 1),
    )
