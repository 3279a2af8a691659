"""Logs of events: reading, fitting, splitting and updating them."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import JSON, LOGS, ROOMY, SAMPLE, Recorder, shop, snapshot

import ebmc_cli
from ebmc_cli import EbmcError, ReadOptions
from ebmc_cli.api.model import contents
from ebmc_cli.evaluation.splitting import Splitting

SUMMED = ReadOptions(implicit=True, duplicates="sum")
START = 1_700_000_000


def rows_of(ratings):
    block = ratings.block(0, ratings.n_users)
    columns = [ratings.users.labels(block.rows()), ratings.items.labels(block.items), block.values]
    rows = zip(*columns, *([] if block.times is None else [block.times]), strict=True)
    return sorted((int(user), int(item), *map(float, rest)) for user, item, *rest in rows)


def stored(folder="ebmc-model"):
    return contents(ebmc_cli.load(folder)).ratings


def totals(frame):
    merged = frame.groupby(["user", "item"]).agg({"quantity": "sum", "timestamp": "max"})
    return sorted(merged.reset_index().itertuples(index=False, name=None))


@pytest.fixture
def orders():
    """Order lines with many repeat purchases, each at a time of its own."""
    generator, size = np.random.default_rng(0), 3000
    user = generator.integers(80, size=size)
    item = user % 4 + 4 * generator.integers(20, size=size)
    quantity, time = generator.integers(1, 9, size), START + 60 * generator.permutation(size)
    return pd.DataFrame({"user": user, "item": item, "quantity": quantity, "timestamp": time})


@pytest.mark.parametrize("columns", [["user", "item"], ["user", "item", "timestamp"]])
def test_a_separator_at_the_end_of_each_line_is_no_column_of_ratings(ebmc, orders, columns):
    Path("plain.csv").write_text(orders[columns].to_csv(index=False, lineterminator="\n"))
    Path("trailing.csv").write_text(Path("plain.csv").read_text().replace("\n", ",\n"))
    for name in ("plain", "trailing"):
        ebmc("fit", f"{name}.csv", "-o", name)
    assert rows_of(stored("trailing")) == rows_of(stored("plain"))


def test_pairs_fit_as_they_are_and_rank_as_ratings_of_one_do(ebmc):
    assert "Next: ebmc recommend" in ebmc("fit", LOGS / "pairs.csv").out
    assert not Path("ebmc-model/predictions.parquet").exists()
    listed = ebmc("recommend", "--all", *JSON).json
    assert {row["prediction"] for row in listed} == {None}
    pd.read_csv(LOGS / "pairs.csv").assign(rating=1).to_csv("ones.csv", index=False)
    ebmc("fit", "ones.csv", "-o", "ones")
    ones = ebmc("recommend", "--all", "-m", "ones", *JSON).json
    assert [row["score"] for row in listed] == pytest.approx([row["score"] for row in ones])
    assert ebmc("predict", "--user", 1, "-m", "ones", *JSON).json[0]["prediction"] == 1


def test_the_list_for_one_item_holds_its_group(ebmc):
    ebmc("fit", LOGS / "pairs.csv")
    Path("click.csv").write_text("item\n101\n")
    listed = ebmc("recommend", "--new-ratings", "click.csv", "--top", 5, *JSON).json
    assert [int(row["item"]) % 4 for row in listed] == [1] * 5
    from_dict = ebmc_cli.load("ebmc-model").recommend(new_ratings={101: 1}, top=5)
    assert [row.item for row in from_dict] == [row["item"] for row in listed]
    assert "recommend --like" in ebmc("similar", "--item", 101, status=2).err


@pytest.mark.parametrize(
    "words",
    [
        ("predict", "--user", 1),
        ("predict", "--pairs", LOGS / "pairs.csv"),
        ("explain", "--user", 1, "--item", 101),
        ("report", "-o", "report.html"),
        ("complete", "-o", "filled.csv"),
        ("compare", LOGS / "pairs.csv"),
        ("inspect", "--covariance", "sigma.csv"),
        ("fit", LOGS / "pairs.csv", "--predictions", "all"),
    ],
)
def test_what_needs_ratings_points_to_recommend(ebmc, words):
    ebmc("fit", LOGS / "pairs.csv")
    assert "use ebmc recommend" in ebmc(*words, status=2).err


def test_options_for_ratings_are_refused(ebmc):
    ebmc("fit", LOGS / "pairs.csv")
    assert "counts as liked" in ebmc("recommend", "--all", "--liked", 1, status=2).err
    assert "fits ratings" in ebmc("fit", LOGS / "pairs.csv", "--method", "full", status=2).err
    warm = ("fit", LOGS / "stars.csv", "--warm-start", "ebmc-model", "-o", "other")
    assert "cannot start from each other" in ebmc(*warm, status=2).err
    assert ebmc("inspect", *JSON).json["predicts_ratings"] is False


@pytest.mark.parametrize("header", [False, ["user", "item", "timestamp"], ["user", "item", "when"]])
def test_a_third_column_of_times_is_no_rating(ebmc, orders, header):
    orders.drop(columns="quantity").to_csv("log.csv", index=False, header=header)
    assert "log of events" in ebmc("fit", "log.csv").err
    assert rows_of(stored()) == [(user, item, 1, time) for user, item, _, time in totals(orders)]


@pytest.mark.parametrize("name", ["hour.csv", "events.csv", "events4.csv"])
def test_an_hour_an_id_or_a_kind_of_event_is_no_rating(ebmc, name):
    assert "--implicit" in ebmc("fit", LOGS / name, status=2).err
    ebmc("fit", LOGS / name, "--implicit")
    pairs = pd.read_csv(LOGS / name).filter(regex="user|visitor|item").drop_duplicates()
    assert len(stored()) == len(pairs)
    assert stored().summary.highest == 1


@pytest.mark.parametrize(
    ("name", "status"), [("OrderNo", 2), ("day_of_week", 2), ("UnitPrice", 0), ("position", 0)]
)
def test_other_columns_are_not_taken_for_ratings_in_silence(ebmc, name, status):
    pd.read_csv(LOGS / "hour.csv").rename(columns={"hour": name}).to_csv("a.csv", index=False)
    assert "--implicit" in ebmc("fit", "a.csv", status=status).err
    assert "--implicit" not in ebmc("fit", "a.csv", "--rating-col", name).err


def test_two_columns_that_are_no_log_are_refused(ebmc):
    Path("mine.csv").write_text("".join(f"{100 + at},{at % 5 + 1}\n" for at in range(30)))
    assert "no rating column" in ebmc("fit", "mine.csv", status=2).err
    assert "only users" in ebmc("fit", LOGS / "pairs.csv", LOGS / "stars.csv", status=2).err


def test_the_strongest_kind_of_event_counts(ebmc):
    labels = ("--labels", "view=1,addtocart=2,transaction=3")
    ebmc("fit", LOGS / "events4.csv", "--implicit", *labels, "--duplicates", "max")
    assert np.sum(stored().values[:] == 3) == 110
    Path("view.csv").write_text("timestamp,user_id,event,item_id\n")
    bought = next(row for row in rows_of(stored()) if row[2] == 3)
    with Path("view.csv").open("a") as file:
        file.write(f"{START + 10**8},{bought[0]},view,{bought[1]}\n")
    ebmc("update", "view.csv")
    assert (*bought[:3], START + 10**8) in rows_of(stored())
    lacking = ebmc("fit", LOGS / "events4.csv", "--implicit", "--labels", "view=1", status=2)
    assert "is not on the scale" in lacking.err


def test_a_zero_in_a_matrix_is_no_event():
    matrix = np.random.default_rng(0).integers(3, size=(40, 12))
    model = ebmc_cli.fit(matrix, read=ReadOptions(implicit=True))
    assert model.describe()["n_ratings"] == np.count_nonzero(matrix)


@pytest.mark.parametrize("flags", [(), ("--implicit",)])
def test_an_update_adds_to_the_totals_once(ebmc, flags):
    old, today = (pd.read_csv(LOGS / name) for name in ("plays.csv", "plays-today.csv"))
    ebmc("fit", LOGS / "plays.csv", "--duplicates", "sum", *flags)
    ebmc("update", LOGS / "plays-today.csv")
    expected = pd.concat([old, today]).groupby(["user_id", "item_id"], as_index=False).sum()
    assert rows_of(stored()) == list(expected.itertuples(index=False, name=None))

    before = snapshot(Path("ebmc-model"))
    today[::-1].to_parquet("copy.parquet", index=False)
    for again in (LOGS / "plays-today.csv", "copy.parquet", LOGS / "plays.csv"):
        assert "not added twice" in ebmc("update", again).err
    today[:3].to_csv("more.csv", index=False)
    assert "only the files that are new" in ebmc("update", "more.csv", "copy.parquet", status=2).err
    assert snapshot(Path("ebmc-model")) == before


def test_totals_warn_of_files_that_overlap(orders):
    model = ebmc_cli.fit(orders[:2000], read=SUMMED)
    with pytest.warns(UserWarning, match="already had 10 events"):
        model.update(orders[1990:])


def test_an_update_must_be_of_the_models_kind(ebmc):
    ebmc("fit", LOGS / "stars.csv")
    assert "events with no rating" in ebmc("update", LOGS / "pairs.csv", status=2).err
    ebmc("fit", LOGS / "pairs.csv")
    assert "the model's have none" in ebmc("update", LOGS / "stars.csv", status=2).err
    assert "Nothing changed" in ebmc("update", LOGS / "hour.csv").err


@pytest.mark.parametrize("is_large", [False, True])
def test_a_split_at_a_date_splits_the_events(orders, is_large, monkeypatch):
    if is_large:  # on disk, in several blocks, and with a warm start
        monkeypatch.setattr("ebmc_cli.data.storage.Workspace.capacity", 500)
        monkeypatch.setattr("ebmc_cli.data.ratings.BLOCK_RATINGS", 400)
        monkeypatch.setattr("ebmc_cli.data.merging.BLOCK_RATINGS", 400)
        monkeypatch.setattr("ebmc_cli.model.update.refit.FRESH_RATINGS", 0)
    model = ebmc_cli.fit(orders[:2000], read=SUMMED).update(orders[2000:])
    ratings, cut = contents(pickle.loads(pickle.dumps(model))).ratings, START + 60 * 2000
    assert rows_of(ratings) == totals(orders)
    ((train, test),) = Splitting(after=cut).of(ratings, 0, ROOMY, Recorder())
    early = totals(orders[orders.timestamp <= cut])
    assert rows_of(train) == early
    unseen = {row[:2] for row in totals(orders)} - {row[:2] for row in early}
    assert {row[:2] for row in rows_of(test)} == unseen

    whole = ebmc_cli.evaluate(model, after=cut)
    parts = orders[orders.timestamp <= cut], orders[orders.timestamp > cut]
    assert ebmc_cli.evaluate(parts[0], test=parts[1], read=SUMMED).ranking == whole.ranking
    assert whole.ranking.recommend.ndcg_10 > 2 * whole.ranking.popular.ndcg_10


def test_training_ends_at_each_users_first_held_out_event(orders):
    ratings = contents(ebmc_cli.fit(orders, read=SUMMED)).ratings
    ((train, test),) = Splitting(latest=0.2).of(ratings, 0, ROOMY, Recorder())
    cuts = pd.DataFrame(rows_of(test)).groupby(0)[3].min()
    assert rows_of(train) == totals(orders[orders.timestamp < orders.user.map(cuts)])
    assert len(train) + len(test) == len(ratings)


def test_what_is_removed_leaves_the_events_too(orders):
    pair = int(orders.user[0]), int(orders.item[0])
    model = ebmc_cli.fit(orders, read=SUMMED)
    model.update(forget_users=[5], forget_items=[7], remove=[pair])
    is_pair = (orders.user == pair[0]) & (orders.item == pair[1])
    kept = orders[(orders.user != 5) & (orders.item != 7) & ~is_pair]
    assert rows_of(contents(model).ratings.events) == sorted(kept.itertuples(False, None))


def test_evaluate_scores_only_the_lists(ebmc):
    result = ebmc("evaluate", LOGS / "pairs.csv", "--folds", 2, *JSON).json
    ranking = result["ranking"]
    assert result["rmse"] is ranking["predict"] is ranking["liked"] is None
    assert ranking["recommend"]["ndcg_10"] > ranking["popular"]["ndcg_10"]
    assert "RMSE" not in ebmc("evaluate", LOGS / "pairs.csv").out
    assert "recommend_ndcg_10" in ebmc("evaluate", LOGS / "pairs.csv", "--format", "csv").out


def test_the_preview_of_a_log_shows_the_implicit_flag(ebmc):
    assert "--implicit" in ebmc("preview", LOGS / "pairs.csv").out


@pytest.mark.parametrize("text", ["item\n3\n9\n", "3\n9\n", "user,item\nnew,3\nnew,9\n"])
def test_bare_clicks_are_liked_items(ebmc, text):
    ebmc("fit", SAMPLE)
    Path("clicks.csv").write_text(text)
    result = ebmc("recommend", "--new-ratings", "clicks.csv", *JSON)
    assert "counts as liked: 4.25" in result.err
    liked = ebmc_cli.load("ebmc-model").recommend(new_ratings={3: 4.25, 9: 4.25})
    assert [row["score"] for row in result.json] == pytest.approx([row.score for row in liked])


def test_a_click_does_not_replace_a_stored_rating():
    ratings, _ = shop()
    model, disliked = ebmc_cli.fit(ratings), ratings[ratings.rating == 1][:1]
    clicked = model.recommend(new_ratings=disliked[["user", "item"]], with_history=True)
    assert clicked == model.recommend(int(disliked.user.iloc[0]))
    with pytest.raises(EbmcError, match="no ratings to compare"):
        ebmc_cli.evaluate(ratings, test=ratings[["user", "item"]])
