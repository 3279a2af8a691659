"""Random ratings, written by other libraries, come back as they were."""

import csv
import io
from contextlib import suppress
from unittest import mock

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from read_support import INPUTS, read, saved

from ebmc_cli.errors import EbmcError
from ebmc_cli.io import limits

seeded = settings(max_examples=60)
numbers = st.integers(1, 12)
labels = st.text('017a-é ,;|"\n', min_size=1, max_size=5).filter(lambda text: text == text.strip())
values = st.integers(-40, 40).map(lambda quarters: quarters / 4)


def ratings(ids):
    cells = st.dictionaries(st.tuples(ids, ids), values, min_size=1, max_size=40)
    return cells.map(lambda found: [(str(u), str(i), r) for (u, i), r in found.items()])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("round-trips")


def delimited(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue()


@seeded
@given(
    ratings(labels | numbers.map(str)),
    st.sampled_from(",;|\t "),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from([101, limits.CHUNK_BYTES]),
)
def test_triplets_with_a_header(folder, rows, separator, quoting, encoding, chunk):
    text = delimited([("user", "item", "rating"), *rows], delimiter=separator, quoting=quoting)
    with mock.patch.object(limits, "CHUNK_BYTES", chunk):
        assert read(saved(folder, text.encode(encoding))).rows == rows


@seeded
@given(ratings(numbers), st.sampled_from([",", ";", "|", "\t", "::", "   "]))
def test_triplets_without_a_header(folder, rows, separator):
    text = "\n".join(separator.join(map(str, row)) for row in rows)
    assert read(saved(folder, text)).rows == rows


@seeded
@given(ratings(labels))
def test_parquet(folder, rows):
    pq.write_table(
        pa.table(list(zip(*rows, strict=True)), ["user", "item", "rating"]), folder / "p"
    )
    assert read(folder / "p").rows == rows


@seeded
@given(ratings(labels))
def test_labelled_wide(folder, rows):
    users, items = (sorted({row[side] for row in rows}) for side in (0, 1))
    cells = {row[:2]: row[2] for row in rows}
    body = [[user, *(cells.get((user, item), "") for item in items)] for user in users]
    path = saved(folder, delimited([["user", *items], *body]))
    assert read(path, layout="wide", sep=",").rows == sorted(rows)


@seeded
@given(ratings(numbers), st.booleans())
def test_unlabelled_wide(folder, rows, counted):
    matrix = np.full((12, 12), 99.0 if counted else np.nan)
    for user, item, rating in rows:
        matrix[int(user) - 1, int(item) - 1] = rating
    if counted:
        matrix = np.column_stack([(matrix != 99).sum(axis=1), matrix])
    np.savetxt(folder / "wide", matrix, "%g", ",")
    assert sorted(read(folder / "wide").rows) == sorted(rows)


@seeded
@given(ratings(numbers))
def test_item_blocks(folder, rows):
    text = "".join(
        f"{item}:\n" + "".join(f"{u},{r},2005-09-06\n" for u, i, r in rows if i == item)
        for item in sorted({row[1] for row in rows})
    )
    with mock.patch.object(limits, "CHUNK_BYTES", 64):
        assert sorted(read(saved(folder, text)).rows) == sorted(rows)


@seeded
@given(ratings(numbers), st.booleans())
def test_matrix_market(folder, rows, dense):
    users, items, found = np.array(rows, float).T
    places = users.astype(int) - 1, items.astype(int) - 1
    matrix = np.full((12, 13), np.nan)
    matrix[places] = found
    sparse = scipy.sparse.coo_array((found, places), matrix.shape)
    scipy.io.mmwrite(folder / "m.mtx", matrix if dense else sparse)
    assert sorted(read(folder / "m.mtx").rows) == sorted(rows)


@settings(seeded, max_examples=300)
@given(
    st.sampled_from(sorted((INPUTS / "same").iterdir())),
    st.integers(0, 300),
    st.lists(st.tuples(st.integers(0, 100), st.sampled_from(b',;:\t "\n\r#0.-e\xe9')), max_size=6),
    st.sampled_from(["auto", "auto", "triplets", "wide", "item-blocks"]),
)
def test_damaged_text_raises_nothing_else(folder, path, length, changes, layout):
    content = bytearray(path.read_bytes()[:length])
    for place, byte in changes:
        content[place : place + 1] = [byte]
    with suppress(EbmcError):
        read(saved(folder, bytes(content)), layout=layout)
