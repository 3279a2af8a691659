"""Random answers, in the forms of real exports, come back as they were or not at all."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from forms import FORMS, answers, entries, pandas_pivot, qualtrics, question, text
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from read_support import read, saved

from ebmc_cli.api.preview import preview
from ebmc_cli.errors import EbmcError

each_form = pytest.mark.parametrize("form", FORMS, ids=lambda form: form.__name__)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("forms")


@each_form
def test_a_usual_export_needs_no_option_and_can_be_pinned(tmp_path, form):
    rows, expected = form(answers())
    path = saved(tmp_path, text(rows))
    reading = read(path)
    assert sorted(reading.rows) == sorted(expected)
    assert len(reading.warnings) == (form.__name__ == "ciao")
    pinned = read(path, **vars(preview(path).options))
    assert (pinned.rows, pinned.warnings) == (reading.rows, [])


@each_form
def test_a_sheet_reads_like_text(tmp_path, form):
    rows, expected = form(answers(users=30))
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([None if cell == "" else cell for cell in row])
    book.save(tmp_path / "r.xlsx")
    assert sorted(read(tmp_path / "r.xlsx").rows) == sorted(expected)


@pytest.mark.parametrize("form", [qualtrics, pandas_pivot])
@pytest.mark.parametrize("end", ["\n \n", ",\n"])
def test_blank_lines_and_trailing_separators(tmp_path, form, end):
    rows, expected = form(answers())
    assert sorted(read(saved(tmp_path, text(rows).replace("\r\n", end))).rows) == sorted(expected)


def test_a_pivot_with_merged_headings(tmp_path):
    expected = entries(answers(), "p{}".format, question)
    frame = pd.DataFrame(expected, columns=["who", "item", "rating"])
    frame.pivot_table(index="who", columns="item").to_excel(tmp_path / "r.xlsx")
    assert sorted(read(tmp_path / "r.xlsx").rows) == sorted(expected)


@each_form
@settings(max_examples=8)
@given(
    seed=st.integers(0, 1000),
    users=st.integers(12, 70),
    items=st.integers(3, 24),
    observed=st.sampled_from([0.5, 0.8, 1]),
    separator=st.sampled_from(",;\t"),
)
def test_the_same_ratings_or_a_refusal(folder, form, seed, users, items, observed, separator):
    matrix = answers(seed, users, items, observed)
    # Words are numbered by the levels in use.
    assume(np.isin([1, 2, 3, 4, 5], matrix).all())
    rows, expected = form(matrix)
    try:
        found = read(saved(folder, text(rows, separator))).rows
    except EbmcError:
        return
    assert sorted(found) == sorted(expected)
