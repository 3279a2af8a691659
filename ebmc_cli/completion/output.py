"""Write a filled table as CSV, Parquet or a workbook, a piece at a time."""

import csv
import json
import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ebmc_cli.buffers import to_arrow
from ebmc_cli.completion import cells
from ebmc_cli.completion.filling import Filler, Request
from ebmc_cli.completion.sheet import Piece, Sheet, TextStyle
from ebmc_cli.errors import either, option, require
from ebmc_cli.reading import limits
from ebmc_cli.reading.rows import cell_text
from ebmc_cli.reporting import Reporter, counted
from ebmc_cli.settings import Resources
from ebmc_cli.writing import xlsx
from ebmc_cli.writing.files import replacing_file
from ebmc_cli.writing.text import defuse

FORMATS = {".csv": "csv", ".tsv": "csv", ".parquet": "parquet", ".pq": "parquet", ".xlsx": "xlsx"}
DRAW = "draw"
# The least that a cell takes in each format, in bytes. A workbook is first written unpacked.
CELL_BYTES = {"csv": 2, "parquet": 0.125, "xlsx": 20}
# A fill that is not rounded takes at least this many.
FILL_BYTES = 6
ROW_GROUP_CELLS = 1 << 23


def format_of(path: Path) -> str:
    require(
        path.suffix.lower() in FORMATS,
        f"Cannot tell the format of {path}.",
        "End its name in .csv, .tsv, .parquet or .xlsx.",
    )
    return FORMATS[path.suffix.lower()]


def require_free_name(names: list[Any], request: Request) -> None:
    require(
        not (request.draws and DRAW in names),
        f"{option('draws')} adds a column named {DRAW!r}, and the table has one.",
        "Rename that column.",
    )


def require_room(sheet: Sheet, path: Path, request: Request) -> None:
    """Refuse, before any fit, what the format or the disk cannot hold."""
    require_free_name(sheet.names, request)
    form, copies = format_of(path), request.draws or 1
    height = sheet.origin[0] + len(sheet.above) + sheet.height * copies
    width = sheet.origin[1] + len(sheet.names) + bool(request.draws)
    size = f"The table would have {counted(height, 'row')} and {counted(width, 'column')}"
    lists = either("ebmc predict --all --top 10", "Model.predict_all(top=10)")
    instead = f"list each user's best items with {lists}"
    require(
        form != "xlsx" or (height <= xlsx.MOST_ROWS and width <= xlsx.MOST_COLUMNS),
        f"{size}, and a workbook holds {xlsx.MOST_ROWS:,} and {xlsx.MOST_COLUMNS:,}.",
        f"Write a .csv or .parquet file, or {instead}.",
    )
    require(
        form != "parquet" or width <= limits.MAX_COLUMNS,
        f"{size}, and few programs open Parquet with over {limits.MAX_COLUMNS:,} columns.",
        f"Write a .csv file, or {instead}.",
    )
    fills = 0 if request.on_levels else int(sheet.blanks.sum())
    needed = max(height * width * CELL_BYTES[form], fills * FILL_BYTES)
    with suppress(OSError):
        free = shutil.disk_usage(path.resolve().parent).free
        require(
            needed <= free or (path.exists() and not path.is_file()),
            f"{size}: over {needed / 1e9:,.1f} GB, where {free / 1e9:,.1f} GB are free.",
            f"Write to a larger disk, or {instead}.",
        )


