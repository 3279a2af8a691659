"""Predictions when each user's row is Student t: a Gaussian with a scale of the user's own."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ebmc_cli.engine.conditioning import Conditioner, row_weights
from ebmc_cli.predictors.base import Explanation, Predictor, Spread
from ebmc_cli.predictors.covariance import DenseCovariance
from ebmc_cli.ratings.block import Block


@dataclass(frozen=True, eq=False)
class StudentPredictor(Predictor):
    """m̂ = μ + (K − diag(noise))[:,Ω] K[Ω,Ω]⁻¹ (y − μ), with K the scale matrix.

    The noise matters only where a cell was observed. `covariance` is the Σ to report.
    """

    covariance: np.ndarray
    scale_matrix: np.ndarray
    noise: np.ndarray
    means: np.ndarray
    inverse_dof: np.ndarray
    bounds: np.ndarray

    kind = "student"
    shapes: ClassVar = {
        "covariance": ("items", "items"),
        "scale_matrix": ("items", "items"),
        "noise": ("items",),
        "means": ("items",),
        "inverse_dof": (),
        "bounds": ("two",),
    }

    @property
    def dof(self) -> float:
        return 1 / float(self.inverse_dof) if self.inverse_dof else np.inf

    @property
    def item_covariance(self) -> DenseCovariance:
        return DenseCovariance(self.covariance)

    @cached_property
    def _conditioner(self) -> Conditioner:
        return Conditioner(self.scale_matrix)

    @cached_property
    def item_vectors(self) -> np.ndarray:
        vectors = with_average_item(self.scale_matrix - np.diag(self.noise))
        vectors[:, -1] = np.append(self.means, self.means.mean())
        return vectors

    def user_vectors(self, block: Block, users: np.ndarray) -> np.ndarray:
        weights = self._conditioner.solve(self._centre(block)).weights
        vectors = block.with_values(weights).dense(len(self.means) + 1)
        vectors[:, -1] = 1
        return vectors

    def spread(self, block: Block, targets: Block) -> Spread:
        """For a new rating. Variance from the Gaussian, rescaled by how erratic the user is."""
        cross = self.item_vectors.copy()
        cross[:, -1] = 0
        prior = np.diag(self.scale_matrix)
        # How good an unknown item is, is unknown too.
        prior = np.append(prior, prior.mean() + self.means.var())[targets.items]
        left = prior - self._conditioner.explained(block, cross, targets)
        forms = self._conditioner.solve(self._centre(block)).forms
        rows, trust = targets.rows(), row_weights(self.dof, block.counts, forms)
        return Spread(np.sqrt(left.clip(0) / trust[rows]), self.dof + block.counts[rows])

    def explain(self, block: Block, item: int) -> Explanation:
        slopes = self._conditioner.solve(block.with_values(self.item_vectors[item, block.items]))
        return Explanation(self.means[item], 0.0, slopes.weights * self._centre(block).values)

    def _centre(self, block: Block) -> Block:
        return block.with_values(block.values - self.means[block.items])


def with_average_item(covariance: np.ndarray) -> np.ndarray:
    """A covariance with one more row and column, for the average of all the items."""
    extended = np.pad(covariance, (0, 1), constant_values=covariance.mean())
    extended[-1, :-1] = extended[:-1, -1] = covariance.mean(axis=0)
    return extended
