import re

import numpy as np
import pyarrow.parquet as pq
import pytest
from support import JSON

import ebmc_cli


def evaluate(ebmc, data_dir, name, *options):
    train, test = (data_dir / f"{name}-{part}.parquet" for part in ("train", "test"))
    return ebmc("evaluate", train, "--test", test, *JSON, *options).json


def test_paper_gives_what_the_authors_program_gives_on_jester(ebmc, data_dir):
    options = ("--method", "paper", "--sigma2-init", 10)
    ebmc("fit", data_dir / "jester-500k-train.parquet", "--predictions", "none", *options)
    about = ebmc("inspect", *JSON).json
    assert (about["iterations"], round(about["sigma2"], 4)) == (24, 10.4497)
    result = evaluate(ebmc, data_dir, "jester-500k", *options)
    assert (round(result["normalized_error"], 4), round(result["rmse"], 4)) == (0.8023, 4.2595)


@pytest.mark.parametrize(("name", "most"), [("jester-500k", 4.186), ("jester-70", 3.982)])
def test_the_default_on_jester(data_dir, name, most):
    train, test = (pq.read_table(data_dir / f"{name}-{part}.parquet") for part in ("train", "test"))
    found = ebmc_cli.fit(train).predict_pairs(test).to_pandas()
    train, test = train.to_pandas(), test.to_pandas()
    assert np.sqrt(np.mean((found.prediction - test.rating) ** 2)) <= most
    covered = test.rating.between(found.lower, found.upper)
    assert 0.88 <= covered.mean() <= 0.92
    spreads = train.groupby("user").rating.std()
    spread, (calm, erratic) = test.user.map(spreads), spreads.quantile([0.2, 0.8])
    assert 0.85 <= covered[spread <= calm].mean() <= 0.95
    assert 0.85 <= covered[spread >= erratic].mean() <= 0.95


@pytest.mark.parametrize(
    ("name", "bounds", "least_ndcg"),
    [
        ("movielens-small-timed", (0.807, 0.795, 0.785), 0.338),
        ("movielens-small-latest", (0.842, 0.830, 0.826), 0.131),
        ("movietweetings", (1.500, 1.488, 1.486), None),
    ],
)
def test_films_alone_with_features_and_with_time(ebmc, data_dir, name, bounds, least_ndcg):
    items = (
        "--item-features",
        data_dir / f"{re.sub('-(timed|latest)', '', name)}-items.csv",
    )
    choices = (["--ranking"] if least_ndcg else [], items, [*items, "--use-time"])
    results = [evaluate(ebmc, data_dir, name, *options) for options in choices]
    for result, most in zip(results, bounds, strict=True):
        assert result["method"] == "factor"
        assert result["rmse"] <= most
        assert 0.88 <= round(result["coverage_90"], 2) <= 0.92
    if least_ndcg:
        assert results[0]["ranking"]["recommend"]["ndcg_10"] >= least_ndcg


@pytest.mark.parametrize("name", ["movielens-small", "movietweetings"])
def test_features_help_with_films_that_are_held_out_whole(data_dir, name):
    ratings = pq.read_table(data_dir / f"{name}-train.parquet").to_pandas()
    held = ratings.item.isin(ratings.item.drop_duplicates().sort_values()[::10])
    without, with_features = (
        ebmc_cli.evaluate(ratings[~held], test=ratings[held], item_features=items)
        for items in (None, data_dir / f"{name}-items.csv")
    )
    assert with_features.rmse < without.rmse


def test_the_levels_of_a_survey(ebmc, data_dir):
    result = evaluate(ebmc, data_dir, "bfi")
    assert result["rmse"] <= 1.164
    assert result["log_loss"] <= 1.40
    assert result["rounded_mae"] <= 0.855


def test_rarely_rated_films_do_not_crowd_the_lists(data_dir):
    train = pq.read_table(data_dir / "movielens-small-train.parquet")
    model = ebmc_cli.fit(train, item_names=data_dir / "movielens-small-titles.csv")
    counts = train.to_pandas().item.astype(str).value_counts()
    listed = [item for table in model.predict_all(top=10) for item in table["item"].to_pylist()]
    assert (counts <= 2).mean() > 0.45
    assert (counts[listed] <= 2).mean() < 0.05
    near = [other.count for item in counts.index[:200] for other in model.similar(item)]
    assert np.mean(np.array(near) <= 2) < 0.05
    assert "Toy Story 2 (1999)" in [other.name for other in model.similar(1)]
