"""The first state of a low-rank fit: from the ratings' singular vectors, or an earlier model."""

from collections.abc import Iterable

import numpy as np

from ebmc_cli.engine.executor import Sums
from ebmc_cli.engine.packed import triangle, unpack
from ebmc_cli.engine.products import gather, scatter
from ebmc_cli.methods.aside import Aside
from ebmc_cli.methods.base import Job
from ebmc_cli.methods.factor.messages import Beliefs
from ebmc_cli.methods.factor.patterns import find_patterns, leading_directions
from ebmc_cli.methods.factor.predictor import FactorPredictor
from ebmc_cli.methods.factor.priors import FIRST_RIDGE, Prior
from ebmc_cli.methods.factor.rank import first_rank
from ebmc_cli.methods.factor.state import Design, Noise, Population, Schedule, State
from ebmc_cli.ratings.block import Block
from ebmc_cli.ratings.units import Units

FIRST_NOISE, FIRST_FACTOR_VARIANCE, FIRST_BIAS_VARIANCE, FIRST_DOF = 0.5, 0.18, 0.2, 10.0
BIAS_RIDGE, WARM_SWEEPS = 3, 4


def first_state(job: Job) -> State:
    generator = np.random.default_rng(job.settings.seed)
    design = find_patterns(job, generator)
    if job.warm_start and isinstance(old := job.warm_start.fit.predictor, FactorPredictor):
        return _warm(job, design, old, job.warm_start.old_index)
    return _cold(job, design, generator)


def _cold(job: Job, design: Design, generator: np.random.Generator) -> State:
    rank, rows = first_rank(job.ratings), job.ratings.n_items + 1
    variance = FIRST_FACTOR_VARIANCE / rank
    means, spreads = np.zeros((rows, rank + 1)), np.zeros((rows, triangle(rank + 1)))
    directions = _residual_directions(job, generator.normal(size=(rows - 1, rank)))
    means[:-1, : directions.shape[1]] = directions * np.sqrt(variance * rows)
    users = Population(np.zeros(rank + 1), np.diag(np.append(np.ones(rank), FIRST_BIAS_VARIANCE)))
    item_covariance = np.diag(np.append(np.full(rank, variance), FIRST_BIAS_VARIANCE))
    return State(
        Beliefs(means, spreads, np.full(rows, 1 / FIRST_NOISE), *np.zeros((3, rows))),
        _first_prior(design, users.mean, item_covariance),
        _first_prior(design, *users),
        users,
        Noise(FIRST_NOISE, FIRST_DOF),
        Schedule(np.empty(0)),
        design,
        Units.of(job.ratings),
        np.array([job.ratings.summary.lowest, job.ratings.summary.highest]),
    )


def _first_prior(design: Design, mean: np.ndarray, covariance: np.ndarray) -> Prior:
    regression = np.outer(np.eye(len(design.user_gram))[0], mean)
    return Prior(regression, covariance, np.full(2, FIRST_RIDGE))


def _residual_directions(job: Job, basis: np.ndarray) -> np.ndarray:
    """The leading singular vectors of the ratings in use, once rough biases are taken out."""
    view = (Units.of(job.ratings), Aside.of(job))
    counts, totals = job.executor.sum(_item_totals, (*view, len(basis)))["totals"]
    biases, damping = totals / (counts + BIAS_RIDGE), (counts[:, None] + 1) ** -0.25

    def multiply(basis: np.ndarray) -> np.ndarray:
        sums = job.executor.sum(_through_residuals, (*view, damping * basis, biases))
        return damping * sums["image"]

    return leading_directions(multiply, basis)


def _item_totals(blocks: Iterable[Block], parameters: tuple[Units, Aside, int]) -> Sums:
    units, aside, n_items = parameters
    totals = np.zeros((2, n_items))
    for block in blocks:
        _, items, values = aside.split(units.standardise(block))[0][:3]
        totals += np.bincount(items, minlength=n_items), np.bincount(items, values, n_items)
    return {"totals": totals}


def _through_residuals(
    blocks: Iterable[Block], parameters: tuple[Units, Aside, np.ndarray, np.ndarray]
) -> Sums:
    units, aside, table, biases = parameters
    image = np.zeros(table.shape)
    for block in blocks:
        used = aside.split(units.standardise(block))[0]
        counts, residuals = used.counts, used.values - biases[used.items]
        residuals -= np.repeat(used.row_sums(residuals) / (counts + BIAS_RIDGE), counts)
        scores = gather(used, table, residuals) / np.sqrt(counts + 1)[:, None]
        scatter(used, scores, image, residuals)
    return {"image": image}


def _warm(job: Job, design: Design, old: FactorPredictor, old_index: np.ndarray) -> State:
    """The earlier model has seen most of these ratings, so none can judge: just finish."""
    rows = np.append(old_index, -1)  # a new item starts as the unknown item, the last row
    items = Beliefs(*(array[rows] for array in old.items))
    covariance = np.cov(old.item_factors.T, bias=True) + unpack(old.item_spreads.mean(axis=0))
    users = Population(old.user_mean, old.user_covariance)
    return State(
        items,
        _first_prior(design, items.means.mean(axis=0), covariance),
        _first_prior(design, *users),
        users,
        Noise(1 / old.item_weights.max(), float(old.user_dof), float(old.calibration)),
        Schedule(np.empty(0), sweeps_left=WARM_SWEEPS),
        design,
        Units(*old.units),
        np.array([job.ratings.summary.lowest, job.ratings.summary.highest]),
    )
