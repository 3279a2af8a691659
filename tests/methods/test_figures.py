"""What a fit reports beside its predictions: Σ, correlations, and the uncertainty of M."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import Recorder, completed, fit_method, low_rank, ratings_of

from ebmc_cli.engine.executor import ThreadExecutor
from ebmc_cli.methods.base import Job
from ebmc_cli.methods.independence import screened
from ebmc_cli.methods.settings import Settings


def screen(y, method):
    ratings, reporter = ratings_of(y).keyed(), Recorder()
    job = Job(ratings, Settings(method), ThreadExecutor(ratings, 1), reporter)
    return screened(job, fit_method(ratings, method)).predictor, ratings, reporter.warnings


def noise(shape, observed, seed=0):
    generator = np.random.default_rng(seed)
    answers = generator.choice(5, shape, p=[0.05, 0.1, 0.15, 0.3, 0.4]) + 1.0
    return np.where(generator.random(shape) < observed, answers, np.nan)


@pytest.mark.parametrize(
    ("method", "shape", "observed"),
    [
        ("full", (1000, 25), 0.85),
        ("full", (150, 8), 0.6),
        ("factor", (1000, 25), 0.85),
    ],
)
def test_independent_answers_show_no_correlation(method, shape, observed):
    predictor, ratings, warnings = screen(noise(shape, observed), method)
    items = np.arange(shape[1])
    assert "share nothing" in warnings[0]
    assert not predictor.item_covariance.correlations(items).any()
    assert np.abs(predictor.rating_correlations(items, ratings) - np.eye(len(items))).max() < 0.15


@pytest.mark.parametrize(
    ("method", "y"),
    [
        ("full", low_rank(100, 8, 1, noise=3, observed=0.8)[1]),
        ("factor", low_rank(300, 400, 2, observed=0.05)[1]),
    ],
)
def test_faint_structure_is_not_called_noise(method, y):
    predictor, _, warnings = screen(y, method)
    assert not warnings
    assert predictor.item_covariance.variances().any()


def test_an_unrelated_item_correlates_with_nothing_in_sigma():
    truth, y = low_rank(1000, 12, 2, observed=0.8)
    y[:, 0] = np.random.default_rng(1).normal(size=len(y))
    sigma = fit_method(ratings_of(y), "full").predictor.item_covariance
    assert not sigma.correlations(np.array([0]))[0, 1:].any()
    assert_allclose(sigma.matrix[1:, 1:], np.cov(truth.T)[1:, 1:], atol=0.3)


@pytest.mark.parametrize("method", ["full", "factor", "paper", "soft-impute"])
def test_rating_correlations_are_close_to_pearsons(method):
    y = low_rank(1500, 15, 2, observed=0.8)[1] + 3
    ratings, items = ratings_of(y), np.array([4, 0, 4])
    found = fit_method(ratings, method).predictor.rating_correlations(items, ratings)
    assert_allclose(found, pd.DataFrame(y).corr().to_numpy()[items], atol=0.1)


def test_intervals_for_the_noiseless_matrix_hold_at_table_1():
    truth, y = low_rank(1000, 100, 10)
    ratings = ratings_of(y)
    fit, every = fit_method(ratings, "full"), ratings_of(truth).block(0, 1000)
    sd = fit.predictor.spread(ratings.block(0, 1000), every).sd.reshape(y.shape)
    covered = np.abs(completed(fit, ratings) - truth) < 1.645 * sd
    assert 0.88 < covered[np.isnan(y)].mean() < 0.92
    assert 0.88 < covered[~np.isnan(y)].mean() < 0.92


def test_leaving_out_in_closed_form_is_the_same_as_leaving_out(each_kernel):
    sizes = np.random.default_rng(0).gamma(3, size=(200, 1))
    ratings = ratings_of(low_rank(200, 10, 2)[1] * sizes)
    predictor, row = fit_method(ratings, "full").predictor, ratings.block(0, 1)
    means, spread = predictor.left_out(row)
    for at in range(len(means)):
        rest, one = (row.select((np.arange(len(means)) == at) == side) for side in (False, True))
        vector = predictor.user_vectors(rest, np.zeros(1))[0]
        assert means[at] == pytest.approx(vector @ predictor.item_vectors[one.items[0]])
        assert_allclose([spread.scale[[at]], spread.dof[[at]]], predictor.spread(rest, one)[:2])
