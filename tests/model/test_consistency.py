"""Features, titles and options work alike in every function that takes them."""

import numpy as np
import pandas as pd
import pytest
from support import SAMPLE

import ebmc_cli

ITEMS = SAMPLE.with_name("items.csv")


@pytest.fixture(scope="module")
def model():
    return ebmc_cli.fit(SAMPLE, item_names=ITEMS)


@pytest.fixture(scope="module")
def featured():
    """The true ratings, the observed ones, and a user feature that nearly determines them."""
    generator = np.random.default_rng(0)
    feature = generator.normal(size=(800, 1))
    truth = feature * generator.normal(size=15) + 0.5 * generator.normal(size=(800, 15))
    given = pd.DataFrame(np.where(generator.random(truth.shape) < 0.3, truth, np.nan))
    features = pd.DataFrame({"user": range(800), "trait": feature[:, 0]})
    return truth, given.add_prefix("q").rename_axis("user"), features


@pytest.mark.parametrize("method", ["full", "factor"])
def test_absent_user_features_are_integrated_out(featured, method):
    truth, given, features = featured
    errors, coverages = [], []
    for options in ({"user_features": features}, {}):
        model = ebmc_cli.fit(given[:500], method=method, **options)
        new = model.predict_new(
            given[500:].set_axis(given.index[500:] + 1000), top=None
        ).to_pandas()
        actual = truth[new.user.astype(int) - 1000, new.item.str[1:].astype(int)]
        errors.append(np.sqrt(np.mean((new.prediction - actual) ** 2)))
        coverages.append(((new.lower <= actual) & (actual <= new.upper)).mean())
    assert errors[0] < 1.02 * errors[1]
    assert coverages[0] == pytest.approx(coverages[1], abs=0.02)
    # On so few items, factor's intervals are too wide with or without features.
    assert method == "factor" or coverages == pytest.approx([0.9, 0.9], abs=0.03)


def test_a_models_own_accuracy_is_measured_with_its_features(featured, tmp_path):
    _, given, features = featured
    stated = [
        ebmc_cli.complete(
            model=ebmc_cli.fit(given, **options), output=tmp_path / "out.csv"
        ).accuracy
        for options in ({"user_features": features}, {})
    ]
    assert stated[0].rmse == pytest.approx(0.5, abs=0.04)
    assert stated[0].rmse < 0.95 * stated[1].rmse


def test_an_update_matches_a_title_as_new_ratings_do():
    model = ebmc_cli.fit(SAMPLE, item_names=ITEMS)
    items = model.items
    assert model.update([("newcomer", "kites over orvessel", 5.0)]).items == items
    assert "7" not in [row.item for row in model.predict("newcomer", top=None)]


def test_time_can_be_turned_off_when_a_model_is_evaluated():
    generator = np.random.default_rng(0)
    ratings = pd.read_parquet(SAMPLE)
    days = generator.integers(4, size=len(ratings))
    mood = generator.normal(size=(ratings.user.max() + 1, 4))[ratings.user, days]
    ratings = ratings.assign(rating=ratings.rating + mood, timestamp=1.7e9 + 30 * 86400 * days)
    timed = ebmc_cli.fit(ratings, use_time=True)
    without = ebmc_cli.evaluate(timed, use_time=False).rmse
    assert without == pytest.approx(ebmc_cli.evaluate(ratings).rmse)
    assert ebmc_cli.evaluate(timed).rmse < 0.95 * without


def test_new_ratings_can_be_narrowed_to_some_users(model):
    new = [("a", "1", 5.0), ("b", "2", 1.0), ("c", "3", 3.0)]
    assert set(model.predict_new(new, users=["b", "c"])["user"].to_pylist()) == {"b", "c"}


def test_one_id_can_be_excluded(model):
    first, second = (row.item for row in model.recommend(42, top=2))
    assert model.recommend(42, top=1, exclude=first)[0].item == second


@pytest.mark.parametrize("who", [["--user", "42"], ["--all"]])
def test_zero_threads_are_refused_for_one_user_as_for_all(ebmc, model, who):
    model.save("ebmc-model")
    assert "--threads" in ebmc("recommend", *who, "--threads", 0, status=2).err


@pytest.mark.filterwarnings("ignore")
def test_a_warm_start_from_the_papers_method_works_in_python_too():
    first = ebmc_cli.fit(SAMPLE, method="paper")
    again = ebmc_cli.fit(SAMPLE, warm_start=first)
    assert again.method == "paper"
    assert again.iterations < first.iterations
