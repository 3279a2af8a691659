"""`full`: the paper's EM, with item means, a prior on the covariance and a scale per user.

A user's row is Student t with mean μ, scale matrix K and d degrees of freedom. One iteration is

    δ = K Σwα / Σw        μ ← μ + δ        S = (p K + K B K) / Σw − δδᵀ        K ← shrink(S)

with weak priors on μ and S for items that few users rated. The map on (μ, D, S) is accelerated,
and an accelerated point that lowers the log posterior gives way to the plain one.
"""

import math
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from ebmc_cli.engine import twin
from ebmc_cli.engine.conditioning import Conditioner, row_weights
from ebmc_cli.engine.executor import Sums, add
from ebmc_cli.methods.base import Fit, Job, has_dense_rows, require_memory
from ebmc_cli.methods.checkpoint import State
from ebmc_cli.methods.full import acceleration, prior
from ebmc_cli.methods.full.predictor import StudentPredictor
from ebmc_cli.methods.full.prior import Prior, Shrunk
from ebmc_cli.methods.full.start import first_state
from ebmc_cli.methods.loop import Step, iterate
from ebmc_cli.ratings.block import Block
from ebmc_cli.ratings.units import LEAST_VARIANCE, Units

MAX_ITER = 200
# Converged when two iterations together gain less than this per rating: 0.005% of the RMSE.
TOLERANCE = 5e-5
# A new prior is a new objective, so it is chosen rarely: after this many iterations, or once the
# gain is within this multiple of the tolerance, until a choice confirms the one before it.
CHOICE_SPACING, NEARLY, MOST_CHOICES = 8, 20, 8


class Outcome(NamedTuple):
    """An E-step at one point."""

    shrunk: Shrunk
    precision: np.ndarray
    sums: Sums
    gradient: np.ndarray
    image: np.ndarray  # the point that plain EM goes to next
    log_likelihood: float
    objective: float


def fit(job: Job) -> Fit:
    require_memory(job, matrices=45 + 3 * job.executor.threads)
    state, history = iterate(job, State, partial(_start, job), partial(_step, job), MAX_ITER)
    units, summary, chosen = Units.of(job.ratings), job.ratings.summary, _prior(state["used"])
    matrix = state["matrix"] * units.unit**2
    values, vectors = np.linalg.eigh(matrix * prior.spread_of(chosen.dof))
    sigma2 = float(np.median(values[: len(values) - chosen.rank]))
    loadings = vectors * np.sqrt(np.maximum(values - sigma2, 0))
    predictor = StudentPredictor(
        covariance=loadings @ loadings.T,
        scale_matrix=matrix,
        noise=state["specific"] * units.unit**2,
        means=units.origin + state["means"] * units.unit,
        inverse_dof=np.array(1 / chosen.dof),
        bounds=np.array([summary.lowest, summary.highest]),
    )
    dof = chosen.dof if chosen.dof < np.inf else None
    details = {"rank": chosen.rank, "prior_weight": round(chosen.weight), "dof": dof}
    return Fit(predictor, history, sigma2, dict(details))


def _start(job: Job) -> State:
    state = first_state(job)
    return state | _forget(state["point"])


def _forget(point: np.ndarray) -> State:
    """No past: nothing to extrapolate from, and no objective to compare with."""
    nothing = np.empty((0, len(point)))
    return {"images": nothing, "residuals": nothing, "objectives": np.full(2, -np.inf)}


def _step(job: Job, state: State) -> Step:
    ratings, units = job.ratings, Units.of(job.ratings)
    iteration, used = int(state["iteration"]) + 1, _prior(state["prior"])
    choosing = iteration == state["next_choice"]
    point, outcome = state["point"], None
    if len(state["images"]):
        guess = acceleration.extrapolate(state["images"], state["residuals"])
        with suppress(np.linalg.LinAlgError, FloatingPointError), np.errstate(over="raise"):
            trial = _expect(job, state, guess, choosing)
            if trial.objective >= state["objectives"][-1] - TOLERANCE * len(ratings) / 10:
                point, outcome = guess, trial
        if outcome is None:
            state = state | _forget(point) | {"objectives": state["objectives"]}
    outcome = outcome or _expect(job, state, point, choosing)

    matrix, previous = outcome.shrunk.matrix, state.get("matrix")
    change = None if previous is None else np.sum((matrix - previous) ** 2) / np.sum(previous**2)
    gain = (outcome.objective - state["objectives"][0]) / len(ratings)
    state = state | _advance(state, point, outcome, ratings.n_users)
    state |= {"iteration": np.array(iteration), "used": state["prior"]}
    if choosing:
        state |= _choose_prior(job, state, outcome)
    elif gain < NEARLY * TOLERANCE and state["next_choice"] > iteration:
        state["next_choice"] = np.array(iteration + 1)
    converged = gain < TOLERANCE and state["next_choice"] == 0
    tail = np.linalg.eigvalsh(matrix)[: ratings.n_items - used.rank]
    return Step(
        state,
        outcome.log_likelihood - len(ratings) * math.log(units.unit),
        float(np.median(tail)) * prior.spread_of(used.dof) * units.unit**2,
        change and float(change),
        "log_posterior" if converged else None,
    )


