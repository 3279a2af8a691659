"""The baseline that every method is compared with: the mean plus a user bias and an item bias."""

from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ebmc_cli.data.block import Block
from ebmc_cli.data.ratings import Ratings
from ebmc_cli.engine.executor import Sums, ThreadExecutor, add
from ebmc_cli.methods.base import Fit, History
from ebmc_cli.methods.covariance import FactoredCovariance
from ebmc_cli.methods.predictor import Predictor
from ebmc_cli.methods.settings import Settings
from ebmc_cli.model.fitted import Fitted

# The ridge penalty on each bias, and the number of alternating least squares sweeps.
RIDGE, SWEEPS = 5, 6


@dataclass(frozen=True, eq=False)
class BiasPredictor(Predictor):
    item_levels: np.ndarray  # the mean plus each item's bias, then the mean for an unknown item
    bounds: tuple[float, float]

    def user_biases(self, block: Block) -> np.ndarray:
        return block.row_sums(block.values - self.item_levels[block.items]) / (block.counts + RIDGE)

    def user_vectors(self, block: Block, users: np.ndarray) -> np.ndarray:
        return np.column_stack([self.user_biases(block), np.ones(block.n_rows)])

    @cached_property
    def item_vectors(self) -> np.ndarray:
        return np.column_stack([np.ones(len(self.item_levels)), self.item_levels])

    @property
    def item_covariance(self) -> FactoredCovariance:
        """Items are correlated only through the user's bias."""
        return FactoredCovariance(self.item_vectors[:-1, :1], np.zeros(len(self.item_levels) - 1))


def fit_baseline(ratings: Ratings, threads: int) -> Fitted:
    summary = ratings.summary
    counts, bounds = summary.item_counts, (summary.lowest, summary.highest)
    totals = counts * (summary.item_means - summary.mean)

    def given(user_effects: np.ndarray | float) -> BiasPredictor:
        biases = (totals - user_effects) / (counts + RIDGE)
        return BiasPredictor(summary.mean + np.append(biases, 0), bounds)

    predictor = given(0)
    with closing(ThreadExecutor(ratings, threads)) as executor:
        for _ in range(SWEEPS):
            predictor = given(executor.sum(_user_effects, predictor)["effects"])
    fit = Fit(predictor, History([], True, "sweeps"), None)
    return Fitted("baseline", Settings(), fit, ratings, counts, 0.0)


def _user_effects(blocks: Iterable[Block], predictor: BiasPredictor) -> Sums:
    sums: Sums = {}
    for block in blocks:
        biases = np.repeat(predictor.user_biases(block), block.counts)
        add(sums, {"effects": np.bincount(block.items, biases, len(predictor.item_levels) - 1)})
    return sums
