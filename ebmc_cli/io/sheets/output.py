"""Write a filled table as CSV, Parquet or a workbook, a piece at a time."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ebmc_cli.buffers import to_arrow
from ebmc_cli.imputation.filling import Filler
from ebmc_cli.io.formats.rows import cell_text
from ebmc_cli.io.sheets import cells
from ebmc_cli.io.sheets.formats import DRAW, format_of
from ebmc_cli.io.sheets.schema import schema_of
from ebmc_cli.io.sheets.sheet import Piece, Sheet, TextStyle
from ebmc_cli.io.writing import xlsx
from ebmc_cli.io.writing.destination import Destination
from ebmc_cli.io.writing.text import defuse
from ebmc_cli.reporting import Reporter, counted
from ebmc_cli.resources import Resources

ROW_GROUP_CELLS = 1 << 23


@dataclass
class Writer:
    sheet: Sheet
    filler: Filler
    resources: Resources
    reporter: Reporter

    def write(self, path: Path) -> int:
        """Returns how many cells of one table got a new value."""
        self._changed = 0
        with Destination(path, format_of(path)).replacing() as partial:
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
        with path.open("w", encoding="utf-8", newline="") as file:
            file.write("\ufeff" * style.is_marked)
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

        types, order, schema = schema_of(self.sheet, self.filler, self.reporter)
        waiting: list[pa.Table] = []
        with pq.ParquetWriter(path, schema) as writer:
            for first, piece, fills in self._pieces():
                columns = cells.as_columns(self.sheet, piece, fills, types)
                numbers = [to_arrow(np.full(len(columns[0]), number)) for number in first]
                stored = [columns[at] for at in order]
                waiting.append(pa.Table.from_arrays(numbers + stored, schema=schema))
                if sum(map(len, waiting)) * len(schema) >= ROW_GROUP_CELLS:
                    writer.write_table(pa.concat_tables(waiting))
                    waiting = []
            if waiting:
                writer.write_table(pa.concat_tables(waiting))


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
