"""Study a wide table cell by cell, and keep a copy from which to write it, once for each draw."""

import os
import pickle
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import pyarrow as pa

from ebmc_cli.errors import read_option, require
from ebmc_cli.io.cells.arrays import distinct_texts, is_text, plain_array, text_parts
from ebmc_cli.io.context import Context, listed
from ebmc_cli.io.faults import named_faults
from ebmc_cli.io.files.containers import open_members
from ebmc_cli.io.formats.rows import cell_text
from ebmc_cli.io.schema import Schema
from ebmc_cli.io.sheets.rereading import Copy, reread
from ebmc_cli.io.sheets.sheet import Piece, Sheet, TextStyle, words_by_level
from ebmc_cli.reporting import Reporter, counted

# A spreadsheet keeps 15 digits.
_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,14}")
_FRACTION = re.compile(r"-?(0|[1-9][0-9]*)([.,])[0-9]+")
_TYPES = {
    "int": pa.int64(),
    "float": pa.float64(),
    "bool": pa.bool_(),
    "date": pa.date32(),
    "datetime": pa.timestamp("us"),
    "time": pa.time64("us"),
    "timedelta": pa.duration("us"),
}


def survey(
    path: str | os.PathLike[str],
    schemas: list[Schema],
    context: Context,
    spool: IO[bytes],
    reporter: Reporter,
) -> Sheet:
    """`context` repeats the options of the first pass. The copy is kept in `spool`."""
    schema, count = schemas[0], 0
    study, first = _Study(schema), None
    with named_faults(context):
        for member in open_members(os.fspath(path), context):
            own = next((each for each in schemas if each.source == member.name), None)
            if own is None:
                continue
            copy = reread(member, own, context)
            first = first or copy
            require(
                (own.header, own.answers, copy.frame.keys())
                == (schema.header, schema.answers, first.frame.keys()),
                f"{own.source} and {schema.source} do not have the same columns and format.",
                "Complete one at a time.",
            )
            for piece, labels, columns in copy.pieces:
                study.add(piece, labels, columns, is_typed="style" not in copy.frame)
                pickle.dump(piece, spool, pickle.HIGHEST_PROTOCOL)
                count += 1
    assert first is not None

    def pieces() -> Iterator[Piece]:
        spool.seek(0)
        return (pickle.load(spool) for _ in range(count))

    study.report(reporter)
    frame = dict(first.frame)
    if style := frame.get("style"):
        frame["style"] = style._replace(decimal=study.decimal_mark(style))
    return Sheet(
        names=schema.header or [""] * schema.width,
        places=list(schema.answers),
        ids=list(schema.answers.values()),
        height=study.height,
        pieces=pieces,
        types=study.types(),
        blanks=study.blanks,
        ends=np.stack([study.lowest, study.highest]),
        above=first.above,
        heading_row=_heading_row(first, schema),
        words=study.words(),
        row_items=study.labels if schema.rows_are_items else None,
        **frame,
    )


