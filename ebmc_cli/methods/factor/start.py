"""The first state of a low-rank fit: from the ratings' singular vectors, or an earlier model."""

from collections.abc import Iterable

import numpy as np

from ebmc_cli.engine.executor import Sums
from ebmc_cli.engine.packed import triangle, unpack
from ebmc_cli.engine.products import gather, scatter
from ebmc_cli.methods.aside import Aside
from ebmc_cli.methods.base import Job
from ebmc_cli.methods.checkpoint import State
from ebmc_cli.methods.factor.patterns import find_patterns, leading_directions
from ebmc_cli.methods.factor.predictor import ITEM_BELIEFS, FactorPredictor
from ebmc_cli.methods.factor.priors import FIRST_RIDGE
from ebmc_cli.methods.factor.rank import first_rank
from ebmc_cli.ratings.block import Block
from ebmc_cli.ratings.units import Units

FIRST_NOISE, FIRST_FACTOR_VARIANCE, FIRST_BIAS_VARIANCE, FIRST_DOF = 0.5, 0.18, 0.2, 10.0
BIAS_RIDGE, WARM_SWEEPS = 3, 4


def first_state(job: Job) -> State:
    generator = np.random.default_rng(job.settings.seed)
    summary = job.ratings.summary
    state = find_patterns(job, generator) | {
        "bounds": np.array([summary.lowest, summary.highest]),
        "user_ridges": np.full(2, FIRST_RIDGE),
        "item_ridges": np.full(2, FIRST_RIDGE),
        "errors": np.empty(0),
        "sweeps": np.array(0),
        "error_when_resized": np.array(np.inf),
    }
    if job.warm_start and isinstance(old := job.warm_start.fit.predictor, FactorPredictor):
        state |= _warm(old, job.warm_start.old_index)
        item_mean = state["item_factors"].mean(axis=0)
    else:
        state |= _cold(job, generator)
        item_mean = np.zeros(len(state["user_mean"]))
    for side, mean in (("user", state["user_mean"]), ("item", item_mean)):
        state[f"{side}_regression"] = np.outer(np.eye(len(state["user_gram"]))[0], mean)
    return state


def _cold(job: Job, generator: np.random.Generator) -> State:
    rank, rows = first_rank(job.ratings), job.ratings.n_items + 1
    variance = FIRST_FACTOR_VARIANCE / rank
    factors = np.zeros((rows, rank))
    directions = _residual_directions(job, generator.normal(size=(rows - 1, rank)))
    factors[:-1, : directions.shape[1]] = directions * np.sqrt(variance * rows)
    user_prior = np.diag(np.append(np.ones(rank), FIRST_BIAS_VARIANCE))
    return {
        "item_factors": np.pad(factors, ((0, 0), (0, 1))),
        "item_spreads": np.zeros((rows, triangle(rank + 1))),
        "item_weights": np.full(rows, 1 / FIRST_NOISE),
        "item_odds": np.zeros(rows),
        "item_echoes": np.zeros(rows),
        "item_corrections": np.zeros(rows),
        "item_prior": np.diag(np.append(np.full(rank, variance), FIRST_BIAS_VARIANCE)),
        "user_prior": user_prior,
        "user_mean": np.zeros(rank + 1),
        "user_covariance": user_prior,
        "user_dof": np.array(FIRST_DOF),
        "noise": np.array(FIRST_NOISE),
        "calibration": np.array(1.0),
        "units": np.array(Units.of(job.ratings)),
        "sweeps_left": np.array(-1),
    }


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


def _warm(old: FactorPredictor, old_index: np.ndarray) -> State:
    """The earlier model has seen most of these ratings, so none can judge: just finish."""
    state = {name: getattr(old, name) for name in ("user_mean", "user_covariance", "user_dof")}
    rows = np.append(old_index, -1)  # a new item starts as the unknown item, the last row
    for name in ITEM_BELIEFS:
        state[name] = getattr(old, name)[rows]
    spread = unpack(old.item_spreads.mean(axis=0))
    return state | {
        "item_prior": np.cov(old.item_factors.T, bias=True) + spread,
        "user_prior": old.user_covariance,
        "noise": np.array(1 / old.item_weights.max()),
        "calibration": old.calibration,
        "units": old.units,
        "sweeps_left": np.array(WARM_SWEEPS),
    }
