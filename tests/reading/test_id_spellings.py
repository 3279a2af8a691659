"""An id is the same whatever type held it, and still matches a model's older spelling."""

import io
import uuid
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from read_support import INPUTS, read, saved

from ebmc_cli.buffers import text_array
from ebmc_cli.data.ids import IdTable
from ebmc_cli.io import limits

NUMBERS = [0, 1, 2, 10, 25, 300, 123456]
UUIDS = [uuid.uuid5(uuid.NAMESPACE_OID, str(number)) for number in NUMBERS]


def users_of(users):
    return pa.table({"user": users, "item": [1] * len(users), "rating": [1] * len(users)})


def labels(source):
    return [row[0] for row in read(source).rows]


def test_savetxt():
    path = INPUTS / "exports/savetxt.txt"
    rows = read(path).rows
    assert rows == [(str(int(u)), str(int(i)), r) for u, i, r in np.loadtxt(path)]
    assert (len(rows), len({row[0] for row in rows})) == (380, 37)


@pytest.mark.parametrize("form", [".2f", "f", "e", ".18e"])
def test_a_tail_of_zeros_is_dropped(tmp_path, form):
    text = "user,item,rating\n" + "".join(f"{number:{form}},1,1\n" for number in NUMBERS)
    assert labels(saved(tmp_path, text)) == list(map(str, NUMBERS))


@pytest.mark.parametrize(
    "typed", [["1.0", "1.00"], ["1.00", "1.10"], ["7.65612E+16"], ["1.234568e+09", "1.000000e+00"]]
)
def test_ids_that_would_merge_or_were_rounded_stay_as_typed(tmp_path, typed):
    text = "user,item,rating\n" + "".join(f"{label},1,1\n" for label in typed)
    assert labels(saved(tmp_path, text)) == typed


@pytest.mark.parametrize("places", [0, 2, 10])
def test_decimals(places):
    numbers = [*NUMBERS, 10**25 + 1]
    users = pa.array(map(Decimal, numbers), pa.decimal128(38, places))
    assert labels(users_of(users)) == list(map(str, numbers))


def test_uuids_have_dashes_under_any_pyarrow(tmp_path):
    raw = users_of(pa.array([one.bytes for one in UUIDS], pa.binary(16)))
    marked = raw.schema.set(0, raw.field(0).with_metadata({"ARROW:extension:name": "arrow.uuid"}))
    sources = [pa.Table.from_arrays(raw.columns, schema=marked)]
    if hasattr(pa, "uuid"):
        typed = users_of(pa.ExtensionArray.from_storage(pa.uuid(), raw["user"].chunk(0)))
        pq.write_table(typed, buffer := io.BytesIO())
        sources += [typed, saved(tmp_path, buffer.getvalue())]
    for source in sources:
        assert labels(source) == list(map(str, UUIDS))


@pytest.mark.parametrize("kind", [pa.binary(), pa.large_binary()])
def test_binary_ids(kind):
    users = pa.array([*(one.bytes for one in UUIDS), b"al", b"\0\1", None], kind)
    assert labels(users_of(users)) == [*(one.hex for one in UUIDS), "al", "0001"]


def test_text_that_lies_past_2_gib_in_its_column(monkeypatch):
    data = np.zeros(2**31 + 6, np.uint8)  # Untouched pages take no memory.
    data[-6:] = list(b"albocy")
    buffers = [None, pa.py_buffer(2**31 + np.arange(0, 7, 2)), pa.py_buffer(data)]
    users = pa.Array.from_buffers(pa.large_string(), 3, buffers)
    assert labels(users_of(users)) == ["al", "bo", "cy"]
    monkeypatch.setattr(limits, "BLOCK_BYTES", 1)
    assert len(read(users_of(users)).batches) == 3


def table_of(texts):
    ordered = sorted(texts, key=lambda text: (len(text), text))
    ends = np.cumsum([0, *map(len, ordered)])
    return IdTable(ends, np.frombuffer("".join(ordered).encode(), np.uint8))


PLAIN = list(map(str, NUMBERS))


@pytest.mark.parametrize(
    "pair",
    [
        (PLAIN, [f"{number:.2f}" for number in NUMBERS]),
        (PLAIN, [f"{number:.18e}" for number in NUMBERS]),
        (PLAIN, pa.array(map(Decimal, NUMBERS), pa.decimal128(38, 10)).cast("string").to_pylist()),
        (list(map(str, UUIDS)), [one.hex for one in UUIDS]),
    ],
)
@pytest.mark.parametrize("way", [1, -1])
def test_other_spellings_are_found(pair, way):
    held, asked = pair[::way]
    table = table_of(held[:-1])
    assert table.labels(map(table.find, asked[:-1])) == held[:-1]
    assert table.find(asked[-1]) is None
    *found, last = table.find_all(text_array(asked[:1] + asked))
    assert (table.labels(found), last) == (held[:1] + held[:-1], -1)


def test_ids_that_were_written_apart_stay_apart():
    table = table_of(["1", "1.0", "2", "007", "1000"])
    assert table.labels(map(table.find, ["1", "1.0"])) == ["1", "1.0"]
    assert [table.find(label) for label in ("7", "1e3", "02", "2.5", "")] == [None] * 5
    assert table.find_all(text_array(["2", "2.0", "2.00"])).tolist() == [1, -1, -1]
    assert table.find_all(text_array(["2.0", "2.00"])).tolist() == [-1, -1]
