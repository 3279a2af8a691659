"""`ebmc update`: the same model as a fit of everything, and nothing lost on the way."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import EBMC, JSON, PYTHON, ROOT, Recorder, cells_of, shop, snapshot

import ebmc_cli
from ebmc_cli.api.model import contents
from ebmc_cli.buffers import text_array
from ebmc_cli.data import merging
from ebmc_cli.data.batch import Batch
from ebmc_cli.data.indexing import index_ratings
from ebmc_cli.data.storage import Workspace
from ebmc_cli.model.update import refit

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RATINGS, ITEMS = shop(users=200, items=90)
RATINGS["user"] = RATINGS.user.map("person-{:03}".format)
IS_NEW = (RATINGS.user >= "person-195") | (RATINGS.item == 88) | (RATINGS.index % 20 == 0)
OLD, NEW = RATINGS[~IS_NEW], RATINGS[IS_NEW]


@pytest.fixture
def folder(ebmc, tmp_path):
    OLD.to_csv("old.csv", index=False)
    NEW.to_csv("today.csv", index=False)
    return tmp_path / "ebmc-model"


def held(folder):
    return cells_of(contents(ebmc_cli.load(folder)).ratings)


IDS = st.sampled_from(["1", "2", "10", "a", "ab", "007"])
ROWS = st.dictionaries(
    st.tuples(IDS, IDS), st.tuples(st.integers(1, 3), st.sampled_from([-np.inf, 1, 2])), min_size=1
)


@given(ROWS, ROWS, st.sampled_from([64, 1 << 20]))
def test_the_newer_rating_wins(old, new, memory):
    def indexed(rows):
        users, items = map(text_array, zip(*rows, strict=True))
        batch = Batch(users, items, *np.array(list(rows.values()), float).T)
        return index_ratings([batch], "error", Workspace(1 << 20), Recorder())

    expected = dict(old)
    for cell, (rating, time) in new.items():
        if cell not in old or time == -np.inf or time >= old[cell][1]:
            expected[cell] = rating, time
    given = indexed(new)
    merged = merging.merge(indexed(old), given, given.items.arrow(), Workspace(memory))
    assert list(cells_of(merged.ratings).items()) == list(cells_of(indexed(expected)).items())
    assert merged.changed == sum(expected[cell][0] != old[cell][0] for cell in old)


def test_an_update_is_a_fit_of_everything_with_the_same_settings(ebmc, folder):
    ITEMS[:80].to_csv("items.csv", index=False)
    ITEMS[80:].to_csv("more.csv", index=False)
    options = ("--item-features", "items.csv", "--use-time", "--seed", 3)
    ebmc("fit", "old.csv", *options, "--predictions", "none")
    said = ebmc("update", "today.csv", "--item-features", "more.csv").err
    assert f"{len(NEW)} ratings added and 0 changed, with 5 new users and 1 new item." in said
    expected = ebmc_cli.fit(RATINGS, item_features=ITEMS, use_time=True, seed=3)
    found = ebmc_cli.load(folder)
    assert found.recommend(top=2) == expected.recommend(top=2)
    assert found.name(88) == "The Tale of No. 88"
    assert not (folder / "predictions.parquet").exists()

    before = snapshot(folder)
    assert "Nothing changed" in ebmc("update", "today.csv", "--item-features", "more.csv").err
    NEW[:0].to_csv("quiet.csv", index=False)
    assert "None are added" in ebmc("update", "quiet.csv").err
    assert snapshot(folder) == before
    assert (
        "fitted on a file named today.csv"
        in ebmc("predict", "--all", "-o", "today.csv", status=2).err
    )


def test_a_large_model_starts_warm_and_ends_close(monkeypatch):
    monkeypatch.setattr(refit, "FRESH_RATINGS", 0)
    model, fresh = ebmc_cli.fit(RATINGS[RATINGS.index % 50 > 0]), ebmc_cli.fit(RATINGS)
    assert model.update(RATINGS[RATINGS.index % 50 == 0]) is model
    assert model.iterations < fresh.iterations
    assert 0 < np.abs(model.complete() - fresh.complete()).mean() < 0.1


def test_the_ease_weights_are_kept_until_an_item_surges(monkeypatch):
    monkeypatch.setattr(refit, "FRESH_RATINGS", 0)
    model = ebmc_cli.fit(RATINGS.assign(item=2 * RATINGS.item))

    def links():
        columns, labels = contents(model).ease.columns, np.array(model.items)
        return set(zip(labels[columns.rows()], labels[columns.items], columns.values, strict=True))

    before = links()
    model.update([("person-001", 7, 4)])
    assert links() == before
    model.update([(f"person-{user:03}", 7, 4) for user in range(30)])
    assert "7" in {target for target, _, _ in links()}


def test_new_ratings_are_read_as_the_models_were(ebmc, folder):
    for name, part in (("old.csv", OLD), ("today.csv", NEW)):
        part.assign(stars=part.rating.where(part.item != 3, 0), rating=9 - part.rating).to_csv(
            name, index=False
        )
    ebmc("fit", "old.csv", "--missing", 0, "--rating-col", "stars")
    assert "--rating-col, --missing" in ebmc("update", "today.csv", "-o", "copy").err
    expected = {(user, str(item)): rating for user, item, rating, _ in RATINGS.values if item != 3}
    assert held("copy") == expected
    assert len(held(folder)) < len(expected)
    NEW.assign(rating=NEW.rating.where(NEW.item != 3, 0)).to_csv("plain.csv", index=False)
    ebmc("update", "plain.csv")
    assert held(folder) == expected


def test_forgotten_users_leave_no_trace(ebmc, folder, tmp_path):
    people = pd.DataFrame({"user": [*RATINGS.user.unique(), "person-777"]}).assign(
        age=lambda t: t.index % 50
    )
    people.to_csv("people.csv", index=False)
    gone = ["person-007", "person-198", "person-777"]
    (tmp_path / "leavers.txt").write_text("\n".join(gone))
    ebmc("fit", "old.csv", "--user-features", "people.csv")
    ebmc("recommend", "--all", "-o", folder / "top.csv")
    said = ebmc("update", "today.csv", "--forget-users", "leavers.txt").err
    assert "Forgot 2 users" in said
    assert "top.csv" in said
    (folder / "top.csv").unlink()
    assert not [
        name for name, data in snapshot(folder).items() if any(one.encode() in data for one in gone)
    ]
    assert not pd.read_parquet(folder / "predictions.parquet").user.isin(gone).any()
    rest = [table[~table.user.isin(gone)] for table in (RATINGS, people)]
    assert np.array_equal(
        ebmc_cli.load(folder).complete(), ebmc_cli.fit(rest[0], user_features=rest[1]).complete()
    )
    assert "none of the users to forget" in ebmc("update", "--forget-users", "leavers.txt").err


@pytest.mark.parametrize("method", ["full", "factor", "paper", "optspace"])
def test_a_released_model_is_updated(ebmc, folder, tmp_path, method):
    shutil.copytree(ROOT / "tests/model/format-1" / method, folder)
    old, before = ebmc_cli.load(folder), held(folder)
    rating = sorted(before.values())[len(before) // 2]
    (tmp_path / "one.csv").write_text(f"user,item,rating\nnewcomer,2,{rating!r}\n")
    ebmc("update", "one.csv")
    assert held(folder) == before | {("newcomer", "2"): rating}
    assert (ebmc_cli.load(folder).method, ebmc_cli.load(folder).name(2)) == (method, old.name(2))


def test_a_likely_mistake_leaves_the_model_as_it_was(ebmc, folder):
    ebmc("fit", "old.csv")
    before = snapshot(folder)
    NEW.assign(rating=20 * NEW.rating).to_csv("percent.csv", index=False)
    NEW.rename(columns={"user": "item", "item": "user"}).to_csv("swapped.csv", index=False)
    NEW[["item", "rating"]][:5].to_csv("whose.csv", index=False)
    NEW.assign(rating=NEW.rating / 10).to_csv("scores.csv", index=False)
    NEW.assign(rating=[45, *NEW.rating[1:]]).to_csv("slip.csv", index=False)
    ITEMS[["item", "title"]].assign(in_stock=ITEMS.item % 2 + 1).to_csv("stock.csv", index=False)
    OLD.user.to_csv("all.csv", index=False)
    for words, cause in (
        ("update", "nothing to update"),
        ("update percent.csv", "run from 1 to 5"),
        ("update scores.csv", "from 0.1 to 0.5"),
        ("update slip.csv", "--missing 45"),
        ("update stock.csv", "by its place alone"),
        ("update --forget-users today.csv", "looks like ratings"),
        ("update swapped.csv", "the other way round"),
        ("update whose.csv", "whose they are"),
        ("update --forget-users all.csv", "every user"),
        ("update today.csv -m nowhere", "No model"),
        ("update today.csv -o out.csv", "looks like a file"),
        ("fit today.csv --warm-start ebmc-model", "use ebmc update"),
    ):
        assert cause in ebmc(*words.split(), status=2).err, words
    assert snapshot(folder) == before


def test_new_titles_keep_the_features_and_name_new_ratings():
    model = ebmc_cli.fit(OLD, item_features=ITEMS)
    before = model.complete()
    model.update(item_features=pd.DataFrame({"item": [1], "title": ["Another Name"]}))
    assert (model.name(1), model.name(2)) == ("Another Name", "The Tale of No. 2")
    assert np.array_equal(model.complete(), before)
    model.update([("newcomer", "Another Name", 4), ("newcomer", "The Tale of No. 88", 2)])
    assert {one.item for one in model.explain("newcomer", 3).contributions} == {"1", "88"}


def test_new_features_may_hold_tags_as_lists_where_the_old_ones_had_text():
    items = OLD.item.drop_duplicates().tolist()
    tags = [["all", f"kind{item % 3}"] for item in items]
    as_text = pd.DataFrame({"item": items, "tags": list(map("|".join, tags))})
    as_lists = pd.DataFrame({"item": items, "tags": tags})
    updated = ebmc_cli.fit(OLD, item_features=as_text[5:]).update(item_features=as_lists[:5])
    assert np.array_equal(updated.complete(), ebmc_cli.fit(OLD, item_features=as_text).complete())


def test_a_warm_start_keeps_the_titles(ebmc, folder):
    ITEMS[["item", "title"]].to_csv("titles.csv", index=False)
    ebmc("fit", "old.csv", "--item-names", "titles.csv")
    ebmc("fit", "old.csv", "today.csv", "--warm-start", folder)
    assert ebmc_cli.load(folder).name(88) == "The Tale of No. 88"


def test_two_updates_at_once_lose_nothing(ebmc, folder):
    ebmc("fit", "old.csv")
    for half in (0, 1):
        NEW[half::2].to_csv(f"{half}.csv", index=False)
    runs = [subprocess.Popen([*EBMC, "update", f"{half}.csv", "-q"]) for half in (0, 1)]
    assert [run.wait() for run in runs] == [0, 0]
    assert len(held(folder)) == len(RATINGS)


KILL = """
import os, sys, importlib
from ebmc_cli.cli.main import run
module, name, when = sys.argv[1].split(":")
module = importlib.import_module("ebmc_cli." + module)
original = getattr(module, name)
def dying(*arguments):
    if when == "after":
        original(*arguments)
    os.kill(os.getpid(), 9)
setattr(module, name, dying)
sys.argv[1:] = ["update", "today.csv", "-q"]
run()
"""


@pytest.mark.parametrize(
    ("point", "survives"),
    [
        ("model.update.refit:fit_ratings:before", OLD),
        ("model.store.saving:_write_arrays:after", OLD),
        ("model.store.swap:_exchange:before", OLD),
        ("model.store.swap:_exchange:after", RATINGS),
    ],
    ids=["fitting", "writing", "before the swap", "after the swap"],
)
def test_a_killed_update_leaves_the_old_model_or_the_new(ebmc, folder, tmp_path, point, survives):
    ebmc("fit", "old.csv")
    assert subprocess.run([*PYTHON, "-c", KILL, point]).returncode == -9
    assert ebmc("inspect", *JSON).json["n_ratings"] == len(survives)
    ebmc("update", "today.csv", "--predictions", "top")
    assert len(held(folder)) == len(RATINGS)
    assert [path.name for path in tmp_path.glob(".*")] == []
