"""Items come and go: new ones with only features, and removing items or single ratings."""

from pathlib import Path

import pandas as pd
import pytest
from support import JSON, LOGS, shop

import ebmc_cli

NEW = ["141", "142", "143", "144"]


@pytest.mark.parametrize("name", ["stars.csv", "pairs.csv"])
def test_new_items_are_ranked_by_their_features(ebmc, name):
    features = pd.read_csv(LOGS / "items.csv")
    features[features.item_id <= 140].to_csv("old.csv", index=False)
    ebmc("fit", LOGS / name, "--item-features", "old.csv")
    asked = ("recommend", "--all", "--items", LOGS / "new-items.txt", *JSON)
    assert "--item-features" in ebmc(*asked, status=2).err
    said = ebmc("update", "--item-features", LOGS / "items.csv").err
    assert "Added 4 items with features and no" in said

    lists = pd.DataFrame(ebmc(*asked).json)
    assert lists.groupby("user").item.apply(sorted).tolist() == [NEW] * 120
    assert set(lists["count"]) == {0}
    genre = features.set_index("item_id").genre
    taken = pd.read_csv(LOGS / name)
    usual = taken.item_id.map(genre).groupby(taken.user_id).agg(lambda genres: genres.mode()[0])
    firsts = lists.groupby(lists.user.astype(int)).item.first().astype(int).map(genre)
    assert (firsts == usual).mean() > 0.9
    assert not {row["item"] for row in ebmc("recommend", "--all", *JSON).json} & set(NEW)


def test_new_items_pass_through_the_other_filters():
    model = ebmc_cli.fit(LOGS / "stars.csv", item_features=LOGS / "items.csv")
    stock = [*NEW, "102", "113"]

    def listed(user=1, **filters):
        return {row.item for row in model.recommend(user, items=stock, **filters)}

    assert listed() >= {*NEW, "113"}
    assert listed(exclude=["142"]) == listed(exclude=[(1, 142), (2, 141)]) == listed() - {"142"}
    assert listed(min_count=1) == listed() - set(NEW)
    assert listed(new_ratings={101: 5}) == set(stock)
    predicted = {row.item: row.prediction for row in model.predict(1, items=stock)}
    assert predicted.keys() == listed()
    assert predicted["143"] == pytest.approx(model.predict(1, 143)[0].prediction)


def test_forgetting_items_gives_the_model_that_never_had_them(ebmc):
    ratings, features = shop()
    ebmc_cli.fit(ratings, item_features=features, output="ebmc-model")
    Path("gone.txt").write_text("item\n3\nThe Tale of No. 8\n")
    assert "Forgot 2 items" in ebmc("update", "--forget-items", "gone.txt").err
    ratings, features = (frame[~frame.item.isin([3, 8])] for frame in (ratings, features))
    fresh = ebmc_cli.fit(ratings, item_features=features)
    assert ebmc_cli.load("ebmc-model").recommend(1) == fresh.recommend(1)
    assert "has no item '3'" in ebmc("predict", "--user", 1, "--item", 3, status=2).err
    assert "none of the items" in ebmc("update", "--forget-items", "gone.txt").err
    assert (
        "looks like ratings" in ebmc("update", "--forget-items", LOGS / "stars.csv", status=2).err
    )


def test_removing_pairs_gives_the_model_that_never_had_them(ebmc):
    ratings = pd.read_csv(LOGS / "stars.csv")
    ebmc("fit", LOGS / "stars.csv")
    ratings[:3][["user_id", "item_id"]].to_csv("returns.csv", index=False)
    assert "Removed 3 ratings" in ebmc("update", "--remove", "returns.csv").err
    assert ebmc_cli.load("ebmc-model").recommend(1) == ebmc_cli.fit(ratings[3:]).recommend(1)
    assert "Nothing changed" in ebmc("update", "--remove", "returns.csv").err
    assert "--forget-items" in ebmc("update", "--remove", LOGS / "new-items.txt", status=2).err
    assert "names every rating" in ebmc("update", "--remove", LOGS / "stars.csv", status=2).err


def test_similar_refuses_a_second_item(ebmc):
    ebmc("fit", LOGS / "stars.csv")
    assert "takes one --item" in ebmc("similar", "--item", 101, "--item", 102, status=2).err
