"""`ebmc preview` shows a reading, and the options that state it."""

import shlex

import pytest
from support import EXPORTS, INPUTS, JSON

from ebmc_cli.api.preview import preview


def test_a_survey_is_shown_and_nothing_is_written(ebmc, tmp_path):
    out = ebmc("preview", EXPORTS / "survey.xlsx").out
    for part in ("2,534 ratings", "left out: text", "0817  warm", "807  31.8%", "<b>too long</b>"):
        assert part in out
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "path",
    [
        *sorted((INPUTS / "same").iterdir()),
        EXPORTS / "worded-answers.csv",
        EXPORTS / "survey.xlsx",
        EXPORTS / "ratings.mat",
    ],
    ids=lambda path: path.name,
)
def test_the_options_shown_give_the_same_reading(ebmc, path):
    flags = (
        shlex.split(ebmc("preview", path).out.splitlines()[-1]) if "mtx" not in path.name else []
    )
    free, pinned = (ebmc("preview", path, *more, *JSON).json for more in ([], flags))
    assert flags == free["options"]
    assert sum(each["ratings"] for each in free["histogram"]) == free["n_ratings"]
    for key in ("rows", "n_users", "n_items", "histogram", "doubts"):
        assert pinned[key] == free[key]


def test_doubts_name_options_for_the_shell_and_for_python(ebmc):
    path = EXPORTS / "nine-unanswered.csv"
    assert "--missing 9" in ebmc("preview", path).out.partition("Doubts")[2]
    assert "ReadOptions(missing=9)" in preview(path).doubts[0]


@pytest.mark.parametrize("name", ["word-on-line-58.csv", "header-only.csv"])
def test_what_was_seen_of_a_refused_file(ebmc, name):
    result = ebmc("preview", INPUTS / "refuse" / name, status=2)
    assert "user" in result.out
    assert name in result.err
    found = preview(INPUTS / "refuse" / name)
    assert (name in found.error.cause, found.options) == (True, None)


def test_a_continuous_scale_is_binned():
    found = preview([(n, 1, n / 99) for n in range(100)], rows=2)
    assert [each.ratings for each in found.histogram] == [10] * 10
    assert found.rows == [("0", "1", 0), ("1", "1", 1 / 99)]


def test_control_characters_never_reach_the_terminal(ebmc, tmp_path):
    (tmp_path / "r.csv").write_text("user,item,rating,\x1b[2J\n\x1b[2J,[bold]a,1,\x1b[2J\n")
    out = ebmc("preview", "r.csv").out
    assert "\x1b" not in out
    assert "[bold]a" in out
