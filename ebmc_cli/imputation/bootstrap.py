"""The doubt about μ and K: a normal model, fitted to a bootstrap sample of the users.

That is how Amelia does it (Honaker and King, 2010). The fit is `full`'s, with the assumptions that
help a prediction and bias an inference taken out: rows are normal, so that μ and K are the mean and
the covariance; no item's mean is drawn toward the others; and the prior on K is weak.
"""

from contextlib import closing

import numpy as np

from ebmc_cli.data.block import offsets
from ebmc_cli.data.columns import Scales
from ebmc_cli.data.ids import IdTable
from ebmc_cli.data.ratings import Ratings
from ebmc_cli.data.storage import Spool, Workspace
from ebmc_cli.engine.executor import ThreadExecutor
from ebmc_cli.methods import moments
from ebmc_cli.methods.base import Job
from ebmc_cli.methods.full import covariates
from ebmc_cli.methods.full.acceleration import Past
from ebmc_cli.methods.full.fit import fit_from
from ebmc_cli.methods.full.predictor import StudentPredictor
from ebmc_cli.methods.full.prior import CovariancePrior
from ebmc_cli.methods.full.state import FullState, Point, PriorSchedule
from ebmc_cli.methods.settings import Settings
from ebmc_cli.reporting import Reporter

# Rubin's rules are exact only if the model is. Where a residual's variance changes along the scale,
# a bootstrap of full size leaves a slope's interval too narrow. One of this share of the users
# raises the parameters' variance by half, unless K would then have too few for each item.
SAMPLE_SHARE, USERS_PER_ITEM = 2 / 3, 15
# The fit must end well within its sampling error: when two iterations gain this much for each item.
NEGLIGIBLE_GAIN = 0.02
# The prior weighs as much as one user for each item, and fades once a typical pair of items has
# this many times that number of raters. It is there only to keep K well determined.
ENOUGH_RATERS = 2


class Unfinished(Reporter):
    """The fit's one warning is that it did not converge, and its advice does not apply here."""

    def __init__(self, reporter: Reporter) -> None:
        self._reporter = reporter

    def warn(self, message: str) -> None:
        self._reporter.warn(
            "A draw's fit did not converge, so the draws may vary too little. Leave out the "
            "items that few users answered."
        )


def resample(ratings: Ratings, generator: np.random.Generator, workspace: Workspace) -> Ratings:
    """Users drawn with replacement. An item that would have no rating keeps one of its raters."""
    n_users = ratings.n_users
    size = min(max(round(SAMPLE_SHARE * n_users), USERS_PER_ITEM * ratings.n_items), n_users)
    times = np.bincount(generator.integers(n_users, size=size), minlength=n_users)
    rated, raters = np.zeros(ratings.n_items, bool), np.zeros(ratings.n_items, np.int64)
    for start, stop in ratings.spans():
        block = ratings.block(start, stop)
        users = start + block.rows()
        rated[block.items[times[users] > 0]] = True
        raters[block.items] = users
    times[raters[~rated]] = 1

    columns, values = Spool(np.int32, workspace), Spool(np.float64, workspace)
    for start, stop in ratings.spans():
        block = ratings.block(start, stop).take(
            np.repeat(np.arange(stop - start), times[start:stop])
        )
        columns.append(block.items)
        values.append(block.values)
    users, features = np.repeat(np.arange(n_users), times), ratings.user_covariates
    return Ratings(
        IdTable.of_numbers(np.arange(len(users))),
        ratings.items,
        offsets(np.diff(ratings.indptr)[users]),
        columns.finish(),
        values.finish(),
        user_covariates=features._replace(values=features.values[users]) if features else None,
    )


def fit_normal(
    ratings: Ratings, scales: Scales, threads: int, reporter: Reporter
) -> StudentPredictor:
    tolerance = NEGLIGIBLE_GAIN * ratings.n_items / len(ratings)
    with closing(ThreadExecutor(ratings, threads)) as executor:
        job = Job(ratings, Settings("full"), executor, Unfinished(reporter))
        predictor = fit_from(job, lambda: _first_state(job, scales), tolerance).predictor
    assert isinstance(predictor, StudentPredictor)
    return predictor


def _first_state(job: Job, scales: Scales) -> FullState:
    rough, effects = moments.estimate(job, scales), None
    if job.ratings.user_covariates:
        effects = covariates.estimate(job, scales.centred_on(rough.means), rough.matrix)
    point = Point(rough.means, np.log(rough.specific), rough.matrix)
    n_items = job.ratings.n_items
    weight = n_items * min(1, ENOUGH_RATERS * n_items / float(np.median(rough.raters).clip(1)))
    prior = CovariancePrior(rough.rank, weight, dof=np.inf, pseudo_count=1.0)
    return FullState(rough, point, prior, PriorSchedule(next_choice=0), Past.none(), effects)
