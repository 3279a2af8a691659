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

from ebmc_cli.engine.executor import threaded_map
from ebmc_cli.engine.packed import pack, trace_weights, triangle
from ebmc_cli.methods.aside import Aside
from ebmc_cli.methods.base import Fit, Job
from ebmc_cli.methods.factor import messages, rank
from ebmc_cli.methods.factor.messages import Beliefs
from ebmc_cli.methods.factor.priors import Moments, fit_prior
from ebmc_cli.methods.factor.start import first_state
from ebmc_cli.methods.factor.state import Learned, Population, State
from ebmc_cli.methods.factor.sweep import Sweep, SweepSums, calibrate, sweep_users
from ebmc_cli.methods.loop import Step, iterate
from ebmc_cli.methods.state import rebuild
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
    details = {"rank": state.rank, "dof": round(state.noise.dof, 1)}
    judge = state._replace(**state.judge._asdict()) if state.judge else state
    return Fit(state.predictor(), history, history.log[-1].sigma2, dict(details), judge.predictor())


def _step(job: Job, old: State) -> Step[State]:
    schedule = old.schedule._replace(sweeps=old.schedule.sweeps + 1)
    sums = rebuild(SweepSums, job.executor.sum(sweep_users, _sweep(job, old)))
    state = _update_users(old, sums.users.prior)
    state = _update_noise(_update_items(job, state, sums), sums)

    users, used = sums.users, max(sums.users.noise.used, 1)
    if schedule.sweeps_left and len(schedule.errors):
        error = schedule.errors[-1]  # every rating is in use, so there is nothing to judge by
    elif users.aside_count:
        error = users.aside_error / users.aside_count
    else:
        error = users.noise.left_out_error / used
    schedule = schedule._replace(errors=np.append(schedule.errors, error + LEAST_VARIANCE))
    change = np.sum((state.items.means - old.items.means) ** 2)
    change /= np.sum(old.items.means**2) + LEAST_VARIANCE
    variance = schedule.errors[-1] * state.units.unit**2
    log_likelihood = -len(job.ratings) / 2 * (1 + math.log(2 * math.pi * variance))
    sigma2 = state.noise.variance * users.noise.user_levels / used * state.units.unit**2

    if schedule.sweeps_left:
        state = state._replace(schedule=schedule._replace(sweeps_left=schedule.sweeps_left - 1))
    else:
        state = _steer(job, rank.keep_alive(state._replace(schedule=schedule)), users.moments)
    stop_reason = "validation" if state.schedule.sweeps_left == 0 else None
    return Step(state, log_likelihood, sigma2, float(change), stop_reason)


def _steer(job: Job, state: State, user_moments: np.ndarray) -> State:
    """Change the rank, or begin the last sweeps, or neither."""
    errors = state.schedule.errors
    if len(errors) < TRIAL_SWEEPS:
        return state
    resized = rank.adapt(state, user_moments, job.ratings, job.settings.seed)
    falling = errors[-PATIENCE:].min() < (1 - TOLERANCE) * errors[:-PATIENCE].min()
    return resized if falling or resized.rank > state.rank else _finish(job, resized)


def _sweep(job: Job, state: State) -> Sweep:
    predictor = state.predictor()
    predictor.tables  # noqa: B018 (made once here, not once in each thread)
    aside = Aside() if state.schedule.sweeps_left else Aside.of(job)
    return Sweep(predictor, state.noise.variance, aside)


def _finish(job: Job, state: State) -> State:
    if Aside.of(job).share:
        total, count = job.executor.sum(calibrate, _sweep(job, state))["figures"]
        state = state._replace(noise=state.noise._replace(calibration=total / count))
    schedule = state.schedule._replace(sweeps_left=2 + state.schedule.sweeps // 15)
    judge = Learned(state.items, state.item_prior, state.user_prior, state.users, state.noise)
    return state._replace(schedule=schedule, judge=judge)


def _update_users(state: State, sums: Moments) -> State:
    gram = state.design.user_gram
    mean = sums.cross[0] / gram[0, 0]
    users = Population(mean, sums.second / gram[0, 0] - np.outer(mean, mean))
    return state._replace(user_prior=fit_prior(gram, sums, state.user_prior.ridges), users=users)


def _update_items(job: Job, state: State, sums: SweepSums) -> State:
    features, counts = state.design.item_features, job.ratings.summary.item_counts
    precision = np.linalg.inv(state.item_prior.covariance)
    items = Beliefs(*(np.zeros(array.shape) for array in state.items))

    def update(run: tuple[int, int]) -> Moments:
        rows = slice(*run)
        prior_means = features[rows] @ state.item_prior.regression
        given = (sums.messages[rows], sums.linear[rows], prior_means, precision)
        beliefs = messages.update(*given, state.items.weights[rows])
        for whole, part in zip(items, beliefs, strict=True):
            whole[rows] = part
        return Moments.of(beliefs, features[rows])

    parts = threaded_map(update, runs(len(counts), ITEMS_AT_ONCE), job.executor.threads)
    totals = Moments(*map(sum, zip(*parts, strict=True)))  # type: ignore[arg-type]
    prior = fit_prior(features.T @ features, totals, state.item_prior.ridges)
    # An unknown item is most like those that the fewest users rated.
    items.means[-1] = features[counts == counts.min()].mean(axis=0) @ prior.regression
    items.spreads[-1] = pack(prior.covariance)
    return state._replace(items=items, item_prior=prior)


def _update_noise(state: State, sums: SweepSums) -> State:
    """Doubt about a user times doubt about an item, tr(Cᵤ Cᵥ), acts as further noise."""
    items, users, length = state.items, sums.users, triangle(state.rank)
    used = max(users.noise.used, 1)
    doubt = items.spreads[:, :length] @ (users.spread[:length] * trace_weights(state.rank) / used)
    uncorrected = ((1 - items.corrections) * doubt) @ sums.messages[:, -1]
    variance = float(state.noise.variance * users.noise.scale + uncorrected) / used
    variance = max(variance, LEAST_VARIANCE)
    # With n degrees of freedom, E[(Σe²)²] = n (n + 2) E[s⁴], and E[s⁴] / E[s²]² ≈ 1 + 2 / d.
    freedom, squares, fourth = users.noise.erratic
    excess = fourth * freedom / max(squares**2, 1e-100) - 1
    dof = 2 / min(max(float(excess), 2 / MOST_DOF), 2 / LEAST_DOF)
    return state._replace(
        items=items._replace(weights=1 / (variance + items.corrections * doubt)),
        noise=state.noise._replace(variance=variance, dof=dof),
    )
