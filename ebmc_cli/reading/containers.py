"""Paths, pipes, folders and archives, as the uncompressed files inside them.

Formats are told by their first bytes, since a pipe has no suffix and a suffix can be wrong.
"""

import io
import os
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePath, PurePosixPath
from typing import IO, Any, NamedTuple

from ebmc_cli.reading import limits
from ebmc_cli.reading.context import Context, listed

_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\0",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "workbook": rb"\xd0\xcf\x11\xe0",
    "parquet": rb"PAR1[\0-\x1f]",
    "arrow": rb"ARROW1\0|FEA1.*\0|\xff\xff\xff\xff",
    "tar": rb".{257}ustar(\0|  \0)",
}
_NOT_DATA = re.compile(r"[._].*|(readme|licen[cs]e|copying)\b.*|.*\.(md|pdf|crc)", re.IGNORECASE)


class Member(NamedTuple):
    """One file. `format` is text, parquet, arrow or workbook; all but text can seek."""

    name: str
    format: str
    stream: IO[bytes]
    # The key=value folders above it, which hold the columns that a dataset is partitioned by.
    partition: tuple[tuple[str, str], ...] = ()


def open_members(path: str, context: Context) -> Iterator[Member]:
    """Each file to read, open until the next is asked for."""
    context.name = "standard input" if path == "-" else path
    if path == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise context.error("nothing is piped in. Pipe the ratings, or name a file.")
        yield from _unpack(sys.stdin.buffer, context.name, _Budget(context), 0)
    elif os.path.isdir(path):
        yield from _folder(Path(path), context)
    else:
        with open(path, "rb") as stream:
            yield from _unpack(stream, path, _Budget(context), 0)


def _folder(folder: Path, context: Context) -> Iterator[Member]:
    if (folder / "_delta_log").exists():
        raise context.error("a Delta table keeps outdated parts. Export it as plain Parquet.")
    if (folder / "model.json").exists() and (folder / "arrays").is_dir():
        raise context.error("this is a model, not ratings. Name a model with -m.")
    names = [path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()]
    for name in _choose(names, context):
        folders = [part.partition("=") for part in PurePosixPath(name).parts[:-1]]
        partition = tuple((key, value) for key, equals, value in folders if equals)
        for member in open_members(str(folder / name), context):
            yield member._replace(partition=partition)


def _choose(names: list[str], context: Context) -> list[str]:
    """The files of a folder or an archive that hold its ratings."""
    data = [name for name in names if not any(map(_NOT_DATA.fullmatch, PurePosixPath(name).parts))]
    data.sort(key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))
    if not data:
        raise context.error("there are no files of ratings in it.")
    stems = {re.sub(r"[0-9a-f-]{20,}|\d+", "", PurePosixPath(name).name) for name in data}
    if len(stems) == 1:
        return data
    chosen = [
        name
        for name in data
        if re.fullmatch(r"(?i)(?!.*(test|train))(.*[/_-])?(ratings?\.[^/]*|u\.data)", name)
    ]
    if len(chosen) != 1:
        chosen = [name for name in data if name.endswith((".parquet", ".pq"))]
        if not chosen or any(re.search("(?i)test", name) for name in chosen):
            raise context.error(
                f"it holds different files ({listed(data)}). Name the ones with ratings, "
                "unpacking them first if need be."
            )
    if others := [name for name in data if name not in chosen]:
        context.note(f"passed over {listed(others)}")
    return chosen


class _Budget:
    """Stops input that expands out of all proportion to its size."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self.packed = 0
        self._unpacked = 0

    def spend(self, size: int) -> None:
        self._unpacked += size
        if self._unpacked > limits.FREE_EXPANSION_BYTES + limits.MAX_EXPANSION_RATIO * self.packed:
            raise self.context.error(
                f"it expands to more than {limits.MAX_EXPANSION_RATIO} times its size, which is "
                "past the limit. If that is right, decompress it first."
            )


class _Metered(io.RawIOBase):
    """A stream with its first bytes put back, counted as packed (depth 0) or unpacked."""

    def __init__(self, head: bytes, stream: IO[bytes], budget: _Budget, depth: int) -> None:
        self._head, self._stream, self._budget, self._depth = head, stream, budget, depth

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        if size < 0:
            return b"".join(iter(lambda: self.read(limits.CHUNK_BYTES), b""))
        data, self._head = self._head[:size], self._head[size:]
        if len(data) < size:
            data += self._stream.read(size - len(data))
        if self._depth:
            self._budget.spend(len(data))
        else:
            self._budget.packed += len(data)
        return data


def _unpack(stream: IO[bytes], name: str, budget: _Budget, depth: int) -> Iterator[Member]:
    context = budget.context
    context.name = name
    if depth > limits.MAX_NESTING:
        raise context.error(f"it is packed more than {limits.MAX_NESTING} deep. Unpack it first.")
    head = stream.read(512)
    kind = next((k for k, mark in _SIGNATURES.items() if re.match(mark, head, re.DOTALL)), "text")
    whole: Any = _Metered(head, stream, budget, depth)
    if kind == "tar":
        raise context.error("this is a tar archive. Unpack it and name the files with ratings.")
    if kind == "text":
        yield Member(name, kind, whole)
    elif kind in ("gzip", "bzip2", "xz", "zstd"):
        with _decompressed(kind, whole) as inner:
            yield from _unpack(inner, name, budget, depth + 1)
    else:
        with ExitStack() as stack:
            if depth == 0 and stream.seekable() and stream.tell() == len(head):
                budget.packed += stream.seek(0, os.SEEK_END)
                stream.seek(0)
            else:
                stream = stack.enter_context(_spooled(whole))
            if kind == "zip":
                yield from _unzip(stream, name, budget, depth)
            else:
                yield Member(name, kind, stream)


def _decompressed(kind: str, stream: IO[bytes]) -> Any:
    if kind == "zstd":
        import pyarrow as pa

        return pa.CompressedInputStream(stream, "zstd")
    from importlib import import_module

    return import_module({"gzip": "gzip", "bzip2": "bz2", "xz": "lzma"}[kind]).open(stream)


@contextmanager
def _spooled(stream: IO[bytes]) -> Iterator[IO[bytes]]:
    """A copy on disk, for the formats that keep their index at the end."""
    import shutil
    import tempfile

    with tempfile.TemporaryFile() as copy:
        shutil.copyfileobj(stream, copy, limits.CHUNK_BYTES)
        copy.seek(0)
        yield copy


def _unzip(stream: IO[bytes], name: str, budget: _Budget, depth: int) -> Iterator[Member]:
    import zipfile

    with zipfile.ZipFile(stream) as archive:
        entries = {entry.filename: entry for entry in archive.infolist() if not entry.is_dir()}
        if {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & entries.keys():
            yield Member(name, "workbook", stream)
            return
        for chosen in _choose(list(entries), budget.context):
            if entries[chosen].flag_bits & 1:
                raise budget.context.error("it needs a password. Unpack it first.")
            with archive.open(chosen) as inner:
                inner_name = name if len(entries) == 1 else str(PurePath(name, chosen.lstrip("/")))
                yield from _unpack(inner, inner_name, budget, depth + 1)
