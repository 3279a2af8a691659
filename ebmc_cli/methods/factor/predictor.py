"""Predictions from the low-rank model: infer the user from the items' beliefs, then multiply."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ebmc_cli.engine.packed import Systems, combine, trace_weights, triangle
from ebmc_cli.engine.products import aligned, dots, gather
from ebmc_cli.methods.factor import messages
from ebmc_cli.methods.factor.messages import Beliefs, Layout, extended
from ebmc_cli.predictors.base import Explanation, Predictor, Spread
from ebmc_cli.predictors.covariance import FactoredCovariance
from ebmc_cli.ratings.block import Block, runs
from ebmc_cli.ratings.units import Units

# Users are taken a piece at a time, so that their messages stay within this many numbers.
PIECE_CELLS = 1 << 21
ITEM_BELIEFS = ("item_factors", *(f"item_{name}" for name in Beliefs._fields[1:]))


@dataclass(frozen=True, eq=False)
class FactorPredictor(Predictor):
    """In standard units, but for `units` and `bounds`. Beliefs end with an unknown item's."""

    item_factors: np.ndarray  # posterior means of (v, b)
    item_spreads: np.ndarray  # their covariances, packed
    item_weights: np.ndarray  # the precision of a rating by a typical user
    item_odds: np.ndarray
    item_echoes: np.ndarray
    item_corrections: np.ndarray
    item_patterns: np.ndarray  # B, which turns a user's set of rated items into features
    user_regression: np.ndarray  # from those features to the prior mean of (u, a)
    user_precision: np.ndarray  # of the prior
    user_mean: np.ndarray  # of (u, a), over all users
    user_covariance: np.ndarray
    count_range: np.ndarray  # the fewest and most ratings of a training user
    user_dof: np.ndarray  # of the prior on a user's own noise level
    calibration: np.ndarray  # scales the predictive variance
    units: np.ndarray
    bounds: np.ndarray

    kind = "factor"
    shapes: ClassVar = {
        "item_factors": ("items+1", "size"),
        "item_spreads": ("items+1", "triangle"),
        "item_weights": ("items+1",),
        "item_odds": ("items+1",),
        "item_echoes": ("items+1",),
        "item_corrections": ("items+1",),
        "item_patterns": ("items", "patterns"),
        "user_regression": ("patterns+2", "size"),
        "user_precision": ("size", "size"),
        "user_mean": ("size",),
        "user_covariance": ("size", "size"),
        "count_range": ("two",),
        "user_dof": (),
        "calibration": (),
        "units": ("two",),
        "bounds": ("two",),
    }

    @property
    def items(self) -> Beliefs:
        return Beliefs(*(getattr(self, name) for name in ITEM_BELIEFS))

    @property
    def layout(self) -> Layout:
        return Layout(len(self.user_mean) - 1)

    @cached_property
    def tables(self) -> tuple[np.ndarray, np.ndarray]:
        """The items' messages, and weight × (v, 1, b)."""
        table = aligned(len(self.item_factors), self.layout.width)
        messages.write_messages(self.items, table)
        return table, self.item_weights[:, None] * extended(self.item_factors)

    @cached_property
    def item_vectors(self) -> np.ndarray:
        origin, unit = self.units
        vectors = extended(self.item_factors) * unit
        vectors[:, -1] += origin
        return vectors

    @cached_property
    def item_covariance(self) -> FactoredCovariance:
        """What is unsure about an item's factors counts as variance of its own."""
        rank = self.layout.rank
        values, vectors = np.linalg.eigh(self.user_covariance)
        loadings = self.item_vectors[:-1, :-1] @ (vectors * np.sqrt(values.clip(0)))
        shared = self.user_covariance[np.tri(rank + 1, dtype=bool)][: triangle(rank)]
        specific = self.item_spreads[:-1, : triangle(rank)] @ (shared * trace_weights(rank))
        return FactoredCovariance(loadings, specific * self.units[1] ** 2)

    def pieces(self, block: Block) -> Iterator[tuple[int, int]]:
        return runs(block.n_rows, PIECE_CELLS // self.layout.width)

    def features(self, block: Block) -> np.ndarray:
        return user_features(block, self.item_patterns, self.count_range)

    def infer(self, block: Block, features: np.ndarray) -> Beliefs:
        """Beliefs about users, from ratings in standard units.

        A first solve, at the typical noise level, shows how erratic each user is. The second
        weighs the user's ratings accordingly.
        """
        table, weighted = self.tables
        layout, precision = self.layout, self.user_precision
        sums, linear = gather(block, table), gather(block, weighted, block.values)
        prior_means = features @ self.user_regression
        given = (sums, linear[:, :-1], prior_means, precision)
        first = messages.update(*given, np.ones(block.n_rows))
        size, pull = len(precision), linear[:, :-1] - sums[:, layout.bias]
        error = (
            block.row_sums(self.item_weights[block.items] * block.values**2)
            - 2 * linear[:, -1]
            + sums[:, layout.bias.stop]
            - (first.means * (pull + (first.means - prior_means) @ precision)).sum(axis=1)
            + (first.spreads * sums[:, : triangle(size)]) @ trace_weights(size)
        )
        weights = (self.user_dof + block.counts) / (self.user_dof + error.clip(0))
        return messages.update(*given, weights)

    def variances(self, users: Beliefs, targets: Block) -> tuple[np.ndarray, np.ndarray]:
        """Of a new rating, uncalibrated, and of the noiseless one.

        Both hold the doubt about the user and about the item. Their product, tr(Cᵤ Cᵥ), is already
        part of a rating's noise.
        """
        noise = 1 / (users.weights[targets.rows()] * self.item_weights[targets.items])
        doubt = dots(targets, users.spreads, self._item_outers)
        doubt += dots(targets, _outers(users.means), self.item_spreads)
        rank = self.layout.rank
        both = users.spreads * np.pad(trace_weights(rank), (0, rank + 1))
        return noise + doubt, doubt + dots(targets, both, self.item_spreads)

    def user_vectors(self, block: Block, users: np.ndarray) -> np.ndarray:
        means = [beliefs.means for _, beliefs in self._beliefs(block)]
        stacked = np.concatenate([np.empty((0, len(self.user_mean))), *means])
        return np.pad(stacked, ((0, 0), (0, 1)), constant_values=1)

    def spread(self, block: Block, targets: Block) -> Spread:
        parts = [
            self.variances(users, targets.slice(*span)) for span, users in self._beliefs(block)
        ]
        rating, noiseless = np.concatenate(parts, axis=1).clip(0) * self.units[1] ** 2
        dof = (self.user_dof + block.counts)[targets.rows()]
        return Spread(np.sqrt(self.calibration * rating), dof, np.sqrt(noiseless))

    def explain(self, block: Block, item: int) -> Explanation:
        """The user's mean is linear in the ratings, once the user's noise level is fixed."""
        ((_, user),) = self._beliefs(block)
        typical = self.item_vectors @ np.append(self.user_mean, 1)
        table, weighted = self.tables
        system = Systems(self.user_precision, user.weights, gather(block, table))
        response = system.solve(extended(self.item_factors[[item]])[:, :-1])[0]
        slopes = user.weights[0] * (weighted[block.items, :-1] @ response)
        terms = slopes * (block.values - typical[block.items])
        prediction = self.item_vectors[item] @ np.append(user.means[0], 1)
        return Explanation(typical[item], prediction - typical[item] - terms.sum(), terms)

    def _beliefs(self, block: Block) -> Iterator[tuple[tuple[int, int], Beliefs]]:
        standard = Units(*self.units).standardise(block)
        for span in self.pieces(block):
            piece = standard.slice(*span)
            yield span, self.infer(piece, self.features(piece))

    @cached_property
    def _item_outers(self) -> np.ndarray:
        return _outers(self.item_factors)


def user_features(block: Block, patterns: np.ndarray, count_range: np.ndarray) -> np.ndarray:
    """[1, log(1 + n), n^-½ O B], with n kept inside the range that the regression has seen."""
    counts = block.counts.clip(*count_range)
    pattern = gather(block, patterns) / np.sqrt(counts)[:, None]
    return np.column_stack([np.ones(block.n_rows), np.log1p(counts), pattern])


def _outers(means: np.ndarray) -> np.ndarray:
    """x = (v, 1) as a packed xxᵀ, weighted so that its dot product with a packed C is xᵀC x."""
    rows, size = means.shape
    outers, ones = np.empty((rows, triangle(size))), np.ones(rows)
    combine(extended(means)[:, :-1].copy(), ones, means, ones, 0, outers)
    outers *= trace_weights(size)
    return outers
