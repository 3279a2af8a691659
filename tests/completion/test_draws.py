"""Multiple imputations."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtri
from support import low_rank, ratings_of

from ebmc_cli import EbmcError
from ebmc_cli.data.ratings import Covariates, ItemRoles
from ebmc_cli.imputation.draws import Draws


def hide(table, share=0.2):
    """The first column stays whole. Where it is high, three times as much is hidden."""
    probabilities = share * np.where(table[:, :1] > np.median(table[:, 0]), 1.5, 0.5)
    hidden = np.random.default_rng(1).random(table.shape) < probabilities
    hidden[:, 0] = False
    return np.where(hidden, np.nan, table)


def tables(y, count, **options):
    ratings = ratings_of(y)
    draws = Draws(ratings, **options)
    return np.array([draws.draw(number).fill(ratings.block(0, len(y))) for number in range(count)])


def skewed_survey(users, items):
    latent = low_rank(users, items, 2, observed=1)[1]
    return np.digitize(latent / latent.std(axis=0), ndtri([0.03, 0.08, 0.2, 0.5])) + 1.0


def test_draws_keep_a_skewed_surveys_levels_shares_and_correlations():
    table = skewed_survey(5000, 10)
    drawn, levels = tables(y := hide(table), 3), np.arange(1, 6)[:, None, None]
    assert (drawn[:, ~np.isnan(y)] == table[~np.isnan(y)]).all()
    for one in drawn:
        assert np.isin(one, levels).all()
        assert_allclose((one == levels).mean(axis=1), (table == levels).mean(axis=1), atol=0.02)
    pooled = np.mean([np.corrcoef(one.T) for one in drawn], axis=0)
    assert_allclose(pooled, np.corrcoef(table.T), atol=0.03)


def test_each_kind_of_column_keeps_its_kind():
    table = low_rank(2000, 6, 1, observed=1)[1]
    table /= table.std(axis=0)
    table[:, 1], table[:, 2] = np.exp(table[:, 1]) * 1e-3, (40 + 9 * table[:, 2]).round()
    table[:, 3], table[:, 4], table[:, 5] = table[:, 3] > 1, table[:, 4].clip(0), 2020
    (drawn,) = tables(y := hide(table, 0.3), 1)
    assert ((drawn >= np.nanmin(y, axis=0)) & (drawn <= np.nanmax(y, axis=0))).all()
    assert (drawn[:, 2:4] % 1 == 0).all()
    assert np.mean(drawn[np.isnan(y[:, 4]), 4] == 0) == pytest.approx(0.5, abs=0.1)
    assert (np.abs(drawn.mean(axis=0) - table.mean(axis=0)) <= 0.06 * table.std(axis=0)).all()
    assert_allclose(drawn.std(axis=0), table.std(axis=0), rtol=0.15)


def test_draws_vary_as_much_as_the_posterior_of_a_mean():
    """With nothing to predict from, the completed mean has variance σ² (1/given − 1/all)."""
    y = np.random.default_rng(0).normal(size=(200, 2))
    y[50:, 1] = np.nan
    means = tables(y, 100)[:, :, 1].mean(axis=1)
    # Parameters that were held fixed would give a quarter of this.
    assert means.var() == pytest.approx(np.nanvar(y[:, 1]) * (1 / 50 - 1 / 200), rel=0.35)


def test_a_draw_depends_on_its_seed_and_number_alone():
    y = hide(skewed_survey(300, 6))
    ratings, drawn = ratings_of(y), tables(y, 2)
    draw = Draws(ratings).draw(1)
    pieces = [draw.fill(ratings.block(*span), span[0]) for span in ((0, 7), (7, 7), (7, 300))]
    assert_array_equal(np.vstack(pieces), drawn[1])
    assert (drawn[0] != drawn[1]).any()
    assert (tables(y, 1, seed=1) != drawn[0]).any()


def test_empty_rows_are_drawn_jointly_and_follow_the_users_features():
    table = low_rank(2000, 5, 1, observed=1)[1]
    feature = np.repeat([[-0.5], [0.5]], 1000, axis=0)
    table += 3 * feature
    ratings = replace(
        ratings_of(hide(table)), user_covariates=Covariates(feature, np.zeros(1, int))
    )
    empty = ratings.block(0, 2000).select(np.zeros(len(ratings), bool))
    drawn = Draws(ratings).draw(0).fill(empty)
    both = (np.corrcoef(np.hstack([one, feature]).T) for one in (drawn, table))
    assert_allclose(*both, atol=0.1)


@pytest.mark.parametrize(
    "y",
    [
        np.array([[1, np.nan], [np.nan, 2]]),
        np.array([[1.0], [2.5], [4.0]]),
        np.where(np.eye(12), np.nan, 3.0),
        np.column_stack([np.arange(40.0), np.r_[5, np.full(39, np.nan)]]),
        hide(np.tile(np.arange(100.0)[:, None] ** 0.5, 3)),
        low_rank(15, 40, 2)[1],
    ],
)
def test_awkward_tables_get_draws_inside_their_range(y):
    drawn = tables(y, 3)
    assert ((drawn >= np.nanmin(y)) & (drawn <= np.nanmax(y))).all()


def test_too_many_items_are_refused():
    with pytest.raises(EbmcError, match="1,001 are too many"):
        Draws(ratings_of(low_rank(5, 1001, 1)[1]))


def test_a_category_is_drawn_whole_and_follows_the_numbers():
    random = np.random.default_rng(0)
    codes = random.choice(3, 3000, p=[0.6, 0.3, 0.1])
    table = np.column_stack([np.eye(3)[codes], 2.0 * codes + random.normal(size=3000)])
    y = table[:, [0, 3, 1, 2]]
    y[:1000, [0, 2, 3]] = np.nan
    ratings = ratings_of(y)
    draw = Draws(
        replace(ratings, item_roles=ItemRoles(np.array([0, -1, 0, 0]), np.ones(4, bool)))
    ).draw(0)
    drawn = draw.fill(ratings.block(0, 3000))
    pieces = [draw.fill(ratings.block(*span), span[0]) for span in ((0, 1), (1, 3000))]
    assert_array_equal(np.vstack(pieces), drawn)
    drawn = drawn[:, [0, 2, 3, 1]]
    assert (np.sort(drawn[:, :3]) == [0, 0, 1]).all()
    assert_allclose(drawn.mean(axis=0), table.mean(axis=0), atol=0.02)
    assert_allclose(np.corrcoef(drawn.T), np.corrcoef(table.T), atol=0.04)
