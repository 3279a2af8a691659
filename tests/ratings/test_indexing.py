from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOMY, Recorder, cells_of, low_rank, ratings_of

from ebmc_cli.buffers import text_array, to_arrow
from ebmc_cli.data import splits
from ebmc_cli.data.batch import Batch
from ebmc_cli.data.ids import IdTable
from ebmc_cli.data.indexing import index_ratings
from ebmc_cli.data.storage import DiskVector, Workspace
from ebmc_cli.errors import EbmcError

CRAMPED = Workspace(640)
ids = st.sampled_from([0, 7, 10, 99, -3, 2**40, "7", "007", "é", "a", "", "-3", "10"])
rows = st.tuples(ids, ids, st.integers(-4, 4), st.integers(0, 2))


def as_batch(part, timed):
    def column(values):
        if all(isinstance(value, int) for value in values):
            return to_arrow(np.array(values))
        return text_array([str(value) for value in values])

    users, items, ratings, times = zip(*part, strict=True)
    stamps = np.array(times, float) if timed else None
    return Batch(column(users), column(items), np.array(ratings, float), stamps)


@given(
    st.lists(st.lists(rows, min_size=1, max_size=6), min_size=1, max_size=12),
    st.sampled_from(["last", "mean"]),
    st.booleans(),
    st.sampled_from([ROOMY, CRAMPED]),
    st.sampled_from([1, 1000]),
)
def test_any_batches_give_what_a_dictionary_gives(parts, rule, timed, workspace, threaded_from):
    given = {}
    for user, item, rating, time in (row for part in parts for row in part):
        given.setdefault((str(user), str(item)), []).append((time * timed, rating))
    expected = {
        cell: np.mean([rating for _, rating in all_of])
        if rule == "mean"
        else sorted(all_of, key=lambda pair: pair[0])[-1][1]
        for cell, all_of in given.items()
    }
    batches = [as_batch(part, timed) for part in parts]
    with patch("ebmc_cli.data.indexing._WORTH_A_THREAD", threaded_from):
        ratings = index_ratings(batches, rule, workspace, Recorder())
    assert cells_of(ratings) == expected
    labels = ratings.users.labels()
    assert labels == sorted(
        {user for user, _ in given}, key=lambda s: (len(s.encode()), s.encode())
    )
    assert [ratings.users.find(label) for label in labels] == list(range(len(labels)))


def test_many_partitions_on_disk_equal_one_in_memory():
    generator = np.random.default_rng(0)
    columns = generator.integers(0, [[900], [40], [9], [3]], (4, 20_000))
    batches = [
        Batch(to_arrow(users), to_arrow(items), values * 1.0, times * 1.0)
        for users, items, values, times in np.split(columns, 8, axis=1)
    ]
    in_memory, on_disk = (index_ratings(batches, "last", w, Recorder()) for w in (ROOMY, CRAMPED))
    assert isinstance(on_disk.values, DiskVector)
    assert list(cells_of(on_disk).items()) == list(cells_of(in_memory).items())


def test_a_repeated_pair_is_named():
    batch = as_batch([("a", 1, 2, 0), ("b", 1, 2, 0), ("b", 1, 3, 0)], False)
    with pytest.raises(EbmcError, match="User 'b' rates item '1' more than once"):
        index_ratings([batch], "error", ROOMY, Recorder())


def test_numbers_are_spelled_as_python_spells_them():
    numbers = [0, 9, 10, 99, 100, 12345, 10**17, 2**63 - 1]
    assert IdTable.of_numbers(np.array(numbers)).labels() == [str(n) for n in numbers]


def test_folds_cover_each_rating_once_and_hide_what_they_hold_out():
    ratings = ratings_of(low_rank(40, 30, 2, observed=0.03)[1])
    everything, tested = cells_of(ratings), []
    for train, test in splits.folds(ratings, 4, 0, ROOMY):
        assert cells_of(train) | cells_of(test) == everything
        assert len(train) + len(test) == len(ratings)
        assert set(train.users.labels()) == {user for user, _ in cells_of(train)}
        assert set(train.items.labels()) == {item for _, item in cells_of(train)}
        tested += cells_of(test)
    assert sorted(tested) == sorted(everything)


def test_without_removes_exactly_the_shared_cells():
    first = ratings_of(low_rank(30, 9, 2, seed=1)[1])
    second = splits.split(ratings_of(low_rank(40, 12, 2, seed=2)[1]), 25, 0, ROOMY)[0]
    expected = {
        cell: value for cell, value in cells_of(first).items() if cell not in cells_of(second)
    }
    assert len(expected) < len(first)
    assert cells_of(splits.without(first, second, ROOMY)) == expected
