"""Excel and OpenDocument workbooks, as tables."""

import os
import re
import zipfile
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import IO, Any

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ebmc_cli.reading import limits
from ebmc_cli.reading.context import Context, listed, shown
from ebmc_cli.reading.heading import find_heading, names_columns
from ebmc_cli.reading.table import Block, Row, Table, block_of, sample_size

_DIMENSION = re.compile(rb'dimension ref="[A-Z]+\d+:([A-Z]+)(\d+)"')


def sheet_rows(stream: IO[bytes], context: Context) -> tuple[Any, Iterator[tuple[int, Row]]]:
    """The sheet to read, and its numbered rows."""
    _check_size(stream, context)
    try:
        sheet = _choose_sheet(CalamineWorkbook.from_filelike(stream), context)
    except BaseException as error:
        # A panic in the Rust library is no Exception, and its class cannot be imported.
        if not isinstance(error, CalamineError) and type(error).__name__ != "PanicException":
            raise
        raise context.error(
            f"the workbook is damaged or needs a password ({error}). Save it again, or as CSV."
        ) from error
    return sheet, _rows(sheet)


def workbook_table(stream: IO[bytes], context: Context) -> Table:
    sheet, rows = sheet_rows(stream, context)
    first = list(islice(rows, sample_size(sheet.width)))
    heading = find_heading([row for _, row in first], context)
    body = first[heading.start :]
    repeat = heading.header if any(map(str.isalpha, "".join(heading.header or []))) else None

    def blocks(columns: Sequence[int]) -> Iterator[Block]:
        rest = chain(body, rows)
        while part := list(islice(rest, max(1, limits.SAMPLE_CELLS // heading.width))):
            kept = [(number, row) for number, row in part if row != repeat]
            context.skip(len(part) - len(kept), "repeated header {rows}")
            if kept:
                yield block_of([row for _, row in kept], columns, "row", [n for n, _ in kept])

    sample = [row for _, row in body if row != repeat]
    return Table(
        f"sheet {shown(sheet.name)}", heading.header, heading.width, lambda: sample, blocks
    )


def _check_size(stream: IO[bytes], context: Context) -> None:
    size, cells = stream.seek(0, os.SEEK_END), 0
    stream.seek(0)
    if stream.read(2) == b"PK":
        with zipfile.ZipFile(stream) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
            for name in archive.namelist():
                if name.startswith("xl/worksheets/"):
                    with archive.open(name) as part:
                        cells = max(cells, _declared_cells(part.read(4096)))
    stream.seek(0)
    if size > limits.MAX_WORKBOOK_BYTES or cells > limits.MAX_SHEET_CELLS:
        raise context.error(
            f"the workbook is past the limit of {limits.MAX_WORKBOOK_BYTES >> 20} MiB unpacked or "
            f"{limits.MAX_SHEET_CELLS:,} cells a sheet. Save the ratings as CSV."
        )


def _declared_cells(start: bytes) -> int:
    """A sheet is loaded as a full rectangle, so one stray far-off cell can exhaust the memory."""
    if not (match := _DIMENSION.search(start)):
        return 0
    width = sum(26**place * (letter - 64) for place, letter in enumerate(reversed(match[1])))
    return width * int(match[2])


def _choose_sheet(book: CalamineWorkbook, context: Context) -> Any:
    visible = [
        book.get_sheet_by_name(meta.name)
        for meta in book.sheets_metadata
        if meta.typ == SheetTypeEnum.WorkSheet and meta.visible == SheetVisibleEnum.Visible
    ]
    sheets = [sheet for sheet in visible if sheet.start is not None]
    if not sheets:
        raise context.error("there are no ratings in it: every sheet is empty.")
    for fits in (
        lambda sheet: True,
        lambda sheet: sheet.width > 1 and sheet.height > 1,
        lambda sheet: sheet.name.strip().lower() in ("ratings", "rating"),
        lambda sheet: any(names_columns(row, context) for _, row in islice(_rows(sheet), 50)),
    ):
        chosen = list(filter(fits, sheets))
        if len(chosen) == 1:
            if others := [sheet.name for sheet in sheets if sheet is not chosen[0]]:
                context.note(f"passed over the sheets {listed(others)}")
            return chosen[0]
    raise context.error(
        f"any of the sheets {listed([sheet.name for sheet in sheets])} could hold the ratings. "
        "Name one 'ratings', or save it as a file of its own."
    )


def _rows(sheet: Any) -> Iterator[tuple[int, Row]]:
    """The rows of the used range, with the numbers that a spreadsheet shows."""
    top, left = sheet.start
    # A cell that is merged downward shows its value on every row, and stores it in the first.
    merges: dict[int, list[tuple[int, int]]] = {}
    for (first, column), (last, other) in sheet.merged_cell_ranges or ():
        if column == other and left <= column < left + sheet.width:
            merges.setdefault(first, []).append((column - left, last))
    carried: dict[int, tuple[str, int]] = {}
    for index, cells in enumerate(islice(sheet.iter_rows(), top, None), top):
        row = [_text(cell) for cell in cells[-sheet.width :]]
        carried = {at: (text, last) for at, (text, last) in carried.items() if last >= index}
        if any(row):
            for at, (text, _) in carried.items():
                row[at] = row[at] or text
        carried |= {at: (row[at], last) for at, last in merges.get(index, ())}
        yield index + 1, row


def _text(cell: object) -> str:
    # A sheet stores every number as a float, so the id that was typed as 7 arrives as 7.0.
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell).strip()
