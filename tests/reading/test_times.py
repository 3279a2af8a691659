"""Columns of times, however they are named and written."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from read_support import CLEAN, read, refusal, saved

import ebmc_cli
from ebmc_cli.data import times

APRIL = datetime(2024, 4, 1, tzinfo=UTC)


def log(folder, times, name="date", file="log.csv", rating=None):
    rows = (f"{u},{i},{rating or r},{t}\n" for (u, i, r), t in zip(CLEAN, times, strict=False))
    return saved(folder, f"user,item,rating,{name}\n" + "".join(rows), file)


@given(st.lists(st.datetimes(datetime(1981, 1, 1), datetime(2060, 1, 1)), min_size=1, max_size=5))
def test_numbers_give_the_moments_that_they_were_written_from(moments):
    for pattern in ("%Y%m%d", "%Y%m%d%H%M", "%Y%m%d%H%M%S"):
        texts = [moment.strftime(pattern) for moment in moments]
        expected = [datetime.strptime(t, pattern).replace(tzinfo=UTC).timestamp() for t in texts]
        numbers = np.array(texts, float)
        assert times.to_seconds(numbers, times.format_of(numbers)).tolist() == expected
    serials = np.array([(m - datetime(1899, 12, 30)) / timedelta(days=1) for m in moments])
    seconds = times.to_seconds(serials, times.format_of(serials))
    assert seconds == pytest.approx([m.replace(tzinfo=UTC).timestamp() for m in moments], abs=0.01)


@pytest.mark.parametrize(
    "pattern", ["%d %b %Y", "%d %b %Y %H:%M", "%B %d, %Y, %I:%M %p", "%d-%b-%y %H:%M:%S"]
)
def test_months_may_be_named_with_or_without_a_time_of_day(tmp_path, pattern):
    texts = [(APRIL + timedelta(hours=6 * n, seconds=61 * n)).strftime(pattern) for n in range(5)]
    expected = [datetime.strptime(text, pattern).replace(tzinfo=UTC).timestamp() for text in texts]
    assert read(log(tmp_path, [f'"{text}"' for text in texts])).times == expected


@pytest.mark.parametrize("written", ["20240401", "45383", "45383,0", "1711929600", "1711929600000"])
def test_a_newer_rating_wins_however_its_date_is_written(tmp_path, written):
    model = ebmc_cli.fit(log(tmp_path, ["2024-03-01"] * len(CLEAN)))
    today = log(tmp_path, [f'"{written}"'], file="today.csv", rating=4.25)
    assert read(today).times == [APRIL.timestamp()]
    user, item, _ = CLEAN[0]
    given = {c.item: c.rating for c in model.update(today).explain(user, item).contributions}
    assert given[item] == 4.25


def test_step_numbers_stay_numbers_when_they_reach_the_range_of_dates(tmp_path):
    first = log(tmp_path, range(0, 45_000, 100))
    later = log(tmp_path, [45_383], file="later.csv", rating=4.25)
    assert read([first, later]).times[-1] == 45_383
    model = ebmc_cli.fit(first).update(later)
    assert ebmc_cli.evaluate(model, after=40_000).n_test == 1


def test_step_numbers_cannot_update_a_model_of_dates(tmp_path):
    model = ebmc_cli.fit(log(tmp_path, ["2024-03-01"] * len(CLEAN)))
    with pytest.raises(ebmc_cli.EbmcError, match="small numbers"):
        model.update(log(tmp_path, [7], file="today.csv"))


def test_a_column_of_times_is_found_by_its_name_or_by_the_option(tmp_path):
    for name in ("InvoiceDate", "order_date", "event_time", "Purchased At"):
        assert read(log(tmp_path, ["2024-04-01"], name)).times == [APRIL.timestamp()]
    assert read(log(tmp_path, [30], "play_time")).times == []
    path = log(tmp_path, ["2024-04-01"], "when")
    assert read(path, time_col="when").times == [APRIL.timestamp()]
    assert "--time-col" in refusal(path, time_col="then")
    assert "--time-col" in refusal(path, time_col="when", layout="wide")
