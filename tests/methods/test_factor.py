"""`factor`'s validation split, its intervals, its features and its warm start."""

import pickle
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from support import Recorder, completed, fit_method, low_rank, ratings_of

import ebmc_cli
from ebmc_cli.data.block import Block
from ebmc_cli.data.ratings import Covariates
from ebmc_cli.engine.executor import ThreadExecutor
from ebmc_cli.methods import runner
from ebmc_cli.methods.base import Job, WarmStart
from ebmc_cli.methods.settings import Settings
from ebmc_cli.methods.validation import ValidationSplit


def split_of(ratings, seed=0):
    return ValidationSplit.of(SimpleNamespace(ratings=ratings, settings=Settings(seed=seed)))


def validation_cells(y, seed=0):
    ratings = ratings_of(y).keyed()
    block = split_of(ratings, seed).split(ratings.block(0, ratings.n_users))[1]
    return set(
        zip(ratings.users.labels(block.rows()), ratings.items.labels(block.items), strict=True)
    )


def test_a_rating_stays_in_the_validation_split_when_users_and_items_come_and_go():
    y = low_rank(300, 200, 2)[1]
    fewer = y.copy()
    fewer[:40], fewer[:, :30] = np.nan, np.nan
    before = validation_cells(y)
    assert validation_cells(fewer) == {(u, i) for u, i in before if int(u) >= 40 and int(i) >= 30}
    assert len(before & validation_cells(y, seed=1)) < 0.1 * len(before)


def test_the_validation_split_looks_like_coin_tosses():
    chosen = np.zeros((400, 400))
    chosen[*np.array(list(validation_cells(chosen)), int).T] = 1
    assert chosen.mean() == pytest.approx(0.06, abs=0.002)
    # Independent entries have singular values up to 2 √(n p (1 − p)). Any pattern adds to that.
    assert np.linalg.norm(chosen - 0.06, 2) < 1.05 * 2 * np.sqrt(400 * 0.06 * 0.94)


def test_the_validation_predictor_has_not_seen_the_validation_split():
    ratings = ratings_of(low_rank(150, 400, 3, observed=0.15)[1]).keyed()
    fit, users = fit_method(ratings, "factor"), np.arange(150)
    used, validation = split_of(ratings).split(ratings.rows(users))

    def error(predictor):
        estimate = predictor.user_vectors(used, users) @ predictor.item_vectors.T
        return np.mean((estimate[validation.rows(), validation.items] - validation.values) ** 2)

    assert error(fit.predictor) < 0.85 * error(fit.validation_predictor)


def test_intervals_for_the_noiseless_matrix_cover_it():
    truth, y = low_rank(1000, 100, 10)
    ratings = ratings_of(y)
    fit = fit_method(ratings, "factor")
    cells = Block(np.arange(1001) * 100, np.tile(np.arange(100, dtype=np.int32), 1000), y.ravel())
    sd = fit.predictor.spread(ratings.block(0, 1000), cells).sd
    covered = np.mean(np.abs(completed(fit, ratings) - truth).ravel() < 1.645 * sd)
    assert 0.88 < covered < 0.92


def tagged(seed, n_tags=6):
    """Sparse ratings in which each side's bias and first factor follow from its tags."""
    generator = np.random.default_rng(seed)
    tags = [(generator.random((rows, n_tags)) < 0.3) - 0.3 for rows in (900, 1200)]
    effects = generator.normal(0, 0.5, (2, 2, n_tags))
    (a, u), (b, v) = (effect @ side.T for effect, side in zip(effects, tags, strict=True))
    truth = a[:, None] + b + 2 * np.outer(u, v) + generator.normal(0, 0.3, 1200)
    y = truth + generator.normal(size=truth.shape)
    seen = ~np.isnan(low_rank(900, 1200, 1, observed=0.006, seed=seed)[1])
    return truth, ratings_of(np.where(seen, y, np.nan)), tags


def with_covariates(ratings, user_tags, item_tags):
    covariates = [Covariates(tags, np.zeros(tags.shape[1], int)) for tags in (user_tags, item_tags)]
    return replace(ratings, user_covariates=covariates[0], item_covariates=covariates[1])


def rmse(fit, ratings, truth):
    """Against new ratings with noise of variance 1."""
    return np.sqrt(1 + np.mean((completed(fit, ratings) - truth) ** 2))


def test_real_covariates_gain_and_shuffled_ones_cost_next_to_nothing():
    truth, plain, tags = tagged(0)
    shuffled = [np.random.default_rng(1).permutation(side) for side in tags]
    sets = plain, with_covariates(plain, *tags), with_covariates(plain, *shuffled)
    without, real, useless = (rmse(fit_method(each, "factor"), each, truth) for each in sets)
    assert real < 0.93 * without
    assert useless < 1.003 * without


def test_a_user_with_covariates_and_no_ratings_is_predicted_from_them():
    truth, plain, tags = tagged(0)
    predictor = fit_method(with_covariates(plain, *tags), "factor").predictor
    empty = Block(np.zeros(901, np.int64), np.empty(0, np.int32), np.empty(0))

    def predict(block):
        return predictor.user_vectors(block, np.full(900, -1)) @ predictor.item_vectors[:-1].T

    known, unknown = predict(empty._replace(covariates=tags[0])), predict(empty)
    assert np.mean((known - truth) ** 2) < 0.4 * np.mean((unknown - truth) ** 2)
    terms = predictor.explain(empty._replace(covariates=tags[0]).slice(0, 1), 7)
    assert terms.user_features == pytest.approx(known[0, 7] - unknown[0, 7])


