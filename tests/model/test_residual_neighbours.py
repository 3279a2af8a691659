"""Residual neighbours by items, features and time, and cold-start items."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import nnls
from support import shop

import ebmc_cli
from ebmc_cli.api.model import contents
from ebmc_cli.data import encoding
from ebmc_cli.data.block import Block, grid, offsets
from ebmc_cli.data.features import Tags
from ebmc_cli.stages.residual_neighbours.fit import select_terms
from ebmc_cli.stages.residual_neighbours.similarities import ItemSimilarity, Timeline

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RATINGS, ITEMS = shop(users=600, items=240)
TEST = RATINGS.sample(frac=0.2, random_state=0)
TRAIN = RATINGS.drop(TEST.index)
COLD = [5, 17, 100]
USERS = pd.DataFrame({"user": range(603), "plan": ["basic", "plus", "pro"] * 201})
SEEDS = st.integers(0, 2**32 - 1)


def rmse(train=TRAIN, test=TEST, **options):
    return ebmc_cli.evaluate(train, test=test, **options).rmse


@pytest.fixture(scope="module", params=["factor", "full"])
def model(request, tmp_path_factory):
    """Saved and opened again, with everything on. Users on the pro plan rate higher."""
    ratings = RATINGS[
        ~RATINGS.item.isin(COLD) & (RATINGS.item < (240 if request.param == "factor" else 108))
    ]
    ratings = ratings.assign(rating=ratings.rating + (ratings.user % 3 == 2))
    folder = tmp_path_factory.mktemp("neighbours") / "model"
    options = {"item_features": ITEMS, "user_features": USERS, "use_time": True}
    fresh = ebmc_cli.fit(
        ratings, method=request.param, output=folder, predictions="none", **options
    )
    opened = ebmc_cli.load(folder)
    assert opened.predict([7, 602], [3, 5], at=1.6e9) == fresh.predict([7, 602], [3, 5], at=1.6e9)
    return opened


@given(SEEDS, st.sampled_from([1.0, 50.0, 1e6]))
def test_the_time_kernel_is_the_double_sum(seed, span):
    generator = np.random.default_rng(seed)

    def block():
        starts = offsets(generator.integers(0, 40, 5))
        times = np.where(
            generator.random(starts[-1]) < 0.1, -np.inf, generator.integers(-300, 300, starts[-1])
        )
        return Block(
            starts, np.zeros(starts[-1], np.int32), generator.normal(size=starts[-1]), times
        )

    residuals, targets = block(), block()
    with np.errstate(invalid="ignore"):
        weights = np.nan_to_num(np.exp(-np.abs(targets.times[:, None] - residuals.times) / span))
    weights *= targets.rows()[:, None] == residuals.rows()
    found = Timeline.of(residuals, targets).at_cells(span)
    assert_allclose(found, [weights @ residuals.values, weights.sum(axis=1)], atol=1e-10)


@given(SEEDS)
def test_tags_have_the_similarity_of_their_squared_cosine(seed):
    generator = np.random.default_rng(seed)
    table = generator.random((12, 6)) < 0.4
    table[0, :2] = True
    column = Tags(
        "tags",
        "",
        offsets(table.sum(axis=1)),
        np.nonzero(table)[1].astype(np.int32),
        pa.array(list("abcdef")),
    )
    similarity = ItemSimilarity(
        *encoding.links(encoding.design(column, np.arange(12), 12, 0), True), by_item=False
    )
    unit = table / np.sqrt(table.sum(axis=1, keepdims=True).clip(1))
    expected, residuals = (
        (unit @ unit.T) ** 2,
        grid(1, np.arange(12)).with_values(generator.normal(size=12)),
    )
    sums = [expected @ residuals.values, expected.sum(axis=1)]
    assert_allclose(similarity.at_cells(residuals, residuals), sums, atol=1e-5)
    assert_allclose(np.squeeze(similarity.for_all(residuals, 12)), sums, atol=1e-5)
    assert_allclose(similarity.weights(residuals, 0), expected[0], atol=1e-6)


def test_the_weights_are_non_negative_least_squares():
    generator = np.random.default_rng(0)
    terms = generator.normal(size=(2000, 4))
    table = np.column_stack([terms, terms @ [0.5, -0.5, 0.2, 0] + generator.normal(size=2000)])
    betas, left = select_terms(table.T @ table, np.full(4, 4 / 2000), np.ones(4, bool))
    expected, error = nnls(terms[:, :3], table[:, -1])
    assert_allclose(betas, [*expected, 0], atol=1e-7)
    assert left == pytest.approx(error**2 / np.sum(table[:, -1] ** 2))


def test_each_term_lowers_the_error_and_intervals_hold(monkeypatch):
    found = ebmc_cli.evaluate(TRAIN, test=TEST, item_features=ITEMS, use_time=True)
    neighbours, features = rmse(), rmse(item_features=ITEMS)
    monkeypatch.setattr("ebmc_cli.model.fitting.fit_neighbours", lambda *_: None)
    assert found.rmse < 0.95 * features
    assert features < neighbours < 0.98 * rmse()
    assert 0.88 < found.coverage_90 < 0.95  # five levels, and intervals cut at their ends


def test_shuffled_features_and_times_cost_next_to_nothing():
    generator = np.random.default_rng(1)
    items, users = (
        t.assign(**{t.columns[0]: generator.permutation(t.iloc[:, 0])}) for t in (ITEMS, USERS)
    )
    train, test = (
        part.assign(timestamp=generator.permutation(part.timestamp)) for part in (TRAIN, TEST)
    )
    assert (
        rmse(train, test, item_features=items, user_features=users, use_time=True) < 1.002 * rmse()
    )


@pytest.mark.parametrize("method", ["factor", "full"])
def test_features_predict_items_that_nobody_rated(method):
    some = RATINGS[RATINGS.item < 100]
    split = some[some.item % 10 > 0], some[some.item % 10 == 0]
    assert rmse(*split, method=method, item_features=ITEMS) < 0.92 * rmse(*split, method=method)


def test_cold_items_get_real_predictions_with_wider_intervals(model):
    found = model.predict(7, COLD)
    assert np.array_equal(
        np.argsort([row.prediction for row in found]), np.argsort(ITEMS.year[COLD])
    )
    assert [row.name for row in found] == ITEMS.title[COLD].tolist()
    assert model.predict(7, found[0].name) == found[:1]
    frame = model.to_frame(model.predict([7, 600, 602], range(40), level=0.5))
    widths = (frame.upper - frame.lower).groupby([frame.user == 7, frame.item.isin(COLD)]).mean()
    assert widths[True, False] < min(widths[True, True], widths[False, False])
    means = frame.groupby("user").prediction.mean()
    assert means[602] - means[600] == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("timed", [False, True])
def test_every_kind_of_query_agrees_and_explanations_add_up(model, timed):
    at = int(RATINGS.timestamp[RATINGS.user == 7].iloc[0]) if timed else None
    listed = model.predict(7, top=3, at=at)
    items = [row.item for row in listed] + ["5"]
    expected = [row.prediction for row in model.predict(7, items, at=at)]
    assert_allclose([row.prediction for row in listed], expected[:3])
    pairs = pd.DataFrame({"user": 7, "item": items} | ({"timestamp": at} if timed else {}))
    assert_allclose(model.predict_pairs(pairs)["prediction"], expected)
    for item, prediction in zip(items, expected, strict=True):
        found = model.explain(7, item, at=at)
        total = found.item_mean + sum(one.contribution for one in found.contributions)
        assert total + found.pattern + found.clipping == pytest.approx(prediction)
        assert ("time" in found.likeness) == timed


def test_a_new_user_needs_no_refit():
    model, own = ebmc_cli.fit(TRAIN, item_features=ITEMS, use_time=True), TRAIN[TRAIN.user == 7]
    at = int(own.timestamp.iloc[0])
    expected = [row.prediction for row in model.predict(7, at=at)]
    assert_allclose(model.predict_new(own.assign(user="x"), at=at)["prediction"], expected)
    assert expected != [row.prediction for row in model.predict(7)]


def test_disk_and_threads_give_the_same_model():
    options = {"item_features": ITEMS, "user_features": USERS, "use_time": True}
    one, other = (
        contents(ebmc_cli.fit(TRAIN, **options, **more))
        for more in ({"threads": 1}, {"threads": 3, "memory_limit": 70_000})
    )
    for name, part in one.parts.items():
        for key, array in part.arrays().items():
            assert np.array_equal(array, other.parts[name].arrays()[key]), (name, key)


def test_an_option_is_never_dropped_in_silence(ebmc):
    few = RATINGS[RATINGS.item < 12]
    few.to_csv("timed.csv", index=False)
    few.drop(columns="timestamp").to_csv("plain.csv", index=False)
    ITEMS.to_csv("items.csv", index=False)
    ITEMS.assign(item=ITEMS.item.map("sku{}".format)).to_csv("skus.csv", index=False)
    ITEMS[["item", "title"]].to_csv("titles.csv", index=False)
    for words, status, said in (
        ("fit timed.csv", 0, "unless you add --use-time"),
        ("fit timed.csv --use-time", 0, "--use-time changes nothing"),
        ("fit plain.csv --use-time", 2, "have none"),
        ("fit timed.csv --use-time --method svt", 2, "does not apply"),
        ("fit plain.csv --item-features items.csv --method paper", 2, "does not apply"),
        (
            "fit plain.csv --item-features skus.csv",
            2,
            "'sku2', and none is among the items, such as '0'",
        ),
        ("fit plain.csv --item-features titles.csv", 0, "no column of numbers"),
        ("predict --all -o titles.csv", 2, "fitted on a file named titles.csv"),
        ("evaluate plain.csv --item-features items.csv -o items.csv", 2, "is an input"),
        (
            "compare plain.csv --item-features items.csv --methods auto,paper",
            0,
            "not apply to paper",
        ),
    ):
        assert ebmc(*words.split(), status=status).err.count(said) == 1, words
