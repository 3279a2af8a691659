"""A small file of huge cells is refused before it takes the memory."""

import sqlite3
import zipfile
from contextlib import closing

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter
from read_support import read, refusal

from ebmc_cli.io import limits

HUGE = "x" * (limits.MAX_CELL_BYTES + 1)


@pytest.mark.parametrize("size", [900_000_000, 4_000_000])
def test_a_view_of_huge_blobs(tmp_path, monkeypatch, size):
    monkeypatch.setattr(limits, "FREE_EXPANSION_BYTES", 20_000_000)
    with closing(sqlite3.connect(tmp_path / "a.db")) as connection:
        connection.execute(
            "CREATE VIEW ratings AS WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 "
            f"FROM n) SELECT zeroblob({size}) AS user, i AS item, 1 AS rating FROM n"
        )
    assert "limit" in refusal(tmp_path / "a.db")


def repeating(cell, rows):
    users = pa.DictionaryArray.from_arrays(np.zeros(rows, np.int32), [cell])
    return pa.table({"user": users, "item": np.arange(rows), "rating": np.arange(rows) % 5})


def test_a_dictionary_that_repeats_a_huge_cell(tmp_path):
    table = repeating(HUGE, 100_000)
    pq.write_table(
        table, tmp_path / "a.parquet", store_schema=False, dictionary_pagesize_limit=1 << 30
    )
    with pa.ipc.new_file(tmp_path / "a.arrow", table.schema) as writer:
        writer.write_table(table)
    for name in ("a.parquet", "a.arrow"):
        assert "limit of 8 MiB" in refusal(tmp_path / name)


def test_a_long_cell_within_the_limit_is_read_in_small_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "BLOCK_BYTES", 100_000)
    pq.write_table(repeating("x" * 10_000, 100), tmp_path / "a.parquet", store_schema=False)
    reading = read(tmp_path / "a.parquet")
    assert (len(reading.rows), len(reading.batches)) == (100, 10)


def test_json(tmp_path):
    (tmp_path / "a.json").write_text(f'[{{"user": "{HUGE}", "item": 1, "rating": 2}}]')
    assert "limit of 8 MiB" in refusal(tmp_path / "a.json")


@pytest.mark.parametrize("text", [HUGE, HUGE[:3_000_000]], ids=["one", "repeated"])
def test_a_workbooks_shared_text(tmp_path, text):
    with xlsxwriter.Workbook(tmp_path / "small.xlsx") as book:
        book.add_worksheet().write_column(0, 0, ["shared"] * 1000)
    with (
        zipfile.ZipFile(tmp_path / "small.xlsx") as old,
        zipfile.ZipFile(tmp_path / "a.xlsx", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b">shared<", f">{text}<".encode()))
    assert "limit" in refusal(tmp_path / "a.xlsx")