@dataclass
class Writer:
    sheet: Sheet
    filler: Filler
    resources: Resources
    reporter: Reporter

    def write(self, path: Path) -> int:
        """Returns how many cells of one table got a new value."""
        self._changed = 0
        with replacing_file(path) as partial:
            if (form := format_of(path)) == "csv":
                self._csv(partial, is_tabbed=path.suffix.lower() == ".tsv")
            else:
                (self._parquet if form == "parquet" else self._xlsx)(partial)
        return self._changed

    def _pieces(self) -> Iterator[tuple[list[int], Piece, np.ndarray]]:
        """What goes before each row, which is the draw's number or nothing, and `Sheet.filled`."""
        draws = self.filler.request.draws
        for number, fill in enumerate(self.filler.versions(), 1):
            self.reporter.stage(f"Writing draw {number} of {draws}" if draws else "Writing")
            self._changed = 0
            for piece, fills in self.sheet.filled(fill):
                self._changed += int(np.count_nonzero(~np.isnan(fills)))
                yield [number] if draws else [], piece, fills

    def _above(self) -> Iterator[list[object]]:
        sheet = self.sheet
        for at, row in enumerate(sheet.above):
            if not self.filler.request.draws or len(row) <= 1:
                yield row
            elif at == sheet.heading_row:
                # R writes no heading above its row names.
                yield [DRAW, *[""] * (len(row) == len(sheet.names) - 1), *row]
            else:
                yield ["", *row]

    def _csv(self, path: Path, is_tabbed: bool) -> None:
        style = self.sheet.style or TextStyle()
        separator = "\t" if is_tabbed else ";" if style.separator == ";" else ","
        texts = _Texts(is_typed=self.sheet.style is None)
        with path.open("w", encoding=style.encoding, newline="") as file:
            if style.states_separator and not is_tabbed:
                file.write(f"sep={separator}{style.line_end}")
            # The writer quotes a cell only for the line ends in its own terminator.
            lines = _Lines(file, style.line_end)
            writer = csv.writer(lines, delimiter=separator, lineterminator="\r\n")
            writer.writerows(map(texts.of, self._above()))
            for first, piece, fills in self._pieces():
                rows = cells.as_grid(self.sheet, piece, fills, for_text=True).tolist()
                for row, in_table in zip(rows, piece.in_table.tolist(), strict=True):
                    writer.writerow(texts.of(first + row if in_table else row))
        if texts.defused:
            self.reporter.note(
                f"Put an apostrophe before {counted(texts.defused, 'cell')} that a spreadsheet "
                "would run as a formula. An .xlsx or .parquet file needs none."
            )

    def _xlsx(self, path: Path) -> None:
        sheet = self.sheet
        with xlsx.workbook(path, sheet.title, sheet.origin, self.resources.temp_dir) as page:
            for row in self._above():
                page.add_heading(row)
            if sheet.above:
                page.freeze_headings()
            for first, piece, fills in self._pieces():
                grid = cells.as_grid(sheet, piece, fills, for_text=False)
                tinted = np.zeros(grid.shape, bool)
                tinted[:, sheet.places] = ~np.isnan(fills)
                for row, tints in zip(grid.tolist(), tinted.tolist(), strict=True):
                    page.add(first + row, [False] * len(first) + tints)

    def _parquet(self, path: Path) -> None:
        import pyarrow.parquet as pq

        schema = self._schema()
        types = schema.types[bool(self.filler.request.draws) :]
        waiting: list[pa.Table] = []
        with pq.ParquetWriter(path, schema) as writer:
            for first, piece, fills in self._pieces():
                columns = cells.as_columns(self.sheet, piece, fills, types)
                numbers = [to_arrow(np.full(len(columns[0]), number)) for number in first]
                waiting.append(pa.Table.from_arrays(numbers + columns, schema=schema))
                if sum(map(len, waiting)) * len(schema) >= ROW_GROUP_CELLS:
                    writer.write_table(pa.concat_tables(waiting))
                    waiting = []
            if waiting:
                writer.write_table(pa.concat_tables(waiting))

    def _schema(self) -> pa.Schema:
        sheet, filler = self.sheet, self.filler
        changes, whole = (sheet.blanks > 0) | filler.request.denoise, filler.whole
        if sheet.row_items is None:
            changes &= filler.items >= 0
        else:
            whole = np.full(len(changes), whole.all())
        types = cells.filled_types(sheet, changes, whole)
        names, taken = [], set[str]()
        for at, name in enumerate(sheet.names, 1):
            name = name or f"column {at}"
            while name in taken:
                name = f"{name} ({at})"
            names.append(name)
            taken.add(name)
        fields = [(DRAW, pa.int64())] * bool(filler.request.draws)
        fields += zip(names, types, strict=True)
        metadata = _pandas_metadata(sheet, dict(fields))
        if len(rows := [row for row in sheet.above if any(row)]) > 1:
            metadata[b"ebmc.above"] = json.dumps(rows, default=str).encode()
            self.reporter.note(
                "Parquet has one row of headings, so the titles and other header rows are kept "
                "in its metadata, under ebmc.above."
            )
        return pa.schema(fields, metadata or None)


def _pandas_metadata(sheet: Sheet, types: dict[str, pa.DataType]) -> dict[bytes, bytes]:
    """The index stays an index. A column of a new type must not be turned back into its old one."""
    metadata = dict(sheet.metadata or {})
    with suppress(LookupError, TypeError, ValueError):
        about = json.loads(metadata.pop(b"pandas"))
        old = dict(zip(sheet.names, sheet.types, strict=True))
        about["columns"] = [
            column
            for column in about["columns"]
            if types.get(column["field_name"]) == old.get(column["field_name"])
        ]
        about["index_columns"] = [each for each in about["index_columns"] if isinstance(each, str)]
        metadata[b"pandas"] = json.dumps(about).encode()
    return metadata


class _Texts:
    """Cells as text. What was text in a CSV file stays as typed; any other text is defused."""

    def __init__(self, is_typed: bool) -> None:
        self._is_typed, self.defused = is_typed, 0

    def of(self, row: list[Any]) -> list[str]:
        return [
            repr(cell).removesuffix(".0") if type(cell) is float else self._text(cell)
            for cell in row
            if cell is not None
        ]

    def _text(self, cell: object) -> str:
        if not isinstance(cell, str):
            return cell_text(cell)
        if not self._is_typed or (safe := defuse(cell)) == cell:
            return cell
        self.defused += 1
        return safe


@dataclass
class _Lines:
    file: Any
    end: str

    def write(self, row: str) -> None:
        self.file.write(row[:-2] + self.end)