def _advance(state: State, point: np.ndarray, outcome: Outcome, n_users: int) -> State:
    n_items = len(outcome.gradient)
    means, log_specific, _ = _unpack(point, n_items)
    # Residuals are compared where K is the identity, so that no large factor drowns the rest.
    fresh = len(state["images"]) == 0
    whiten = np.linalg.inv(np.linalg.cholesky(outcome.shrunk.matrix)) if fresh else state["whiten"]
    gains = acceleration.gains(state["raters"], n_users, _prior(state["prior"]).weight)
    steps = acceleration.lengthen(
        _unpack(outcome.image - point, n_items), gains, outcome.precision, np.exp(log_specific)
    )
    residual = _pack(whiten @ steps[0], steps[1], whiten @ steps[2] @ whiten.T)
    return {
        "point": outcome.image,
        "images": acceleration.remember(state["images"], point + _pack(*steps)),
        "residuals": acceleration.remember(state["residuals"], residual),
        "whiten": whiten,
        "objectives": np.array([state["objectives"][-1], outcome.objective]),
        "matrix": outcome.shrunk.matrix,
        "specific": np.exp(log_specific),
        "means": means,
    }


def _choose_prior(job: Job, state: State, outcome: Outcome) -> State:
    old, shrunk = _prior(state["prior"]), outcome.shrunk
    # E[w αⱼ²] = Pⱼⱼ, and a user who rated both j and l gives information Pⱼⱼ Pₗₗ on Kⱼₗ.
    precision = outcome.sums["squares"] / job.ratings.summary.item_counts * shrunk.specific
    # That information falls on the directions that the factors leave free.
    precision /= 1 - old.rank / len(precision)
    information = state["raters"] * np.outer(precision, precision)
    rank, weight = prior.choose_rank_and_weight(shrunk, outcome.gradient, information)
    dof = prior.choose_dof(outcome.sums["dof_deviances"], job.ratings.row_lengths)
    imagined = prior.imagined_users(
        rank, shrunk.specific * prior.spread_of(old.dof), state["plain"]
    )
    new = Prior(rank, weight, dof, imagined)
    iteration, choices = int(state["iteration"]), state["choices"] + 1
    nearly_there = np.diff(state["objectives"])[0] < NEARLY * TOLERANCE * len(job.ratings)
    if choices > MOST_CHOICES or (nearly_there and new.is_like(old)):
        return {"next_choice": np.array(0)}
    means, log_specific, scatter = _unpack(outcome.image, len(precision))
    ratio = prior.spread_of(old.dof) / prior.spread_of(dof)
    point = _pack(means, log_specific + math.log(ratio), scatter * ratio)
    plan = {"choices": choices, "next_choice": np.array(iteration + CHOICE_SPACING)}
    return _forget(point) | plan | {"point": point, "prior": np.array(new)}


def _expect(job: Job, state: State, point: np.ndarray, choosing: bool) -> Outcome:
    ratings, chosen, units = job.ratings, _prior(state["prior"]), Units.of(job.ratings)
    means, log_specific, scatter = _unpack(point, ratings.n_items)
    shrunk = prior.shrink(scatter, np.exp(log_specific), chosen, ratings.n_users)
    matrix = shrunk.matrix
    conditioner = Conditioner(matrix, chosen.dof, has_dense_rows(job))
    sums = job.executor.sum(
        _pass, (conditioner, units.origin + means * units.unit, units, choosing)
    )
    gradient, pull = conditioner.totals(sums["conditioned"])
    deviance, total = sums["figures"]
    deviance += prior.tail_constant(chosen.dof, ratings.row_lengths)

    mean_precision = 1 / float(state["mean_variance"])
    system = total * np.eye(len(means)) + mean_precision * matrix
    shift = np.linalg.solve(system, matrix @ (pull - mean_precision * means))
    cross = np.outer(matrix @ pull - total * shift / 2, shift)
    scatter = ratings.n_users * matrix + matrix @ gradient @ matrix - cross - cross.T
    plain, imagined = state["plain"] / prior.spread_of(chosen.dof), chosen.imagined
    scatter = ((scatter + scatter.T) / 2 + imagined * plain) / (total + imagined)
    scatter += LEAST_VARIANCE * np.eye(len(means))

    log_likelihood = -float(deviance + len(ratings) * math.log(2 * math.pi)) / 2
    precision, log_determinant = twin.invert(matrix)
    weak = mean_precision * means @ means + imagined * (np.vdot(precision, plain) + log_determinant)
    objective = log_likelihood - shrunk.penalty - float(weak) / 2
    image = _pack(means + shift, np.log(shrunk.specific), scatter)
    return Outcome(shrunk, precision, sums, gradient, image, log_likelihood, objective)


def _pass(blocks: Iterable[Block], parameters: tuple[Conditioner, np.ndarray, Units, bool]) -> Sums:
    conditioner, means, units, choosing = parameters
    sums = {"conditioned": conditioner.new_sums()}
    for block in blocks:
        counts, dof = block.counts, conditioner.dof
        centred = block.with_values((block.values - means.take(block.items)) / units.unit)
        weights, forms, log_determinants = conditioner.solve(centred, sums["conditioned"])
        trust = row_weights(dof, counts, forms)
        deviance = log_determinants.sum() + prior.tail_deviance(dof, counts, forms)
        add(sums, {"figures": np.array([deviance, trust.sum()])})
        if choosing:
            squares = np.bincount(block.items, np.repeat(trust, counts) * weights**2, len(means))
            add(sums, {"squares": squares, "dof_deviances": prior.dof_deviances(counts, forms)})
    return sums


def _prior(stored: np.ndarray) -> Prior:
    return Prior(int(stored[0]), *stored[1:].tolist())


def _pack(means: np.ndarray, log_specific: np.ndarray, scatter: np.ndarray) -> np.ndarray:
    return np.concatenate([means, log_specific, scatter.ravel()])


def _unpack(point: np.ndarray, n_items: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rows = point.reshape(-1, n_items)
    return rows[0], rows[1], rows[2:]
