"""`factor`: empirical Bayes with a low-rank Σ, for catalogues too wide for `full`.

    y = aᵢ + bⱼ + uᵢᵀvⱼ + noise        (uᵢ, aᵢ) ~ N(W fᵢ, Φ)        (vⱼ, bⱼ) ~ N(W' hⱼ, Φ')

f and h describe who rated what. A sweep infers the users, then the items, then the priors and the
noise. Users are inferred afresh in each sweep, so the state has no row per user. A few of the
training ratings are set aside to say when to stop and to calibrate the intervals, and are taken
back for the last sweeps.
"""

import math
from functools import partial

import numpy as np

from ebmc_cli.engine.executor import Sums, add, threaded_map
from ebmc_cli.engine.packed import pack, trace_weights, triangle
from ebmc_cli.methods.aside import Aside
from ebmc_cli.methods.base import Fit, Job
from ebmc_cli.methods.checkpoint import State
from ebmc_cli.methods.factor import messages, rank
from ebmc_cli.methods.factor.predictor import ITEM_BELIEFS, FactorPredictor
from ebmc_cli.methods.factor.priors import belief_sums, fit_prior
from ebmc_cli.methods.factor.start import first_state
from ebmc_cli.methods.factor.sweep import Sweep, calibrate, sweep_users
from ebmc_cli.methods.loop import Step, iterate
from ebmc_cli.ratings.block import runs
from ebmc_cli.ratings.units import LEAST_VARIANCE

MAX_ITER = 300
# New factors have this long to show their worth before the rank is judged.
TRIAL_SWEEPS = 8
# Stop when this many sweeps have together lowered the squared error by less than this share.
PATIENCE, TOLERANCE = 4, 1e-3
LEAST_DOF, MOST_DOF = 8.0, 200.0
ITEMS_AT_ONCE = 1024


def fit(job: Job) -> Fit:
    state, history = iterate(job, State, partial(first_state, job), partial(_step, job), MAX_ITER)
    details = {"rank": len(state["user_mean"]) - 1, "dof": round(float(state["user_dof"]), 1)}
    return Fit(_predictor(state), history, history.log[-1].sigma2, dict(details))


def _predictor(state: State) -> FactorPredictor:
    arrays = state | {"user_precision": np.linalg.inv(state["user_prior"])}
    return FactorPredictor(**{name: arrays[name] for name in FactorPredictor.shapes})


def _step(job: Job, old: State) -> Step:
    ratings, finishing = job.ratings, old["sweeps_left"] > 0
    sums = job.executor.sum(sweep_users, _sweep(job, old))
    state = old | {"sweeps": old["sweeps"] + 1} | _update_users(old, sums)
    state |= _update_items(job, state, sums)
    state |= _update_noise(state, sums)
    if not finishing:
        state |= rank.keep_alive(state)

    judged, total = sums["aside_error" if sums["aside_error"][0] else "left_out_error"]
    # Once every rating is in use there is nothing to judge by, so the last error stands.
    error = old["errors"][-1] if finishing and len(old["errors"]) else total / max(judged, 1)
    state["errors"] = np.append(old["errors"], error + LEAST_VARIANCE)
    change = np.sum((state["item_factors"] - old["item_factors"]) ** 2)
    change /= np.sum(old["item_factors"] ** 2) + LEAST_VARIANCE
    unit = float(state["units"][1])
    log_likelihood = -len(ratings) / 2 * (1 + math.log(2 * math.pi * state["errors"][-1] * unit**2))
    sigma2 = float(state["noise"] * sums["user_noise"] / max(float(sums["used"]), 1)) * unit**2

    state |= {"sweeps_left": old["sweeps_left"] - 1} if finishing else _steer(job, state, sums)
    stop_reason = "validation" if state["sweeps_left"] == 0 else None
    return Step(state, log_likelihood, sigma2, float(change), stop_reason)


