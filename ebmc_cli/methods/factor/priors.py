"""The prior of one side, users or items: a ridge regression on features, and a covariance."""

from typing import NamedTuple

import numpy as np

from ebmc_cli.engine.packed import unpack
from ebmc_cli.methods.factor.messages import Beliefs
from ebmc_cli.ratings.units import LEAST_VARIANCE

FIRST_RIDGE = 10.0


class Prior(NamedTuple):
    regression: np.ndarray  # features × size: from a row's features to its prior mean
    covariance: np.ndarray  # size × size
    ridges: np.ndarray  # for the count, and for all the patterns

    def transformed(self, matrix: np.ndarray) -> "Prior":
        return Prior(self.regression @ matrix.T, matrix @ self.covariance @ matrix.T, self.ridges)


class Moments(NamedTuple):
    """Sums over a side's rows, of features f and vectors x."""

    cross: np.ndarray  # features × size: Σ f E[x]ᵀ
    second: np.ndarray  # size × size: Σ E[xxᵀ]

    @classmethod
    def of(cls, beliefs: Beliefs, features: np.ndarray) -> "Moments":
        means = beliefs.means
        return cls(features.T @ means, means.T @ means + unpack(beliefs.spreads.sum(axis=0)))


def fit_prior(gram: np.ndarray, sums: Moments, ridges: np.ndarray) -> Prior:
    """One EM step. The ridges follow the evidence, so features that say nothing are shut out."""
    count, size = gram[0, 0], len(sums.second)
    # Features are centred and scaled here, and a constant one is dropped.
    centres = gram[0, 1:] / count
    variances = np.diag(gram)[1:] / count - centres**2
    varies = variances > 1e-9 * np.diag(gram)[1:] / count
    scales = varies / np.sqrt(np.where(varies, variances, 1))
    standardise = np.diag(np.append(1, scales))
    standardise[0, 1:] = -centres * scales

    penalties = np.concatenate([[0, ridges[0]], np.full(len(gram) - 2, ridges[1])])
    doubt = np.linalg.inv(standardise.T @ gram @ standardise + np.diag(penalties))
    cross = standardise.T @ sums.cross
    weights = doubt @ cross
    covariance = (sums.second - cross.T @ weights) / count
    covariance = (covariance + covariance.T) / 2 + LEAST_VARIANCE * np.eye(size)
    sizes = (np.linalg.solve(covariance, weights.T).T * weights).mean(axis=1) + np.diag(doubt)
    return Prior(standardise @ weights, covariance, 1 / np.array([sizes[1], sizes[2:].mean()]))
