"""What a model answers through the Python API."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from support import low_rank

import ebmc_cli
from ebmc_cli.api.model import contents
from ebmc_cli.engine.top import best
from ebmc_cli.methods.student import half_widths

Y = np.clip(low_rank(200, 50, 3)[1], -3, 3)


@pytest.fixture(scope="module", params=["paper", "full", "factor"])
def model(request):
    return ebmc_cli.fit(Y, method=request.param)


def figures(rows):
    return [[row["prediction"], row["lower"], row["upper"]] for row in rows]


def test_a_users_list_is_the_best_of_the_unrated_row(model):
    found, row = model.predict(7, top=4), model.complete()[7]
    assert_allclose([p.prediction for p in found], np.sort(row[np.isnan(Y[7])])[::-1][:4])
    assert_allclose([p.prediction for p in found], row[[int(p.item) for p in found]])
    assert all(p.lower < p.prediction <= p.upper for p in found)
    assert len(model.predict(7, top=999)) == np.isnan(Y[7]).sum()


def test_every_way_of_asking_gives_the_same(model):
    expected = [vars(p) for p in model.predict(7)]
    everyone = pa.concat_tables(model.predict_all(top=10)).to_pylist()
    pairs = pa.table({"user": [7] * 10, "item": [row["item"] for row in expected]})
    for rows in (
        [row for row in everyone if row["user"] == "7"],
        model.predict_pairs(pairs).to_pylist(),
        model.predict_new(Y[7:8]).to_pylist(),
        [vars(model.predict(7, row["item"])[0]) for row in expected],
    ):
        assert [row["item"] for row in rows] == [row["item"] for row in expected]
        assert_allclose(figures(rows), figures(expected), atol=1e-10)


def test_unknown_users_and_items_get_the_prior_and_are_counted(model):
    pairs = pa.table({"user": ["x", "3", "x", "3"], "item": ["2", "y", "y", "2"]})
    with pytest.warns(UserWarning, match="3 of 4 pairs"):
        rows = model.predict_pairs(pairs).to_pylist()
    assert np.isfinite(figures(rows)).all()
    assert abs(rows[0]["prediction"]) < 0.5
    assert rows[0]["upper"] - rows[0]["lower"] > rows[3]["upper"] - rows[3]["lower"]


def test_an_explanation_adds_up_to_the_prediction(model):
    for item in range(50):
        found = model.explain(7, item)
        terms = [one.contribution for one in found.contributions]
        total = found.item_mean + sum(terms) + found.pattern + found.clipping
        assert total == pytest.approx(model.predict(7, item)[0].prediction, abs=1e-9)
    assert {int(one.item): one.rating for one in found.contributions} == {
        item: rating for item, rating in enumerate(Y[7]) if not np.isnan(rating)
    }


def test_a_contribution_is_what_the_rating_changes(model):
    target = int(np.flatnonzero(np.isnan(Y[7]))[0])
    found = model.explain(7, target)
    largest = found.contributions[0]
    neutral = Y[7:8].copy()
    neutral[0, int(largest.item)] = model.explain(7, largest.item).item_mean
    change = found.prediction - model.predict_new(neutral, target)["prediction"][0].as_py()
    # In `factor` the user's noise level moves a little as well.
    assert change == pytest.approx(
        largest.contribution, rel=0.1 if model.method == "factor" else 1e-9
    )


def test_similar_items_are_the_largest_correlations(model):
    covariance = model.covariance()
    correlations = covariance[4] / np.sqrt(np.diag(covariance) * covariance[4, 4])
    found = model.similar(4, top=5)
    assert [int(one.item) for one in found] == np.argsort(-correlations)[1:6].tolist()
    assert_allclose([one.correlation for one in found], np.sort(correlations)[::-1][1:6])


def test_only_the_papers_methods_leave_the_scale(model):
    assert (np.abs(model.complete()).max() > 3) == (model.method == "paper")


def test_the_papers_interval_is_the_gaussian_conditional():
    model = ebmc_cli.fit(Y, method="paper")
    predictor, seen = contents(model).predictor, ~np.isnan(Y[7])
    k, (found,) = predictor.signal + np.diag(predictor.noise), model.predict(7, top=1, level=0.8)
    j = int(found.item)
    variance = k[j, j] - k[j, seen] @ np.linalg.solve(k[seen][:, seen], k[seen, j])
    assert_allclose(
        (found.lower, found.upper), stats.norm.interval(0.8, found.prediction, variance**0.5)
    )


@pytest.mark.parametrize("level", [0.01, 0.5, 0.9, 0.99, 0.9999])
def test_quantiles_match_scipy(level):
    dof = np.array([3, 8.5, 3, 26, 26, 1000, 1e5, np.inf, np.inf])
    assert_allclose(half_widths(level, dof), stats.t.ppf((1 + level) / 2, dof), rtol=1e-5)


def test_every_kind_of_source_gives_the_same_model():
    users, items = np.nonzero(~np.isnan(Y))
    columns = {"rating": Y[users, items], "item": items, "user": users}
    expected = ebmc_cli.fit(Y).complete()
    matrix = sparse.coo_array((columns["rating"], (users, items)))
    for source in (pa.table(columns), pd.DataFrame(columns).sample(frac=1, random_state=0), matrix):
        assert np.array_equal(ebmc_cli.fit(source).complete(), expected)


@pytest.mark.parametrize(("width", "top"), [(7, 3), (50, 1), (100, 10), (1003, 5), (20_011, 10)])
def test_the_best_of_a_wide_row_are_those_of_a_full_sort(width, top):
    generator = np.random.default_rng(0)
    scores = generator.normal(size=(40, 6)) @ generator.normal(size=(6, width))
    found = best(scores, top).items.reshape(40, top)
    assert np.array_equal(found, np.argsort(-scores)[:, :top])


def test_the_level_zero_has_no_sign(ebmc):
    values = low_rank(200, 6, 2, observed=0.8)[1].clip(-1, 1).round()
    ebmc_cli.fit(np.where(values == 0, -0.0, values)).save("model")
    words = "predict -m model --user 1 --item 1 --probabilities --format json"
    (row,) = ebmc(*words.split()).json
    assert [name for name in row if name.startswith("p_")] == ["p_-1", "p_0", "p_1"]
