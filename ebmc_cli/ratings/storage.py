"""Long vectors that stay in memory while they are small, and move to disk when they are not."""

import mmap
import os
import weakref
from dataclasses import dataclass
from typing import IO

import numpy as np
from numpy.typing import DTypeLike

from ebmc_cli.errors import EbmcError

# Sorting holds a rating's ids, value, time, key and a copy of most of them.
BYTES_PER_RATING = 64


class DiskVector:
    """A vector in an open file, which it owns. Indexing copies, so that nothing stays resident."""

    def __init__(self, file: IO[bytes], dtype: DTypeLike, length: int, offset: int = 0) -> None:
        self.dtype = np.dtype(dtype)
        self._file, self._length, self._offset = file, length, offset
        weakref.finalize(self, file.close)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: slice | np.ndarray) -> np.ndarray:
        if isinstance(index, slice):
            start, stop, _ = index.indices(self._length)
            return self._read(start, stop)
        if len(index) == 0:
            return np.empty(0, self.dtype)
        return self.mapped()[index]

    def mapped(self) -> np.ndarray:
        """The whole vector, read where it is touched."""
        pages = mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ)
        return np.frombuffer(pages, self.dtype, self._length, self._offset)

    def _read(self, start: int, stop: int) -> np.ndarray:
        result = np.empty(stop - start, self.dtype)
        rest = result.view(np.uint8).data
        position = self._offset + start * self.dtype.itemsize
        while rest:
            count = os.preadv(self._file.fileno(), [rest], position)
            if count == 0:
                raise EbmcError(f"{self._file.name} was cut short while in use. Fit again.")
            rest, position = rest[count:], position + count
        return result


Vector = np.ndarray | DiskVector


@dataclass(frozen=True)
class Workspace:
    """How many bytes of ratings may be held in memory, and where the rest goes."""

    memory_limit: int
    temp_dir: str | os.PathLike[str] | None = None

    @property
    def capacity(self) -> int:
        """The most ratings to hold at once."""
        return max(self.memory_limit // BYTES_PER_RATING, 1)


class Spool:
    """Collects a vector piece by piece.

    Its file has no name, so the system reclaims it however the process ends.
    """

    def __init__(self, dtype: DTypeLike, workspace: Workspace, on_disk: bool = False) -> None:
        self._dtype, self._workspace, self._on_disk = np.dtype(dtype), workspace, on_disk
        self._pieces: list[np.ndarray] = []
        self._file: IO[bytes] | None = None
        self.length = 0

    def append(self, piece: np.ndarray) -> None:
        self._pieces.append(np.ascontiguousarray(piece, self._dtype))
        self.length += len(piece)
        if self._on_disk or self.length > self._workspace.capacity:
            self._spill()

    def finish(self) -> Vector:
        if self._file is not None:
            return DiskVector(self._file, self._dtype, self.length)
        pieces, self._pieces = self._pieces, []
        return (
            pieces[0] if len(pieces) == 1 else np.concatenate([np.empty(0, self._dtype), *pieces])
        )

    def _spill(self) -> None:
        import tempfile

        folder = self._workspace.temp_dir or tempfile.gettempdir()
        try:
            self._file = self._file or tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
            while self._pieces:
                self._file.write(self._pieces.pop(0).view(np.uint8).data)
            self._file.flush()
        except OSError as error:
            raise EbmcError(
                f"Cannot write temporary files in {folder}: {error.strerror}. "
                "Choose a folder with room, with --temp-dir."
            ) from error
