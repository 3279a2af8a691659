"""Each row's best items under a sparse linear score, with no rows × items array.

    score[i,j] = (max(Σₖ profile[i,k] × links[k,j], 0) + shares[i] × base[j]) × factors[j]

An item that a row's links do not reach scores shares[i] × base[j] × factors[j], which orders the
items alike for every row. So the best are among the items reached and the first of that order.
"""

from typing import NamedTuple

import numpy as np

from ebmc_cli.data.block import Block, offsets, runs, stacked
from ebmc_cli.engine import kernel, links
from ebmc_cli.engine.products import CACHED_CELLS


class Prior(NamedTuple):
    """The part of the score that does not come from links."""

    shares: np.ndarray  # per row; a negative share subtracts a baseline from the items reached
    base: np.ndarray  # per item, at least 0
    factors: np.ndarray  # per item, at least 0; an item with a factor of 0 is never listed

    @classmethod
    def none(cls, n_rows: int, n_items: int) -> "Prior":
        """The score is the sum over links alone."""
        return cls(np.zeros(n_rows), np.zeros(n_items), np.ones(n_items))


class Candidates(NamedTuple):
    scores: Block  # each row's items, ascending, with their scores
    because: np.ndarray  # per entry, the key of the largest term of a positive sum, or -1


def best(profile: Block, by_key: Block, prior: Prior, exclusions: Block, size: int) -> Candidates:
    """Up to `size` items with scores above 0 for each row. `by_key` is from `links.by_key`.

    Scores are compared in single precision, and among equals the lower index wins.
    """
    n_items = len(prior.base)
    size = min(size, n_items)
    shape = profile.n_rows, size
    items, scores, because = np.empty(shape, np.int32), np.zeros(shape), np.empty(shape, np.int32)
    if kernel.native:
        head = _head(prior, size + exclusions.counts.max(initial=0))
        given = profile[:3], by_key[:3], exclusions[:2], n_items, size, prior, head
        kernel.native.candidates(*given, (items, scores, because))
    else:
        for start, stop in runs(profile.n_rows, 8 * CACHED_CELLS // n_items):
            rows, own = slice(start, stop), prior._replace(shares=prior.shares[start:stop])
            items[rows], scores[rows], because[rows] = _best(
                profile.slice(start, stop), by_key, own, exclusions.slice(start, stop), size
            )
    kept = scores > 0
    return Candidates(Block(offsets(kept.sum(axis=1)), items[kept], scores[kept]), because[kept])


def all_scores(profile: Block, by_key: Block, prior: Prior) -> tuple[np.ndarray, np.ndarray]:
    """Rows × items, for a few rows: the scores, and the sums over links in them."""
    (sums,) = links.for_all(by_key, len(prior.base), profile)
    return (sums.clip(0) + np.multiply.outer(prior.shares, prior.base)) * prior.factors, sums


def gathered(parts: list[Candidates], rows: np.ndarray, n_rows: int) -> Candidates:
    """One result from several, whose rows, end to end, go to the given rows."""
    if len(parts) == 1 and np.array_equal(rows, np.arange(n_rows)):
        return parts[0]
    scores = stacked([part.scores for part in parts])
    because = np.concatenate([np.empty(0, np.int32), *(part.because for part in parts)])
    targets = rows[scores.rows()]
    order = np.argsort(targets, kind="stable")
    indptr = offsets(np.bincount(targets, minlength=n_rows))
    return Candidates(Block(indptr, scores.items[order], scores.values[order]), because[order])


def _head(prior: Prior, size: int) -> np.ndarray:
    """The best items for a row that has no links."""
    return _largest(prior.base * prior.factors, size).astype(np.int32)


def _largest(scores: np.ndarray, size: int) -> np.ndarray:
    """The columns of the largest scores along the last axis, best first."""
    width = scores.shape[-1]
    # Positive floats sort as their bits do, so one integer holds a score and its tie-break.
    bits = scores.clip(0).astype(np.float32).view(np.int32).astype(np.int64)
    words = -bits << 32 | np.arange(width)
    if size < width:
        words = np.partition(words, size)[..., :size]
    return np.sort(words) & 0xFFFFFFFF


def _best(
    profile: Block, by_key: Block, prior: Prior, exclusions: Block, size: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The NumPy fallback, which scores every item for a few rows."""
    scores, sums = all_scores(profile, by_key, prior)
    scores[exclusions.rows(), exclusions.items] = 0
    items = np.sort(_largest(scores, size))
    wanted = np.zeros(sums.shape, bool)
    np.put_along_axis(wanted, items, np.take_along_axis(sums, items, 1) > 0, 1)
    because = np.full(sums.shape, -1, np.int32)
    for row, own in enumerate(profile.pieces(1)):
        reached = by_key.take(own.items)
        reached = reached.select(wanted[row, reached.items])
        sources = reached.rows()
        order = np.argsort(-reached.values * own.values[sources], kind="stable")
        targets, first = np.unique(reached.items[order], return_index=True)
        because[row, targets] = own.items[sources[order[first]]]
    return items, np.take_along_axis(scores, items, 1), np.take_along_axis(because, items, 1)
