"""Discrete scales, and the probability of each level."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from support import Recorder, fit_method, low_rank, ratings_of

from ebmc_cli.data.block import grid
from ebmc_cli.engine.executor import ThreadExecutor
from ebmc_cli.methods import student
from ebmc_cli.methods.base import Job
from ebmc_cli.methods.predictor import Users
from ebmc_cli.methods.settings import Settings
from ebmc_cli.stages.ordinal.fit import RIDGE, fit_ordinal, maximise, plain_ordinal
from ebmc_cli.stages.ordinal.model import TERMS


def answers(users=600, items=30):
    latent = low_rank(users, items, 2, observed=1)[1]
    return np.digitize(latent, [-2, -0.7, 0.7, 2]) + 1.0


def hide(table):
    hidden = np.random.default_rng(5).random(table.shape) < 0.3
    return np.where(hidden & ~hidden.all(axis=1, keepdims=True), np.nan, table)


def predict(y, method="full"):
    """The learned and the plain probabilities at every cell, the predictions and their spread."""
    ratings = ratings_of(y).keyed()
    fit, block = fit_method(ratings, method), ratings.block(0, len(y))
    job = Job(ratings, Settings(method), ThreadExecutor(ratings, 1), Recorder())
    cells = grid(len(y), np.arange(y.shape[1]))
    scored = cells.with_values(fit.predictor.at(Users(block, np.arange(len(y))), cells))
    spread = fit.predictor.spread(block, scored)
    both = fit_ordinal(job, fit.validation_predictor or fit.predictor), plain_ordinal(ratings)
    assert all(levels.is_sound() for levels in both)
    return *(levels.probabilities(block, scored, spread) for levels in both), scored.values, spread


def log_loss(probabilities, table, y):
    return -np.log(probabilities.of(table.ravel()))[np.isnan(y).ravel()].mean()


def test_students_distribution_is_scipys():
    t, dof = np.r_[-np.inf, -30:30:601j, np.inf], np.c_[[3, 7.5, 100, np.inf]]
    assert_allclose(student.cdf(t, dof), stats.t.cdf(t, dof), atol=2e-5)


def test_plain_probabilities_are_the_binned_predictive_distribution():
    _, plain, means, spread = predict(hide(answers()))
    cuts = np.c_[[-np.inf, 1.5, 2.5, 3.5, 4.5, np.inf]]
    expected = np.diff(stats.t.cdf(cuts, spread.dof, means, spread.scale), axis=0).T
    assert_allclose(plain.probabilities, expected, atol=1e-4)
    assert np.mean(plain.median(means) == means.round().clip(1, 5)) > 0.999


@pytest.mark.parametrize("method", ["full", "factor"])
def test_habits_are_learned_and_cost_nothing_where_there_are_none(method):
    table = answers()
    learned, plain, *_ = predict(y := hide(table), method)
    assert log_loss(learned, table, y) < log_loss(plain, table, y) + 0.005
    # Half of the users answer only with the ends and the middle.
    table[::2] = np.choose(table[::2].astype(int) - 1, [1, 1, 3, 5, 5])
    learned, plain, *_ = predict(y := hide(table), method)
    assert log_loss(learned, table, y) < log_loss(plain, table, y) - 0.2
    assert_allclose(learned.probabilities.sum(axis=1), 1)


def test_each_column_has_its_own_levels_or_none():
    table = answers(items=6)
    table[:, 0], table[:, 1] = table[:, 0] > 3, 100 * table[:, 1] + np.linspace(0, 1, len(table))
    table[:, 2] = 7
    learned, _, means, _ = predict(hide(table))
    medians = learned.median(means).reshape(table.shape)
    assert [set(medians[:, at]) for at in (0, 2)] == [{0, 1}, {7}]
    assert set(medians[:, 3:].ravel()) == {1, 2, 3, 4, 5}
    assert (medians[:, 1] == means[1::6]).all()
    assert_allclose(learned.probabilities.sum(axis=1)[:6], [1, 0, 1, 1, 1, 1])


@pytest.mark.parametrize("y", [low_rank(50, 10, 2)[1], low_rank(4, 3, 1)[1]])
def test_measurements_have_no_levels(y):
    assert plain_ordinal(ratings_of(y)) is None


def test_one_level_is_certain():
    assert (predict(hide(np.ones((40, 6))))[0].probabilities == 1).all()


def test_the_weights_are_those_of_a_general_optimiser():
    generator = np.random.default_rng(0)
    terms = generator.normal(size=(TERMS, 4, 300))
    chosen = np.eye(4)[(terms[1] + generator.gumbel(size=(4, 300))).argmax(axis=0)].T

    def loss(weights):
        logs = special.log_softmax(np.tensordot(weights, terms, 1), axis=0)
        return RIDGE / 2 * np.sum((weights - np.eye(TERMS)[0]) ** 2) - np.sum(logs * chosen)

    expected = optimize.minimize(loss, np.zeros(TERMS)).x
    assert_allclose(maximise(terms, np.ones((4, 300), bool), chosen), expected, atol=0.01)