def _steer(job: Job, state: State, sums: Sums) -> State:
    """Change the rank, or begin the last sweeps, or neither."""
    errors = state["errors"]
    if len(errors) < TRIAL_SWEEPS:
        return {}
    resized = rank.adapt(state, sums["moments"], job.ratings, job.settings.seed)
    if len(resized.get("user_mean", ())) > len(state["user_mean"]):
        return resized | {"errors": np.empty(0)}
    if errors[-PATIENCE:].min() < (1 - TOLERANCE) * errors[:-PATIENCE].min():
        return resized
    return resized | _finish(job, state | resized)


def _sweep(job: Job, state: State) -> Sweep:
    predictor = _predictor(state)
    predictor.tables  # noqa: B018 (made once here, not once in each thread)
    aside = Aside() if state["sweeps_left"] > 0 else Aside.of(job)
    return Sweep(predictor, float(state["noise"]), aside)


def _finish(job: Job, state: State) -> State:
    finish = {"sweeps_left": 2 + state["sweeps"] // 15}
    if Aside.of(job).share:
        total, count = job.executor.sum(calibrate, _sweep(job, state))["figures"]
        finish["calibration"] = np.array(total / count)
    return finish


def _update_users(state: State, sums: Sums) -> State:
    prior = fit_prior(state["user_gram"], sums, state["user_ridges"])
    count = state["user_gram"][0, 0]
    mean = sums["cross"][0] / count
    return {
        "user_regression": prior.regression,
        "user_prior": prior.covariance,
        "user_ridges": prior.ridges,
        "user_mean": mean,
        "user_covariance": sums["second"] / count - np.outer(mean, mean),
    }


def _update_items(job: Job, state: State, sums: Sums) -> State:
    features, counts = state["item_features"], job.ratings.summary.item_counts
    precision, n_items = np.linalg.inv(state["item_prior"]), len(counts)
    new = {name: np.zeros(state[name].shape) for name in ITEM_BELIEFS}

    def update(run: tuple[int, int]) -> Sums:
        rows = slice(*run)
        prior_means = features[rows] @ state["item_regression"]
        given = (sums["messages"][rows], sums["linear"][rows], prior_means, precision)
        beliefs = messages.update(*given, state["item_weights"][rows])
        for name, array in zip(ITEM_BELIEFS, beliefs, strict=True):
            new[name][rows] = array
        return belief_sums(beliefs, features[rows])

    totals: Sums = {}
    for part in threaded_map(update, runs(n_items, ITEMS_AT_ONCE), job.executor.threads):
        add(totals, part)
    prior = fit_prior(features.T @ features, totals, state["item_ridges"])
    # An unknown item is most like those that the fewest users rated.
    new["item_factors"][-1] = features[counts == counts.min()].mean(axis=0) @ prior.regression
    new["item_spreads"][-1] = pack(prior.covariance)
    return new | {
        "item_regression": prior.regression,
        "item_prior": prior.covariance,
        "item_ridges": prior.ridges,
    }


def _update_noise(state: State, sums: Sums) -> State:
    """Doubt about a user times doubt about an item, tr(Cᵤ Cᵥ), acts as further noise."""
    size, used = len(state["user_mean"]) - 1, max(float(sums["used"]), 1)
    user_spread = sums["spread"][: triangle(size)] * trace_weights(size) / used
    doubt = state["item_spreads"][:, : triangle(size)] @ user_spread
    corrections = state["item_corrections"]
    uncorrected = ((1 - corrections) * doubt) @ sums["messages"][:, -1]
    noise = max(float(state["noise"] * sums["noise"] + uncorrected) / used, LEAST_VARIANCE)
    # With n degrees of freedom, E[(Σe²)²] = n (n + 2) E[s⁴], and E[s⁴] / E[s²]² ≈ 1 + 2 / d.
    freedom, squares, fourth = sums["erratic"]
    excess = fourth * freedom / max(squares**2, 1e-100) - 1
    dof = 2 / min(max(excess, 2 / MOST_DOF), 2 / LEAST_DOF)
    weights = 1 / (noise + corrections * doubt)
    return {"noise": np.array(noise), "user_dof": np.array(dof), "item_weights": weights}
