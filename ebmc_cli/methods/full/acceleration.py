"""Two ways to accelerate EM: lengthening its steps, and Anderson extrapolation."""

from typing import NamedTuple

import numpy as np

MEMORY = 6  # iterations; 3 or 12 give the same RMSE to 0.01% in benchmarks/constants.py

Steps = tuple[np.ndarray, np.ndarray, np.ndarray]


class Past(NamedTuple):
    """The last few iterations under the present prior, oldest first."""

    objectives: np.ndarray  # the last two log posteriors
    images: np.ndarray | None = None  # iterations × packed point: the end of each lengthened step
    residuals: np.ndarray | None = None  # iterations × packed point: those steps, whitened
    whiten: np.ndarray | None = None  # items × items: the inverse root of the first K

    @classmethod
    def none(cls) -> "Past":
        return cls(np.full(2, -np.inf))


def gains(raters: np.ndarray, n_users: int, prior_weight: float) -> np.ndarray:
    """EM moves Kⱼₗ as if all p users had rated j and l, so its step can grow by gainⱼ × gainₗ."""
    counts = np.diag(raters)
    overlap = (raters - np.diag(counts)) / np.outer(counts, counts)
    informed = np.minimum(counts**2 * overlap.max(axis=1), counts)
    total = n_users + prior_weight
    return np.sqrt(total / (informed + prior_weight + len(counts)).clip(max=total))


def lengthen(steps: Steps, gains: np.ndarray, precision: np.ndarray, specific: np.ndarray) -> Steps:
    """Stretch EM's steps in (μ, log D, S), except along strong factors, where EM is quick."""
    means, log_specific, scatter = steps
    weak = specific[:, None] * precision
    stretch = np.eye(len(gains)) + (gains - 1)[:, None] * weak
    # A variance involves one item and a covariance two, so the diagonal gets a single gain.
    diagonal = gains * (weak @ scatter * weak).sum(axis=1)
    return (
        stretch @ means,
        log_specific + diagonal / specific,
        stretch @ scatter @ stretch.T - np.diag((gains - 1) * diagonal),
    )


def remember(rows: np.ndarray | None, row: np.ndarray) -> np.ndarray:
    return row[None] if rows is None else np.vstack([rows[1 - MEMORY :], row])


def extrapolate(images: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """The combination of images, with weights that sum to 1, whose residual is the smallest."""
    gram = residuals @ residuals.T
    ridge = 1e-8 * np.diag(np.diag(gram)) + 1e-30 * np.eye(len(gram))
    weights = np.linalg.solve(gram + ridge, np.ones(len(gram)))
    return weights @ images / weights.sum()
