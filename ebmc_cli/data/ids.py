"""The table that maps user or item ids to matrix indices, and hashes of ids."""

import difflib
from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import zip_longest
from typing import TYPE_CHECKING

import numpy as np

from ebmc_cli.data.block import offsets, positions, runs
from ebmc_cli.data.spellings import spelling, spellings_in

if TYPE_CHECKING:
    import pyarrow as pa

_PROBES = 16


@dataclass(frozen=True, eq=False)
class IdTable:
    """Distinct labels as packed UTF-8, ordered by length and then by bytes.

    That order is the numeric one for whole numbers, does not depend on the order of a file's rows,
    and lets one label be found among millions without reading the rest or importing pyarrow.
    """

    offsets: np.ndarray  # int64
    text: np.ndarray  # uint8

    @classmethod
    def of_numbers(cls, numbers: np.ndarray) -> "IdTable":
        """The decimal spellings of ascending non-negative integers."""
        powers = 10 ** np.arange(19)
        cuts = [0, *np.searchsorted(numbers, powers[1:]), len(numbers)]
        ends = offsets(np.repeat(np.arange(1, 20), np.diff(cuts)))
        text = np.empty(ends[-1], np.uint8)
        for width in np.flatnonzero(np.diff(cuts)) + 1:
            start, stop = cuts[width - 1], cuts[width]
            digits = text[ends[start] : ends[stop]].reshape(-1, width)
            for place in range(width):
                digits[:, -1 - place] = numbers[start:stop] // powers[place] % 10 + ord("0")
        return cls(ends, text)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def label(self, index: int) -> str:
        return self._bytes(index).decode(errors="replace")

    def labels(self, indices: Iterable[int] | None = None) -> list[str]:
        return [self.label(index) for index in (range(len(self)) if indices is None else indices)]

    def find(self, label: str) -> int | None:
        """The index of a label, or failing that, of another spelling of the same id.

        A model may hold `1.00` for `1`, or a UUID without its dashes, if its file was read that
        way.
        """
        if (index := self._find_exactly(label)) is not None:
            return index
        found = map(self._find_exactly, spellings_in(label, self._forms()))
        return next((index for index in found if index is not None), None)

    def near(self, label: str) -> list[str]:
        """A few labels that someone who typed `label` may have meant."""
        guesses = [label.strip(), label.lstrip("0"), label.lower(), label.upper(), label[:-1]]
        guesses += [label.zfill(width) for width in range(len(label) + 1, 16)]
        exact = [guess for guess in guesses if self._find_exactly(guess) is not None]
        place = self._place(label)
        around = self.labels(range(max(place - 5000, 0), min(place + 5000, len(self))))
        return list(dict.fromkeys(exact + difflib.get_close_matches(label, around)))[:3]

    def keys(self) -> np.ndarray:
        """A 64-bit hash of each label, the same in every table, release and machine."""
        keys = np.empty(len(self), np.uint64)
        for start, stop in runs(len(self), 1 << 16):
            ends = self.offsets[start : stop + 1]
            places = np.arange(ends[0], ends[-1]) - np.repeat(ends[:-1], np.diff(ends))
            terms = scramble((places << 8 | self.text[ends[0] : ends[-1]]).astype(np.uint64))
            totals = np.append(np.uint64(0), np.cumsum(terms))
            keys[start:stop] = scramble(np.diff(totals[ends - ends[0]]))
        return keys

    def select(self, keep: np.ndarray) -> "IdTable":
        if keep.all():
            return self
        lengths = np.diff(self.offsets)[keep]
        return IdTable(offsets(lengths), self.text[positions(self.offsets[:-1][keep], lengths)])

    def arrow(self, start: int = 0, stop: int | None = None) -> "pa.Array":
        from ebmc_cli.buffers import packed_text

        ends = self.offsets[start : None if stop is None else stop + 1]
        return packed_text(ends - ends[0], self.text[ends[0] : ends[-1]])

    def find_all(self, labels: "pa.Array") -> np.ndarray:
        """The index of each label, or -1. Two different labels never get the same one.

        Labels that are spelled in another way than the table's need not keep their order.
        """
        from ebmc_cli.buffers import text_array, to_arrow

        labels = labels.cast("string")
        own = self.arrow()
        found = _places(labels, own)
        if not (unknown := found < 0).any():
            return found
        theirs = {spelling(labels[at].as_py() or "") for at in _probes(len(labels))}
        # If the labels use this spelling too, then 1 and 1.0 were written differently on purpose.
        for form in (form for form in self._forms() if form not in theirs):
            distinct = labels.filter(to_arrow(unknown)).unique().drop_null()
            others = [list(spellings_in(label, [form])) or [""] for label in distinct.to_pylist()]
            places = np.full(len(others), -1)
            for spelled in zip_longest(*others, fillvalue=""):
                places = np.maximum(places, _places(text_array(spelled), own))
            is_single = np.bincount(places + 1)[places + 1] == 1
            places[~is_single | np.isin(places, found)] = -1
            found = np.where(unknown, np.append(places, -1)[_places(labels, distinct)], found)
            unknown = found < 0
        return found

    def _find_exactly(self, label: str) -> int | None:
        index = self._place(label)
        return index if index < len(self) and self.label(index) == label else None

    def _forms(self) -> list[str]:
        return sorted({spelling(self.label(at)) for at in _probes(len(self))})

    def _bytes(self, index: int) -> bytes:
        return self.text[self.offsets[index] : self.offsets[index + 1]].tobytes()

    def _place(self, label: str) -> int:
        def order(index: int) -> tuple[int, bytes]:
            text = self._bytes(index)
            return len(text), text

        wanted = label.encode(errors="surrogateescape")
        return bisect_left(range(len(self)), (len(wanted), wanted), key=order)


def _probes(count: int) -> list[int]:
    """A few evenly spaced positions, enough to tell how a column of ids is spelled."""
    return np.linspace(0, count - 1, min(count, _PROBES)).astype(int).tolist()


def _places(labels: "pa.Array", among: "pa.Array") -> np.ndarray:
    import pyarrow.compute as pc

    from ebmc_cli.buffers import to_numpy

    found = pc.index_in(labels, value_set=among)
    return np.where(to_numpy(found.is_valid()), to_numpy(found), -1)


def listed(labels: list[str]) -> IdTable:
    """A table that keeps the given order. It is not sorted, so `find` does not work on it."""
    encoded = [label.encode(errors="replace") for label in labels]
    lengths = np.array([len(one) for one in encoded], np.int64)
    return IdTable(offsets(lengths), np.frombuffer(b"".join(encoded), np.uint8))


def scramble(words: np.ndarray) -> np.ndarray:
    """SplitMix64's output function: each bit of a uint64 affects every bit of the result."""
    words = words + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        words ^= words >> np.uint64(shift)
        words *= np.uint64(factor)
    return words ^ words >> np.uint64(31)


def hash_columns(*columns: np.ndarray) -> np.ndarray:
    """A hash of each row of some columns of 64-bit numbers."""
    hashes = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        hashes = scramble(hashes + np.ascontiguousarray(column).view(np.uint64) + np.uint64(1))
    return hashes
