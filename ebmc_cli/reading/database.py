"""A table or a view of an SQLite database, which is opened read-only."""

import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import count
from pathlib import Path

from ebmc_cli.reading import limits, words
from ebmc_cli.reading.containers import Member
from ebmc_cli.reading.context import Context, shown
from ebmc_cli.reading.files.choosing import choose_part
from ebmc_cli.reading.rows import block_of_values, cell_text, rows_in_a_block
from ebmc_cli.reading.table import Block, Table, sample_size

_STEPS_BETWEEN_CHECKS = 100_000
_WAL_FLAG_OFFSET, _WAL = 18, b"\2"


def sqlite_table(member: Member, context: Context) -> Table:
    with _connected(member, context) as database:
        name, is_view = _choose_table(database, member, context)
        header = _columns(database, name)
        # An index that covers the chosen columns would give the rows in another order.
        source = _quoted(name) + ("" if is_view else " NOT INDEXED")
        first = database.execute(f"SELECT * FROM {source} LIMIT {sample_size(len(header))}")
        sample = [list(map(cell_text, row)) for row in first]

    def blocks(columns: Sequence[int]) -> Iterator[Block]:
        chosen = ", ".join(_quoted(header[at]) for at in columns)
        with _connected(member, context) as database:
            cursor, start = database.execute(f"SELECT {chosen} FROM {source}"), 1
            while rows := cursor.fetchmany(rows_in_a_block(len(columns))):
                yield block_of_values(rows, "row", range(start, start + len(rows)))
                start += len(rows)

    kind = f"SQLite {'view' if is_view else 'table'} {shown(name)}"
    return Table(kind, header, len(header), lambda: sample, blocks, padded=False)


@contextmanager
def _connected(member: Member, context: Context) -> Iterator[sqlite3.Connection]:
    path = Path(member.stream.name).resolve()
    member.stream.seek(_WAL_FLAG_OFFSET)
    log = f"{path}-wal"
    # With no log to read, "immutable" keeps SQLite from leaving files beside the user's.
    is_closed_wal = member.stream.read(1) == _WAL and not os.path.exists(log)
    address = f"{path.as_uri()}?mode=ro&immutable={int(is_closed_wal)}"
    size = sum(os.path.getsize(file) for file in (path, log) if os.path.exists(file))
    allowed = limits.FREE_SQL_STEPS + limits.SQL_STEPS_PER_BYTE * size
    steps = count(0, _STEPS_BETWEEN_CHECKS)
    try:
        with closing(sqlite3.connect(address, uri=True)) as database:
            database.execute("PRAGMA trusted_schema = OFF")
            database.set_progress_handler(lambda: next(steps) > allowed, _STEPS_BETWEEN_CHECKS)
            yield database
    except sqlite3.OperationalError as error:
        if str(error) == "interrupted" and next(steps) <= allowed:
            raise KeyboardInterrupt from None  # SQLite swallows what its handler raises.
        cause = "its view runs past the limit" if str(error) == "interrupted" else error
        raise context.error(
            f"SQLite cannot read it: {shown(cause)}.",
            remedy="Close any program that writes to it, or export the table as CSV.",
        ) from error


def _choose_table(
    database: sqlite3.Connection, member: Member, context: Context
) -> tuple[str, bool]:
    found = database.execute(
        "SELECT name, type FROM sqlite_master WHERE type IN ('table', 'view') "
        "AND name NOT GLOB 'sqlite_*' AND sql NOT LIKE 'CREATE VIRTUAL%'"
    ).fetchall()
    tables, views = ([name for name, kind in found if kind == k] for k in ("table", "view"))

    def has_rows(name: str) -> bool:
        return bool(database.execute(f"SELECT 1 FROM {_quoted(name)} LIMIT 1").fetchone())

    def fits_ratings(name: str) -> bool:
        return {"user", "item", "rating"} <= set(map(words.role, _columns(database, name)))

    # A view called "ratings" is as plain a choice as a table of that name.
    likely = [name for name in views if words.plain(name) in ("ratings", "rating")]
    name = choose_part(
        tables + likely,
        "table",
        member.wanted,
        context,
        holds_table=has_rows,
        fits_ratings=fits_ratings,
        on_request=[name for name in views if name not in likely],
    )
    return name, name in views


def _columns(database: sqlite3.Connection, name: str) -> list[str]:
    cursor = database.execute(f"SELECT * FROM {_quoted(name)} LIMIT 0")
    return [column[0] for column in cursor.description]


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
