"""Answers as Python records. Nothing here imports pyarrow or SciPy."""

import math
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from ebmc_cli.errors import EbmcError, option
from ebmc_cli.model.fitted import Fitted
from ebmc_cli.model.query import scoring
from ebmc_cli.model.query.scoring import Query
from ebmc_cli.model.query.users import UserSet
from ebmc_cli.stages.predictor import StagedPredictor

R = TypeVar("R")


@dataclass(frozen=True)
class Prediction:
    """`lower` and `upper` bound a new rating, and are None for a method with no uncertainty."""

    user: str
    item: str
    prediction: float
    lower: float | None
    upper: float | None
    name: str | None = None
    sd: float | None = None  # of the noiseless rating, if it was asked for
    probabilities: dict[float, float] | None = None  # of each level, likewise


@dataclass(frozen=True)
class Recommendation:
    user: str
    item: str
    score: float  # orders one user's items: how likely each is to be taken, and then liked
    prediction: float
    lower: float | None
    upper: float | None
    count: int  # of the item's ratings
    because: str | None  # the user's item that adds most to the score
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
    # Already counted above: in the contributions, the total that comes by each kind of likeness,
    likeness: dict[str, float] = field(default_factory=dict)
    user_features: float = 0.0  # and in `pattern`, what the user's features add


@dataclass(frozen=True)
class Similar:
    item: str
    correlation: float  # in Σ: of the noiseless ratings
    count: int
    name: str | None = None
    rating_correlation: float | None = None  # of the ratings themselves, noise included


def records(kind: type[R], user_set: UserSet, query: Query) -> list[R]:
    fitted, found = user_set.fitted, []
    for start, stop in scoring.spans(len(user_set), fitted.ratings.n_items):
        users = user_set.users(start, stop)
        cells, figures = scoring.answer(fitted, users, query, user_set.excluded(start, stop))
        columns: dict[str, list] = {
            "user": user_set.ids.labels(start + cells.rows()),
            "item": [fitted.item_label(item) for item in cells.items],
            "name": [fitted.item_name(item) for item in cells.items],
        }
        if (causes := figures.pop("because", None)) is not None:
            columns["because"] = [None if at < 0 else fitted.item_label(at) for at in causes]
        for name, figure in figures.items():
            columns[name] = [None if math.isnan(value) else value for value in figure.tolist()]
        if levels := [name for name in columns if name.startswith(scoring.PROBABILITY_PREFIX)]:
            values = [float(name.removeprefix(scoring.PROBABILITY_PREFIX)) for name in levels]
            by_cell = zip(*map(columns.pop, levels), strict=True)
            columns["probabilities"] = [dict(zip(values, row, strict=True)) for row in by_cell]
        rows = zip(*columns.values(), strict=True)
        found += [kind(**dict(zip(columns, row, strict=True))) for row in rows]
    return found


def explain(fitted: Fitted, user: str, item: str, time: float | None) -> Explanation:
    block, target = fitted.rows(np.array([fitted.user_index(user)])), fitted.item_index(item)
    refined = StagedPredictor(fitted.fit.predictor, fitted.neighbours, fitted.cold_vectors)
    terms, likeness = refined.explain_at(block, target, time)
    if terms is None:
        raise EbmcError(
            f"A prediction by {fitted.method} is not a sum over the user's ratings, so it cannot "
            "be explained.",
            f"Fit without {option('method')}.",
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
    mean, pattern = float(terms.item_mean), float(terms.pattern + terms.user_features)
    total = mean + pattern + float(terms.per_rating.sum())
    value = float(np.clip(total, *fitted.predictor.limits(np.array([target]))).item())
    name = fitted.item_name(target)
    return Explanation(
        user,
        fitted.item_label(target),
        value,
        mean,
        contributions,
        pattern,
        value - total,
        name,
        likeness,
        float(terms.user_features),
    )


def similar(fitted: Fitted, item: str, top: int) -> list[Similar]:
    target, counts = fitted.rated_item_index(item), fitted.item_counts
    values = fitted.predictor.item_covariance.correlations(np.array([target]))[0]
    if fitted.predictor.rating_covariance is None:
        fitted.verify()
    noisy = fitted.predictor.rating_correlations(np.array([target]), fitted.ratings)[0]
    order = np.lexsort((-noisy, -values))
    return [
        Similar(
            fitted.item_label(other),
            float(values[other]),
            int(counts[other]),
            fitted.item_name(other),
            float(noisy[other]),
        )
        for other in order[order != target][:top]
    ]
