"""Vectors for items that have features and no ratings, by ridge regression on the rated items'."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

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

    shapes: ClassVar = {"traits": ("unrated", "traits"), "regression": ("traits", "width")}
    dtypes: ClassVar = {"traits": "<f4"}


def fit_unrated(ratings: Ratings, predictor: Predictor, traits: np.ndarray) -> UnratedVectors:
    """Generalised cross-validation picks the ridge, so idle features give the unknown item."""
    vectors = predictor.item_vectors[:-1]
    if ratings.item_traits is None:
        return UnratedVectors(traits.astype(np.float32), np.empty((0, vectors.shape[1])))
    counts, given = ratings.summary.item_counts, ratings.item_traits.values
    weights = counts / (counts + FEW_RATINGS)
    root = np.sqrt(weights)[:, None]
    x, y = (root * (table - np.average(table, 0, weights)) for table in (given, vectors))
    values, directions = np.linalg.eigh(x.T @ x)
    values, cross = values.clip(0), directions.T @ (x.T @ y)

    sample = np.unique(np.linspace(0, ratings.n_users - 1, USERS).astype(int))
    users = predictor.user_vectors(ratings.rows(sample), sample)
    explained = np.square(cross @ users.T).sum(axis=1)
    inverses = 1 / (values + RIDGES[:, None])
    left = np.vdot(y.T @ y, users.T @ users) - (inverses * (2 - values * inverses)) @ explained
    freedom = np.maximum(len(y) - 1 - inverses @ values, 1e-9)
    best = inverses[np.argmin(left / freedom**2)]
    return UnratedVectors(traits.astype(np.float32), directions @ (best[:, None] * cross))
