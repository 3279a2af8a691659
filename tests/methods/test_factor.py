"""`factor`'s validation set, its doubt, its features and its warm start."""

from types import SimpleNamespace

import numpy as np
import pytest
from support import completed, fit_method, low_rank, ratings_of

from ebmc_cli.methods.aside import Aside
from ebmc_cli.ratings.block import Block
from ebmc_cli.settings import Settings


def aside_of(ratings, seed=0):
    return Aside.of(SimpleNamespace(ratings=ratings, settings=Settings(seed=seed)))


def cells_aside(y, seed=0):
    ratings = ratings_of(y).keyed()
    block = aside_of(ratings, seed).split(ratings.block(0, ratings.n_users))[1]
    return set(
        zip(ratings.users.labels(block.rows()), ratings.items.labels(block.items), strict=True)
    )


def test_a_rating_stays_aside_when_users_and_items_come_and_go():
    y = low_rank(300, 200, 2)[1]
    fewer = y.copy()
    fewer[:40], fewer[:, :30] = np.nan, np.nan
    before = cells_aside(y)
    assert cells_aside(fewer) == {(u, i) for u, i in before if int(u) >= 40 and int(i) >= 30}
    assert len(before & cells_aside(y, seed=1)) < 0.1 * len(before)


def test_the_ratings_set_aside_look_like_coin_tosses():
    chosen = np.zeros((400, 400))
    chosen[*np.array(list(cells_aside(chosen)), int).T] = 1
    assert chosen.mean() == pytest.approx(0.06, abs=0.002)
    # Independent entries have singular values up to 2 √(n p (1 − p)). Any pattern adds to that.
    assert np.linalg.norm(chosen - 0.06, 2) < 1.05 * 2 * np.sqrt(400 * 0.06 * 0.94)


def test_the_judge_has_not_seen_the_ratings_set_aside():
    ratings = ratings_of(low_rank(150, 400, 3, observed=0.15)[1]).keyed()
    fit, users = fit_method(ratings, "factor"), np.arange(150)
    used, aside = aside_of(ratings).split(ratings.rows(users))

    def error(predictor):
        estimate = predictor.user_vectors(used, users) @ predictor.item_vectors.T
        return np.mean((estimate[aside.rows(), aside.items] - aside.values) ** 2)

    assert error(fit.predictor) < 0.85 * error(fit.judge)


def test_intervals_for_the_noiseless_matrix_cover_it():
    truth, y = low_rank(1000, 100, 10)
    ratings = ratings_of(y)
    fit = fit_method(ratings, "factor")
    cells = Block(np.arange(1001) * 100, np.tile(np.arange(100, dtype=np.int32), 1000), y.ravel())
    sd = fit.predictor.spread(ratings.block(0, 1000), cells).sd
    covered = np.mean(np.abs(completed(fit, ratings) - truth).ravel() < 1.645 * sd)
    assert 0.88 < covered < 0.92
