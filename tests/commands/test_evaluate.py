import numpy as np
import pandas as pd
import pytest
from support import JSON, SAMPLE


@pytest.fixture
def parts(tmp_path):
    """Training and test ratings. The test has a user and an item of its own."""
    ratings = pd.read_parquet(SAMPLE)
    held = (np.random.default_rng(0).random(len(ratings)) < 0.3) | (ratings.user == 5)
    held |= ratings.item == 30
    ratings[~held].to_csv(tmp_path / "train.csv", index=False)
    ratings[held].to_csv(tmp_path / "test.csv", index=False)
    return ratings[~held], ratings[held].reset_index(drop=True)


@pytest.mark.parametrize("method", ["paper", "full", "factor"])
def test_scores_are_those_of_a_fit_that_never_saw_the_test(ebmc, parts, method):
    train, test = parts
    result = ebmc("evaluate", "train.csv", "--test", "test.csv", "--method", method, *JSON).json
    ebmc("fit", "train.csv", "--method", method)
    found = pd.DataFrame(ebmc("predict", "--pairs", "test.csv", *JSON).json)
    errors = found.prediction - test.rating
    expected = {
        "method": method,
        "n_train": len(train),
        "n_test": len(test),
        "n_cold": int((~test.user.isin(train.user) | (test.item == 30)).sum()),
        "rmse": np.sqrt(np.mean(errors**2)),
        "mae": errors.abs().mean(),
        "normalized_error": np.linalg.norm(errors) / np.linalg.norm(test.rating),
        "coverage_90": test.rating.between(found.lower, found.upper).mean(),
    }
    assert {key: result[key] for key in expected} == pytest.approx(expected)

    def dcg(gains):
        return sum(gain / np.log2(place + 2) for place, gain in enumerate(list(gains)[:10]))

    test = test.assign(score=found.prediction, gain=test.rating - 0.5)
    ndcg = [
        dcg(rows.sort_values(["score", "item"], ascending=[False, True]).gain)
        / dcg(sorted(rows.gain, reverse=True))
        for _, rows in test.groupby("user")
        if len(rows) > 1 and rows.gain.any()
    ]
    # Predictions at the edge of the scale tie here, and do not in `evaluate`.
    assert result["ndcg_10"] == pytest.approx(
        np.mean(ndcg), abs=1e-9 if method == "paper" else 1e-3
    )


def test_test_cells_among_the_ratings_are_left_out_of_the_fit(ebmc, parts):
    expected = ebmc("evaluate", "train.csv", "--test", "test.csv", *JSON).json
    result = ebmc("evaluate", SAMPLE, "--test", "test.csv", *JSON)
    assert f"{len(parts[1]):,} test cells" in result.err
    assert (result.json["rmse"], result.json["n_train"]) == (expected["rmse"], expected["n_train"])


def test_a_test_file_with_every_cell_is_scored_on_the_unrated_ones(ebmc, parts):
    expected = ebmc("evaluate", "train.csv", "--test", "test.csv", *JSON).json
    result = ebmc("evaluate", "train.csv", "--test", SAMPLE, *JSON)
    assert f"only its other {len(parts[1]):,}" in result.err
    assert (result.json["rmse"], result.json["n_test"]) == (expected["rmse"], expected["n_test"])


def test_splits_have_their_sizes_and_follow_the_seed(ebmc):
    total = len(pd.read_parquet(SAMPLE))

    def run(*words):
        return ebmc("evaluate", SAMPLE, *words, *JSON).json

    assert run("--holdout", 0.3)["n_test"] == round(0.3 * total)
    assert run("--train-size", 1234)["n_train"] == 1234
    assert run("--folds", 3)["n_test"] == total
    assert run("--seed", 1)["rmse"] == run("--seed", 1)["rmse"] != run("--seed", 2)["rmse"]


def test_without_a_file_it_takes_the_models_ratings_and_settings(ebmc):
    settings = ("--method", "paper", "--noise", "per-item", "--max-iter", 4, "--seed", 3)
    ebmc("fit", SAMPLE, *settings)
    assert (
        ebmc("evaluate", *JSON).json["rmse"]
        == ebmc("evaluate", SAMPLE, *settings, *JSON).json["rmse"]
    )
    assert ebmc("evaluate", "--method", "full", *JSON).json["method"] == "full"


def test_compare_gives_each_method_a_row_on_evaluates_split(ebmc):
    words = ("compare", SAMPLE, "--methods", "auto,efron-morris,soft-impute", "--holdout", 0.3)
    auto, refused, soft, baseline = ebmc(*words, *JSON).json
    expected = ebmc("evaluate", SAMPLE, "--holdout", 0.3, *JSON).json
    assert (auto["method"], auto["ran"], auto["rmse"]) == ("auto", "full", expected["rmse"])
    assert baseline["rmse"] == expected["baseline"]["rmse"] > auto["rmse"]
    assert refused["rmse"] is soft["coverage_90"] is None
    assert refused["error"] in ebmc(*words).out
    assert "--method" not in refused["error"]
