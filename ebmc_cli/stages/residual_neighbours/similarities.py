"""Similarities w between items or times. Each gives Σ w r and Σ w over a user's residuals r."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ebmc_cli.data.block import Block, times_of
from ebmc_cli.engine import links

Pair = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False)
class ItemSimilarity:
    """Similarity from a sparse items × keys matrix, `rows`.

    With `by_item`, the keys are items and w(j,l) = rows[j,l]. Otherwise they are features, such as
    tags, and w(j,l) = rows[j] · rows[l].
    """

    rows: Block
    n_keys: int
    by_item: bool
    _by_key: dict[int, Block] = field(default_factory=dict, repr=False)

    def at_cells(self, residuals: Block, targets: Block) -> Pair:
        return links.at_cells(self.rows, self.n_keys, *self._profile(residuals), targets)[:2]

    def for_all(self, residuals: Block, n_items: int) -> Pair:
        """The sums at every item of the training set, as users × items."""
        if n_items not in self._by_key:
            self._by_key[n_items] = links.by_key(self.rows.slice(0, n_items), self.n_keys)
        sums, totals = links.for_all(self._by_key[n_items], n_items, *self._profile(residuals))
        return sums, totals

    def weights(self, residuals: Block, item: int) -> np.ndarray:
        """w(item, l) at each of one user's ratings."""
        own = self.rows.slice(item, item + 1).dense(self.n_keys)[0]
        if self.by_item:
            return own[residuals.items]
        theirs = self.rows.take(residuals.items)
        return theirs.row_sums(theirs.values * own[theirs.items])

    def _profile(self, residuals: Block) -> tuple[Block, np.ndarray]:
        """Each user's residuals by key, and the weight of each entry."""
        if self.by_item:
            return residuals, np.ones(len(residuals.items))
        keys = self.rows.take(residuals.items)
        masses = keys.values.astype(float)
        values = masses * np.repeat(residuals.values, keys.counts)
        return Block(keys.indptr[residuals.indptr], keys.items, values), masses


class Timeline(NamedTuple):
    """Ratings and targets in order of user and time, for w = exp(−|Δt| / τ) at any τ."""

    rows: np.ndarray
    times: np.ndarray
    values: np.ndarray  # 2 × events: a rating's residual and 1, or zeros for a target
    places: np.ndarray  # of each target among the events, or -1 if it has no time

    @classmethod
    def of(cls, residuals: Block, targets: Block) -> "Timeline":
        rows = np.append(residuals.rows(), targets.rows())
        times = np.append(times_of(residuals), times_of(targets))
        order = np.lexsort((times, rows))
        order = order[times[order] > -np.inf]
        values, count = np.zeros((2, len(rows))), len(residuals.items)
        values[0, :count], values[1, :count] = residuals.values, 1
        places = np.full(len(rows), -1)
        places[order] = np.arange(len(order))
        return cls(rows[order], times[order], values[:, order], places[count:])

    def at_cells(self, span: float) -> Pair:
        gaps = np.diff(self.times, prepend=0).clip(0)
        decays = np.exp(-gaps / span) * (np.diff(self.rows, prepend=-1) == 0)
        earlier = _running(self.values, decays)
        later = _running(self.values[:, ::-1], np.roll(decays, -1)[::-1])[:, ::-1]
        sums, totals = np.pad(earlier + later, ((0, 0), (0, 1)))[:, self.places]
        return sums, totals


def _running(values: np.ndarray, decays: np.ndarray) -> np.ndarray:
    """Solve yᵢ = xᵢ + dᵢ yᵢ₋₁ by a prefix scan, which stops once nothing carries over."""
    sums, carried, stride = values.copy(), decays.copy(), 1
    while stride < len(carried) and carried[stride:].any():
        sums[:, stride:] += carried[stride:] * sums[:, :-stride]
        carried[stride:] = carried[stride:] * carried[:-stride]
        carried[carried < 1e-30] = 0  # subnormal numbers are slow
        stride *= 2
    return sums
