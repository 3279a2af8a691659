"""Weigh the terms of likeness on the validation set, which the judge has not seen."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ebmc_cli.data.block import Block
from ebmc_cli.engine.executor import Sums, add
from ebmc_cli.engine.products import dots
from ebmc_cli.methods.base import Job
from ebmc_cli.methods.predictor import Predictor
from ebmc_cli.methods.validation import ValidationSplit
from ebmc_cli.stages.predictor import residuals_of
from ebmc_cli.stages.ranking.ease import Ease
from ebmc_cli.stages.residual_neighbours.similarities import ItemSimilarity
from ebmc_cli.stages.residual_neighbours.terms import (
    NEIGHBOURS,
    TIME,
    ResidualNeighbours,
    Term,
    regressors,
)

# s, as a number of twin items. For neighbours it is in units of a typical item's total weight.
FEATURE_SHRINKAGE, TIME_SHRINKAGE, NEIGHBOUR_SHRINKAGE = [8.0], [3.0], [5.0]
# τ in seconds: a burst of ratings, a sitting, a day's mood, and a slow drift.
SPANS = (30.0, 600.0, 86_400.0, 60 * 86_400.0)
# A term stays if it lowers the squared error by this many times the variance. Of the many features
# and spans, some would pass by chance at less than t = 2. Neighbours nearly always help.
EVIDENCE, NEIGHBOUR_EVIDENCE = 4.0, 0.5
# On large data a term can be certain and still not repay its cost. This is 0.01% of the RMSE.
LEAST_GAIN = 2e-4
# The β are few, so the users of about this many ratings are enough.
MOST_RATINGS = 3_000_000


class Candidates(NamedTuple):
    validation_predictor: Predictor
    validation: ValidationSplit
    terms: list[Term]
    user_share: float


def candidates(
    ease: Ease | None, features: list[tuple[str, ItemSimilarity]], timed: bool, height: int
) -> list[Term]:
    """`height` is the number of rows that each linked kind has."""
    terms = [Term(name, linked, FEATURE_SHRINKAGE) for name, linked in features]
    terms += [Term(TIME, span, TIME_SHRINKAGE) for span in SPANS if timed]
    if ease is None or not (positive := ease.weights > 0).any():
        return terms
    rows = ease.columns.select(positive)
    rows = rows.with_values(rows.values * np.sqrt(rows.values))  # favours the nearest
    # The total weight that an average user's ratings give to an item of a typical rating.
    totals = rows.row_sums(rows.values * ease.popularity[rows.items])
    typical = float(totals @ ease.popularity / ease.popularity.sum())
    rows = rows._replace(indptr=np.pad(rows.indptr, (0, height - rows.n_rows), "edge"))
    shrinkage = [typical * soft for soft in NEIGHBOUR_SHRINKAGE]
    return [Term(NEIGHBOURS, ItemSimilarity(rows, len(ease.popularity), True), shrinkage), *terms]


def fit_neighbours(
    job: Job, validation_predictor: Predictor, terms: list[Term]
) -> ResidualNeighbours | None:
    """None if no term helps, or if there are too few ratings to tell."""
    validation = ValidationSplit.of(job)
    if not terms or not validation.share:
        return None
    sums = job.executor.sum(
        _moments,
        Candidates(validation_predictor, validation, terms, MOST_RATINGS / len(job.ratings)),
    )
    moments, count = sums["moments"], float(sums["count"])
    owners = np.repeat(np.arange(len(terms)), [len(kind.shrinkage) for kind in terms])
    timeless = np.array([isinstance(kind.likeness, ItemSimilarity) for kind in terms])[owners]
    evidence = [NEIGHBOUR_EVIDENCE if kind.name == NEIGHBOURS else EVIDENCE for kind in terms]
    bars = np.maximum(np.array(evidence)[owners] / max(count, 1), LEAST_GAIN)
    fits = [weigh(moments, bars, usable) for usable in (timeless, np.ones_like(timeless))]
    betas, left = (np.array(part) for part in zip(*fits, strict=True))
    used = betas.sum(axis=0) > 0
    if not used.any():
        return None
    kept = [
        kind._replace(shrinkage=np.array(kind.shrinkage)[used[owners == at]].tolist())
        for at, kind in enumerate(terms)
        if used[owners == at].any()
    ]
    return ResidualNeighbours.of(kept, np.ascontiguousarray(betas[:, used]), np.sqrt(left))


def weigh(moments: np.ndarray, bars: np.ndarray, usable: np.ndarray) -> tuple[np.ndarray, float]:
    """Non-negative least squares by backward elimination, and the share of error that is left.

    `moments` is ZᵀZ, where Z has a column per term and then the errors. A term must remove
    the share of the squared error that `bars` gives for it.
    """
    gram, cross, total = moments[:-1, :-1], moments[:-1, -1], moments[-1, -1]
    betas, active = np.zeros(len(cross)), np.flatnonzero(usable & (np.diag(gram) > 0))
    while len(active) and total > 0:
        system = gram[np.ix_(active, active)]
        inverse = np.linalg.inv(system + 1e-9 * np.diag(np.diag(system)))
        weights = inverse @ cross[active]
        # What the squared error would rise by without each term; negative for a negative weight.
        worth = weights * np.abs(weights) / np.diag(inverse) / bars[active]
        if worth.min() > total:
            betas[active] = weights
            return betas, max(1 - weights @ cross[active] / total, 0.0)
        active = np.delete(active, worth.argmin())
    return betas, 1.0


def _moments(blocks: Iterable[Block], candidates_: Candidates) -> Sums:
    validation_predictor, sums = candidates_.validation_predictor, Sums()
    for block in blocks:
        assert block.keys is not None
        judged = block.row_sums(candidates_.validation.chosen(block).astype(float)) > 0
        kept, held = candidates_.validation.split(
            block.take(np.flatnonzero(judged & (block.keys * 2.0**-64 < candidates_.user_share)))
        )
        vectors = validation_predictor.user_vectors(kept, np.full(kept.n_rows, -1))
        errors = held.values - dots(held, vectors, validation_predictor.item_vectors).clip(
            *validation_predictor.limits(held.items)
        )
        table = np.vstack(
            [
                regressors(
                    candidates_.terms, residuals_of(validation_predictor, kept, vectors), held
                ),
                errors,
            ]
        )
        add(sums, {"moments": table @ table.T, "count": np.array(len(errors))})
    return sums
