"""How often each rating occurs."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ebmc_cli.data.ratings import Ratings

# To bound memory on a continuous scale, only this many lowest and highest values are counted.
_KEPT_AT_EACH_END = 2048
_RUNS, _RUN_LENGTH = 32, 2048


class ValueCounts(NamedTuple):
    values: np.ndarray  # ascending
    counts: np.ndarray
    total: int
    zeros: int
    whole: bool


def all_levels(ratings: Ratings) -> ValueCounts:
    return _count(block.values for block in ratings.blocks())


def sampled_levels(ratings: Ratings) -> ValueCounts:
    """The counts in evenly spaced runs of the ratings, plus the lowest and the highest rating."""
    if len(ratings) <= _RUNS * _RUN_LENGTH:
        return all_levels(ratings)
    starts = np.linspace(0, len(ratings) - _RUN_LENGTH, _RUNS).astype(np.int64)
    extremes = np.array([ratings.summary.lowest, ratings.summary.highest])
    runs = [ratings.values[start : start + _RUN_LENGTH] for start in starts]
    return _count([np.concatenate([extremes, *runs])])


def _count(pieces: Iterable[np.ndarray]) -> ValueCounts:
    values, counts, total, zeros, whole = np.empty(0), np.empty(0, np.int64), 0, 0, True
    for piece in pieces:
        found, times = np.unique(piece, return_counts=True)
        total, zeros = total + len(piece), zeros + int(times[found == 0].sum())
        whole = whole and bool((found == np.rint(found)).all())
        values, places = np.unique(np.append(values, _ends(found)), return_inverse=True)
        counts = np.bincount(places, np.append(counts, _ends(times))).astype(np.int64)
        values, counts = _ends(values), _ends(counts)
    return ValueCounts(values, counts, total, zeros, whole)


def _ends(array: np.ndarray) -> np.ndarray:
    return np.delete(array, slice(_KEPT_AT_EACH_END, -_KEPT_AT_EACH_END))
