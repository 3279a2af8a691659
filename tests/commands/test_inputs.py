"""Each file in the collection of awkward inputs gives its stated result, end to end."""

import csv
import io

import numpy as np
import pytest
from support import INPUTS, JSON, snapshot

import ebmc_cli
from ebmc_cli.methods.settings import ESTIMATORS


def files(kind):
    return pytest.mark.parametrize("path", sorted((INPUTS / kind).iterdir()), ids=lambda p: p.name)


def is_the_clean_model():
    found, clean = ebmc_cli.load("ebmc-model"), ebmc_cli.fit(INPUTS / "clean.csv")
    same_ids = (found.users, found.items) == (clean.users, clean.items)
    return same_ids and np.array_equal(found.complete(), clean.complete())


@files("same")
def test_every_form_of_the_ratings_gives_the_same_model(ebmc, path):
    said = ebmc("fit", path).err.lower()
    assert "40 users × 8 items, 251 ratings" in said
    assert ("dropped 3 " in said) == (path.name == "repeated-pairs.csv")
    assert ("skipped 4 " in said) == (path.name == "blank-ratings.csv")
    assert is_the_clean_model()


def test_a_sentinel_is_pointed_out(ebmc):
    assert "--missing 255" in ebmc("fit", INPUTS / "warn/sentinel-255.csv", "--quiet").err
    assert not is_the_clean_model()
    assert "Warning" not in ebmc("fit", INPUTS / "warn/sentinel-255.csv", "--missing", 255).err
    assert is_the_clean_model()


@files("refuse")
def test_a_bad_file_is_refused_by_name_and_line(ebmc, tmp_path, path):
    ebmc("fit", INPUTS / "clean.csv")
    before = snapshot(tmp_path)
    (message,) = ebmc("fit", path, status=2).err.splitlines()
    assert path.name in message
    assert "-line-" not in path.name or f"line {path.stem.rpartition('-')[2]}" in message
    assert snapshot(tmp_path) == before


@files("degenerate")
@pytest.mark.parametrize("method", ESTIMATORS)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_degenerate_ratings_give_finite_answers_or_an_error(ebmc, path, method):
    result = ebmc("fit", path, "--method", method, status=None)
    if result.status:
        assert (result.status, "Error: " in result.err) == (2, True)
        assert method not in ("auto", "full", "factor")
        return
    assert np.isfinite(ebmc_cli.load("ebmc-model").complete()).all()
    assert ebmc("predict", "--all", "--item", 1, *JSON).json
    ebmc("similar", "--item", 1, *JSON).json  # noqa: B018 (fails on NaN)
    ebmc("inspect")


def test_ids_stay_as_typed(ebmc):
    path = INPUTS / "ids/awkward-ids.csv"
    ebmc("fit", path)
    typed = {row["user"] for row in csv.DictReader(io.StringIO(path.read_text()))}
    assert len(typed) == 40
    assert set(ebmc_cli.load("ebmc-model").users) == typed
    for user in (user for user in typed if not user.startswith("u")):
        words = ("predict", "--user", user, "--item", "0000000001")
        assert ebmc(*words, *JSON).json[0]["user"] == user
        assert ebmc(*words).out.splitlines()[-1].startswith(user + " ")


@pytest.mark.parametrize("who", [("--all",), ("--user", "=1+1")])
def test_csv_output_holds_no_formula(ebmc, tmp_path, who):
    users = ["=1+1", "-5", "@x", "+a", "a\nb", 'a,"b"']
    with (tmp_path / "r.csv").open("w", newline="") as file:
        rows = [(user, item, -1 - n) for n, user in enumerate(users) for item in ("-2", "=A1")]
        csv.writer(file).writerows([("user", "item", "rating"), *rows])
    ebmc("fit", "r.csv")
    ebmc("predict", *who, "--item", "-2", "-o", "p.csv")
    with (tmp_path / "p.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    expected = {"'=1+1", "-5", "'@x", "'+a", "a\nb", 'a,"b"'} if who == ("--all",) else {"'=1+1"}
    assert {row["user"] for row in rows} == expected
    assert all(row["item"] == "-2" and float(row["prediction"]) < 0 for row in rows)
    assert "\n'=A1," in (tmp_path / "ebmc-model/items.csv").read_text()
    again = ebmc("predict", "--pairs", "p.csv", *JSON)
    assert "Warning" not in again.err
    assert {row["user"] for row in again.json} == {user.lstrip("'") for user in expected}


def test_control_characters_never_reach_the_terminal(ebmc, tmp_path):
    (tmp_path / "r.csv").write_text("user,item,rating\n\x1b[2J,a,1\n\x1b[2J,b,2\nv\x1b[2J,a,3\n")
    results = [
        ebmc("fit", "r.csv"),
        ebmc("predict", "--all"),
        ebmc("predict", "--user", 0, status=2),
    ]
    for result in results:
        assert "\x1b" not in result.out + result.err
        assert r"\x1b[2J" in result.out + result.err
