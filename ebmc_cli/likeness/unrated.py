"""Vectors for items that have features and no ratings, by ridge regression on the rated items'."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ebmc_cli.engine.products import dots
from ebmc_cli.predictors.base import Predictor
from ebmc_cli.predictors.stored import Stored
from ebmc_cli.ratings.matrix import Ratings

# An item counts as n / (n + FEW_RATINGS). Errors are judged by what they do to this many users.
FEW_RATINGS, USERS = 5, 500
RIDGES = np.logspace(-2, 6, 17)


@dataclass(frozen=True, eq=False)
class UnratedVectors(Stored):
    """Item k's vector is the unknown item's plus `traits[k] @ regression`."""

    traits: np.ndarray
    regression: np.ndarray
    widening: np.ndarray  # of the unknown item's interval

    shapes: ClassVar = {
        "traits": ("unrated", "traits"),
        "regression": ("traits", "width"),
        "widening": (),
    }
    dtypes: ClassVar = {"traits": "<f4"}


def fit_unrated(ratings: Ratings, predictor: Predictor, traits: np.ndarray) -> UnratedVectors:
    sample = np.unique(np.linspace(0, ratings.n_users - 1, USERS).astype(int))
    block, vectors = ratings.rows(sample), predictor.item_vectors
    users = predictor.user_vectors(block, sample)
    given = ratings.item_traits.values if ratings.item_traits else np.empty((ratings.n_items, 0))
    regression = _ridge(given, vectors[:-1], ratings.summary.item_counts, users)

    # The unknown item is a rare one, but a new item may turn out as any other did. So the interval
    # must hold for the given ratings, had their items been known by features alone.
    errors = block.values - dots(block, users, vectors[-1] + given @ regression)
    spread = predictor.spread(block, block._replace(items=np.full_like(block.items, len(given))))
    assert spread is not None
    variances = np.maximum(spread.scale**2 / (1 - 2 / spread.dof), 1e-300)
    widening = np.sqrt(max(np.sum(errors**2) / np.sum(variances), 1))
    return UnratedVectors(traits.astype(np.float32), regression, np.array(widening))


def _ridge(
    given: np.ndarray, vectors: np.ndarray, counts: np.ndarray, users: np.ndarray
) -> np.ndarray:
    """Generalised cross-validation picks the ridge, so idle features give the unknown item."""
    weights = counts / (counts + FEW_RATINGS)
    x, y = (np.sqrt(weights)[:, None] * (t - weights @ t / weights.sum()) for t in (given, vectors))
    values, directions = np.linalg.eigh(x.T @ x)
    values, cross = values.clip(0), directions.T @ (x.T @ y)
    explained = np.square(cross @ users.T).sum(axis=1)
    inverses = 1 / (values + RIDGES[:, None])
    left = np.vdot(y.T @ y, users.T @ users) - (inverses * (2 - values * inverses)) @ explained
    freedom = np.maximum(len(y) - 1 - inverses @ values, 1e-9)
    best = inverses[np.argmin(left / freedom**2)]
    return directions @ (best[:, None] * cross)
