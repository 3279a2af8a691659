"""Answers about one user or one item. Nothing here imports pyarrow or SciPy."""

from dataclasses import dataclass

import numpy as np

from ebmc_cli.errors import EbmcError
from ebmc_cli.model import scoring
from ebmc_cli.model.fitted import Fitted
from ebmc_cli.model.scoring import Users


@dataclass(frozen=True)
class Prediction:
    """`lower` and `upper` bound a new rating, and are None for a method with no uncertainty."""

    user: str
    item: str
    prediction: float
    lower: float | None
    upper: float | None
    name: str | None = None


@dataclass(frozen=True)
class Contribution:
    item: str
    rating: float
    contribution: float
    name: str | None = None


@dataclass(frozen=True)
class Explanation:
    """prediction = item_mean + the contributions + pattern + clipping."""

    user: str
    item: str
    prediction: float
    item_mean: float
    contributions: list[Contribution]  # largest first
    pattern: float  # from which items the user chose to rate
    clipping: float  # from keeping the prediction inside the scale
    name: str | None = None


@dataclass(frozen=True)
class Similar:
    item: str
    correlation: float
    count: int
    name: str | None = None


def predict(
    fitted: Fitted, user: str, item: str | None, top: int, level: float
) -> list[Prediction]:
    users, predictor = _one_user(fitted, user), fitted.predictor
    if item is None:
        scored = scoring.best_unrated(predictor, users, top)
    else:
        scored = scoring.at_item(predictor, users, fitted.item_index(item))
    values, intervals = scoring.finish(predictor, users, scored, level)
    ends = [end.tolist() for end in intervals[0]] if intervals else [[None] * len(values)] * 2
    return [
        Prediction(
            user, fitted.ratings.items.label(index), value, low, high, fitted.item_name(index)
        )
        for index, value, low, high in zip(scored.items, values.tolist(), *ends, strict=True)
    ]


def explain(fitted: Fitted, user: str, item: str) -> Explanation:
    block, target = _one_user(fitted, user).block, fitted.item_index(item)
    terms = fitted.predictor.explain(block, target)
    if terms is None:
        raise EbmcError(
            f"A prediction by {fitted.method} is not a sum over the user's ratings, so it cannot "
            "be explained. Fit with the default method."
        )
    contributions = [
        Contribution(
            fitted.ratings.items.label(block.items[at]),
            float(block.values[at]),
            float(terms.per_rating[at]),
            fitted.item_name(block.items[at]),
        )
        for at in np.argsort(-np.abs(terms.per_rating), kind="stable")
    ]
    mean, pattern = float(terms.item_mean), float(terms.pattern)
    total = mean + pattern + float(terms.per_rating.sum())
    value = float(np.clip(total, *fitted.predictor.limits(np.array([target]))).item())
    name = fitted.item_name(target)
    return Explanation(user, item, value, mean, contributions, pattern, value - total, name)


def similar(fitted: Fitted, item: str, top: int) -> list[Similar]:
    target, counts = fitted.item_index(item), fitted.item_counts
    values = fitted.predictor.item_covariance.correlations(np.array([target]))[0]
    order = np.argsort(-values, kind="stable")
    labels = fitted.ratings.items
    return [
        Similar(
            labels.label(other), float(values[other]), int(counts[other]), fitted.item_name(other)
        )
        for other in order[order != target][:top]
    ]


def _one_user(fitted: Fitted, user: str) -> Users:
    index = fitted.user_index(user)
    return Users(fitted.row(index), np.array([index]))
