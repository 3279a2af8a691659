"""`full` with features of the users."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import Recorder, completed, fit_method, low_rank, ratings_of

from ebmc_cli.data.ratings import Covariates
from ebmc_cli.engine.executor import ThreadExecutor
from ebmc_cli.methods import runner
from ebmc_cli.methods.base import Job
from ebmc_cli.methods.checkpoint import Checkpoint
from ebmc_cli.methods.settings import Settings

USERS, ITEMS = 1200, 20


@pytest.fixture(scope="module")
def problem():
    """A number and a category of four kinds move the ratings. Another number does not."""
    generator = np.random.default_rng(0)
    kinds = generator.integers(4, size=USERS)
    values = np.column_stack([generator.normal(size=(USERS, 2)), np.eye(4)[kinds]])
    values -= values.mean(axis=0)
    shifts = values @ (generator.normal(size=(6, ITEMS)) * np.c_[[0.7, 0, 1, 1, 1, 1]])
    truth, y = low_rank(USERS, ITEMS, 2, observed=0.3)
    # One kind of user alone rates the last item, which the average information knows nothing of.
    y[(kinds > 0) & (np.isfinite(y).sum(axis=1) > 1), -1] = np.nan
    return (
        truth + shifts,
        ratings_of(y + shifts),
        Covariates(values, np.array([0, 1, 2, 2, 2, 2])),
        shifts,
    )


def test_features_help_and_place_a_user_with_no_ratings(problem):
    truth, plain, covariates, shifts = problem
    ratings = replace(plain, user_covariates=covariates)
    fit = fit_method(ratings, "full")
    errors = [
        np.std((completed(*pair) - truth)[:, :-1])
        for pair in ((fit, ratings), (fit_method(plain, "full"), plain))
    ]
    assert errors[0] < 0.8 * errors[1]
    assert not fit.predictor.effects[:, 1].any()

    block = ratings.block(0, USERS)
    empty = block.select(np.zeros(len(ratings), bool))
    guess = fit.predictor.user_vectors(empty, np.full(USERS, -1)) @ fit.predictor.item_vectors.T
    assert np.std(guess[:, :-2] - shifts[:, :-1]) < 0.25 * np.std(shifts)

    terms = fit.predictor.explain(block.slice(3, 4), 5)
    total = terms.item_mean + terms.user_features + terms.per_rating.sum()
    assert total == pytest.approx(completed(fit, ratings)[3, 5])


def test_shuffled_features_change_nothing(problem):
    _, plain, covariates, _ = problem
    shuffled = covariates._replace(values=np.random.default_rng(0).permutation(covariates.values))
    ratings, reporter = replace(plain, user_covariates=shuffled), Recorder()
    fit = fit_method(ratings, "full", reporter)
    assert_allclose(completed(fit, ratings), completed(fit_method(plain, "full"), plain))
    assert "no weight" in reporter.notes[0]


def test_a_fit_with_features_and_own_scales_resumes_to_the_same_bits(problem, tmp_path):
    _, plain, covariates, _ = problem
    values = plain.values * np.where(plain.columns == 0, 100, 1)
    ratings = replace(plain, values=values, user_covariates=covariates).keyed()

    def run(max_iter, resume):
        saver = Checkpoint(tmp_path / "state", ratings, Settings("full"), 0, resume)
        settings = Settings("full", max_iter)
        return runner.run(Job(ratings, settings, ThreadExecutor(ratings, 1), Recorder(), saver))[1]

    whole = run(None, False)
    run(3, False)
    resumed = run(None, True)
    assert whole.predictor.ranges is not None
    assert (completed(resumed, ratings) == completed(whole, ratings)).all()
