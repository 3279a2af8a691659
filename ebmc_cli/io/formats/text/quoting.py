"""Chunks cut between rows, never at a line break inside quoted text."""

import re
from collections.abc import Iterator

import numpy as np

from ebmc_cli.errors import EbmcError
from ebmc_cli.io import limits
from ebmc_cli.io.context import Context
from ebmc_cli.io.formats.text.decoding import Chunk, line_at
from ebmc_cli.io.formats.text.dialect import Dialect

_QUOTE, _LINE_FEED = b'"\n'


def whole_rows(
    chunks: Iterator[Chunk], dialect: Dialect, context: Context
) -> Iterator[tuple[Chunk, bool]]:
    """Normalized chunks, each with whether all its quotes are where RFC 4180 puts them."""
    held: Chunk | None = None
    for chunk in chunks:
        if held:
            chunk, held = Chunk(held.data + chunk.data, held.line), None
        data = dialect.normalized(chunk.data)
        if b'"' not in data or _is_strictly_quoted(data, ord(dialect.delimiter)):
            yield Chunk(data, chunk.line), True
            continue
        end = _end_of_rows(Chunk(data, chunk.line), dialect, context)
        if end < len(data):
            # Normalizing keeps every line, so the same cut can be found in the original text.
            held = chunk.below(data.count(b"\n", 0, end))
            if len(held.data) > limits.MAX_LINE_BYTES:
                break
        data = data[:end]
        yield Chunk(data, chunk.line), _is_strictly_quoted(data, ord(dialect.delimiter))
    if held:
        raise _unclosed(f"line {held.line}", context)


def _is_strictly_quoted(data: bytes, delimiter: int) -> bool:
    codes = np.frombuffer(data, np.uint8)
    quotes = np.flatnonzero(codes == _QUOTE)
    if len(quotes) % 2:
        return False
    # A quote at offset 0 looks back at the chunk's last byte, which is a line feed.
    outside = np.concatenate((codes[quotes[::2] - 1], codes[quotes[1::2] + 1]))
    return bool(((outside == delimiter) | (outside == _LINE_FEED) | (outside == _QUOTE)).all())


def _end_of_rows(chunk: Chunk, dialect: Dialect, context: Context) -> int:
    data = chunk.data
    mark = re.escape(dialect.delimiter.encode())
    quoted = re.compile(rb"(?<![^\n" + mark + rb']) *+"((?:[^"]++|"")*+)("?)')
    cell_end = re.compile(rb" *[\n" + mark + rb"]")
    row_start = previous_end = 0
    for match in quoted.finditer(data):
        row_start = data.rfind(b"\n", previous_end, match.start()) + 1 or row_start
        previous_end = match.end()
        if not match[2]:
            return row_start
        # A stray quote that a later one happens to close would swallow the rows between.
        if b"\n" in match[1] and not cell_end.match(data, match.end()):
            raise _unclosed(line_at(chunk, match.start()), context)
    return len(data)


def _unclosed(where: str, context: Context) -> EbmcError:
    return context.error(
        'a quote (") opens here and is not closed.', where, remedy="Close it or remove it."
    )