def fit_warm(ratings, earlier, earlier_ratings, seed=0):
    ratings = ratings.keyed()
    start = WarmStart("factor", earlier, earlier_ratings.items.find_all(ratings.items.arrow()))
    with closing(ThreadExecutor(ratings, 2)) as executor:
        settings = Settings("factor", seed=seed)
        return runner.run(Job(ratings, settings, executor, Recorder(), None, start))[1]


def test_warm_starts_on_the_same_ratings_do_not_overfit():
    truth, y = low_rank(500, 700, 8, noise=8, observed=0.05)
    ratings = ratings_of(y)
    fit = fresh = fit_method(ratings, "factor")
    for _ in range(5):
        fit = fit_warm(ratings, fit, ratings)
        assert len(fit.history.log) <= 5
    assert rmse(fit, ratings, truth) < 1.005 * rmse(fresh, ratings, truth)


@pytest.mark.parametrize("change", ["added", "dropped", "narrower", "reordered", "same"])
def test_a_warm_start_copes_with_other_covariates(change):
    truth, plain, tags = tagged(0)
    full = with_covariates(plain, *tags)
    before, after = {
        "added": (plain, full),
        "dropped": (full, plain),
        "same": (full, full),
        "narrower": (with_covariates(plain, *(side[:, :4] for side in tags)), full),
        "reordered": (with_covariates(plain, *(side[:, ::-1] for side in tags)), full),
    }[change]
    warm = fit_warm(after, fit_method(before, "factor"), before)
    assert (len(warm.history.log) == 3) == (change == "same")
    assert rmse(warm, after, truth) < 1.01 * rmse(fit_method(after, "factor"), after, truth)


@pytest.mark.parametrize("cause", ["format 1", "seed", "growth", "scale"])
def test_a_warm_start_that_cannot_be_validated_or_is_far_off_is_a_fresh_fit(cause):
    y = low_rank(200, 150, 2, observed=0.2)[1]
    before, ratings = ratings_of({"growth": y[:120], "scale": 3 * y}.get(cause, y)), ratings_of(y)
    earlier = fit_method(before, "factor", seed=int(cause == "seed"))
    warm = fit_warm(
        ratings, replace(earlier, restart={}) if cause == "format 1" else earlier, before
    )
    assert np.array_equal(
        completed(warm, ratings), completed(fit_method(ratings, "factor"), ratings)
    )


def test_features_that_hardly_vary_do_no_harm_when_they_shift():
    """With every cell observed, only the validation ratings make the counts and patterns differ."""
    truth, y = low_rank(200, 150, 3, observed=1.1)
    left, values, right = np.linalg.svd(y, full_matrices=False)
    oracle = np.linalg.norm((left[:, :3] * values[:3]) @ right[:3] - truth)
    before, ratings = ratings_of(y[:, :-2]), ratings_of(y)
    for fit in (
        fit_method(ratings, "factor"),
        fit_warm(ratings, fit_method(before, "factor"), before),
    ):
        assert np.linalg.norm(completed(fit, ratings) - truth) < 1.04 * oracle


def test_shards_that_sum_the_messages_agree_with_ratings_held_by_item(monkeypatch):
    ratings = ratings_of(low_rank(400, 300, 3, observed=0.1)[1])
    held = completed(fit_method(ratings, "factor"), ratings)
    monkeypatch.setattr("ebmc_cli.methods.factor.update.HELD_RATINGS", 0)
    monkeypatch.setattr("ebmc_cli.methods.factor.sweep.PIECE_CELLS", 2000)
    assert np.abs(completed(fit_method(ratings, "factor"), ratings) - held).max() < 1e-6


def test_single_precision_costs_no_accuracy_and_gives_way_when_the_noise_vanishes(monkeypatch):
    truth, y = low_rank(1000, 250, 4, noise=0, observed=0.1)
    exact, noisy = ratings_of(y), ratings_of(y + np.random.default_rng(1).normal(size=y.shape))
    assert np.std(completed(fit_method(exact, "factor"), exact) - truth) < 0.02
    single = completed(fit_method(noisy, "factor"), noisy)
    monkeypatch.setattr("ebmc_cli.methods.factor.fit.SINGLE_RATINGS", np.inf)
    assert 0 < np.std(completed(fit_method(noisy, "factor"), noisy) - single) < 1e-3


def test_tasks_that_travel_as_pickles_give_the_same_bits(monkeypatch):
    ratings = ratings_of(low_rank(400, 600, 3, observed=0.1)[1])
    local, run = completed(fit_method(ratings, "factor"), ratings), ThreadExecutor.map
    monkeypatch.setattr(
        ThreadExecutor, "map", lambda self, *work: run(self, *pickle.loads(pickle.dumps(work)))
    )
    assert np.array_equal(completed(fit_method(ratings, "factor"), ratings), local)


def test_a_saved_model_starts_as_warm_as_one_in_memory(tmp_path):
    y = low_rank(300, 200, 3, observed=0.15)[1]
    earlier = ebmc_cli.fit(y[:-2, :-1], method="factor")
    earlier.save(tmp_path / "model")
    kept, opened = (
        ebmc_cli.fit(y, warm_start=m) for m in (earlier, ebmc_cli.load(tmp_path / "model"))
    )
    assert opened.iterations == 3
    assert np.array_equal(opened.complete(), kept.complete())


def test_the_rank_grows_while_faint_factors_are_all_alike(monkeypatch):
    monkeypatch.setattr("ebmc_cli.methods.factor.start.first_rank", lambda ratings: 8)
    _, y = low_rank(2000, 600, 16, noise=60, observed=0.1, seed=1)
    assert fit_method(ratings_of(y), "factor").details["rank"] > 8