class _Study:
    def __init__(self, schema: Schema) -> None:
        self._schema, self._places = schema, list(schema.answers)
        self._others = [at for at in range(schema.width) if at not in schema.answers]
        self.height, self.labels = 0, list[str]()
        self.blanks = np.zeros(len(self._places), np.int64)
        self.lowest, self.highest = np.outer([np.inf, -np.inf], np.ones(len(self._places)))
        self._declined, self._fractions = np.zeros((2, len(self._places)), np.int64)
        self._spellings: dict[int, Counter[tuple[float, Any]]] = defaultdict(Counter)
        self._kinds: dict[int, set[str]] = defaultdict(set)
        self._stored: list[pa.DataType] | None = None
        self._marks: set[str] = set()
        self._empty_rows, self._first_empty = 0, list[str]()

    def add(self, piece: Piece, labels: list[str], columns: list[pa.Array], is_typed: bool) -> None:
        answers, blank = piece.answers, np.isnan(piece.answers)
        is_user = ~piece.fixed.all(axis=1)
        empty = np.flatnonzero(is_user & blank.all(axis=1))
        self._empty_rows += len(empty)
        self._first_empty += [
            labels[at] if labels else str(self.height + at + 1) for at in empty[:9]
        ]
        self.height += len(answers)
        self.labels += labels if self._schema.rows_are_items else []
        self.blanks += (blank & ~piece.fixed).sum(axis=0)
        self._declined += (blank & piece.fixed)[is_user].sum(axis=0)
        self._fractions += (answers % 1 > 0).sum(axis=0)
        self.lowest = np.fmin(self.lowest, np.fmin.reduce(answers))
        self.highest = np.fmax(self.highest, np.fmax.reduce(answers))
        for at, place in enumerate(self._places):
            if place in self._schema.scales:
                self._count_spellings(at, piece, columns[at])
        if isinstance(piece.cells, list):
            self._stored = self._stored or [column.type for column in piece.cells]
            return
        for at in self._others:
            cells = set(piece.cells[piece.in_table, at].tolist()) - {"", None}
            self._kinds[at] |= set(map(_stored_kind if is_typed else self._text_kind, cells))
        for at, column in enumerate(columns):
            if self._fractions[at] and self._places[at] not in self._schema.scales:
                self._marks |= {mark for mark in ".," if ord(mark) in text_parts(column)[1]}

    def decimal_mark(self, style: TextStyle) -> str:
        """Semicolons are written where a comma marks decimals, and a point may mark thousands."""
        if style.separator == ";" and "." not in self._marks:
            return ","
        return "," if self._marks == {","} else "."

    def types(self) -> list[pa.DataType]:
        if self._stored:
            return self._stored
        types = [_common_type(self._kinds[at]) for at in range(self._schema.width)]
        for at, place in enumerate(self._places):
            if not (place in self._schema.scales or self._declined[at]):
                is_exact = max(-self.lowest[at], self.highest[at]) < 2**53
                types[place] = pa.int64() if is_exact and not self._fractions[at] else pa.float64()
        return types

    def words(self) -> dict[int, dict[float, object]]:
        """A level is spelled as its column mostly has it, or else as the scale does."""
        found: dict[int, dict[float, object]] = {}
        for at, place in enumerate(self._places):
            if scale := self._schema.scales.get(place):
                usual = dict(pair for pair, _ in reversed(self._spellings[at].most_common()))
                found[at] = words_by_level(scale) | usual
        return found

    def report(self, reporter: Reporter) -> None:
        if self._empty_rows and not self._schema.rows_are_items:
            reporter.note(
                f"No answers in {counted(self._empty_rows, 'row')} ({listed(self._first_empty)}): "
                "the fills there are only what is typical of each column."
            )
        if count := int(self._declined.sum()):
            reporter.note(
                f"""Kept {counted(count, "answer")} of the kind "Don't know". """
                f"Name the words with {read_option('missing')} to fill those too."
            )

    def _count_spellings(self, at: int, piece: Piece, column: pa.Array) -> None:
        column = plain_array(column)
        codes = distinct_texts(column if is_text(column) else column.cast(pa.string()))[1]
        _, rows, counts = np.unique(codes, return_index=True, return_counts=True)
        for row, count in zip(rows.tolist(), counts.tolist(), strict=True):
            if not np.isnan(value := float(piece.answers[row, at])):
                grid = None if isinstance(piece.cells, list) else piece.cells
                cell = column[row].as_py() if grid is None else grid[row, self._places[at]]
                self._spellings[at][value, cell] += count

    def _text_kind(self, cell: str) -> str:
        """A number only if it would be spelled the same again, as 0042 and 1.10 would not."""
        if _WHOLE.fullmatch(cell):
            return "int"
        if fraction := _FRACTION.fullmatch(cell):
            self._marks.add(fraction[2])
            pointed = cell.replace(",", ".")
            # 1,250 may be a thousand and more.
            is_clear = not re.search(r",[0-9]{3}$", cell)
            return "float" if is_clear and repr(float(pointed)) == pointed else "str"
        return "str"


def _stored_kind(cell: object) -> str:
    is_whole = isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53
    return "int" if is_whole else type(cell).__name__


def _common_type(kinds: set[str]) -> pa.DataType:
    for narrow, wide in (("int", "float"), ("date", "datetime")):
        kinds = {wide} if kinds == {narrow, wide} else kinds
    return _TYPES.get(next(iter(kinds)), pa.string()) if len(kinds) == 1 else pa.string()


def _heading_row(copy: Copy, schema: Schema) -> int | None:
    if not (schema.header and copy.above):
        return None
    names = set(schema.header) - {""}
    shared = [len(names & {cell_text(cell).strip() for cell in row}) for row in copy.above]
    return shared.index(max(shared))
