"""What a source holds and its completion will not, so that nothing is dropped in silence."""

import re
import zipfile
from contextlib import suppress
from typing import IO, NamedTuple
from xml.etree import ElementTree

from ebmc_cli.errors import read_option, require
from ebmc_cli.io.context import listed, shown
from ebmc_cli.io.formats.workbook import column_number
from ebmc_cli.io.options import ReadOptions
from ebmc_cli.io.schema import Schema
from ebmc_cli.io.writing.xlsx import ErrorCell
from ebmc_cli.reporting import Reporter, counted

# A cell's attributes, and the first character of its formula's stored result.
_FORMULA = re.compile(
    rb"<(?:\w+:)?c\b([^<>]*)>\s*<(?:\w+:)?f\b[^<>]*(?:/>|>[^<]*</[^<>]*>)\s*(?:<(?:\w+:)?v>([^<]))?"
)


_ERROR = re.compile(
    rb'<(?:\w+:)?c (?=[^<>]*\bt="e")[^<>]*?\br="([A-Z]+)(\d+)"[^<>/]*>(?:(?!c>).)*?v>(#[^<]*)', re.S
)


def check_columns(schemas: list[Schema], read: ReadOptions, reporter: Reporter) -> None:
    """Triplets become a matrix, which has no place for their other columns."""
    wide = f"If each row is a case, {read_option('layout', 'wide')} keeps the table as it is."
    others: dict[str, None] = {}
    for schema in schemas:
        if schema.layout != "triplets" or schema.rating is None:
            continue
        is_guess = read.layout == "auto" and "rating" in schema.by_position
        require(
            not (is_guess and schema.rivals),
            f"{schema.source}: read as triplets, only {shown(schema.label(schema.rating))} "
            f"would be completed, and {listed(list(map(schema.label, schema.rivals)))} lost.",
            f"{wide} If each is one rating, name the columns with {read_option('user_col')}, "
            f"{read_option('item_col')} and {read_option('rating_col')}.",
        )
        unused = set(range(schema.width)) - {*schema.roles.values(), *schema.left_out}
        others |= dict.fromkeys(map(schema.label, sorted(unused)))
    if others:
        reporter.warn(
            f"The result is a matrix of users by items, without {listed([*others])}. {wide}"
        )


class Workbook(NamedTuple):
    """What a workbook has beside the values of the sheet that is read."""

    other_sheets: list[str]
    formulas: int = 0
    without_result: int = 0
    errors: dict[tuple[int, int], str] | None = None  # such as #N/A, by row and column from 0

    @classmethod
    def of(cls, stream: IO[bytes], title: str) -> "Workbook":
        from python_calamine import CalamineWorkbook

        stream.seek(0)
        others = [n for n in CalamineWorkbook.from_filelike(stream).sheet_names if n != title]
        # A formula whose result is the empty text has a type, and nothing to store.
        text = _sheet_xml(stream, title)
        stored = [bool(cell[2]) or b't="str"' in cell[1] for cell in _FORMULA.finditer(text)]
        errors = {
            (int(row) - 1, column_number(letters) - 1): ErrorCell(value.decode())
            for letters, row, value in (_ERROR.findall(text) if b't="e"' in text else ())
        }
        return cls(others, len(stored), stored.count(False), dict(errors))

    def report(self, to_workbook: bool, reporter: Reporter) -> None:
        if self.without_result:
            reporter.warn(
                f"The workbook stores no result for {counted(self.without_result, 'formula')}. "
                "Such a cell is read as blank: it is filled if it is an answer, and else left "
                "empty. To keep the results, first open and save the file in a spreadsheet."
            )
        if to_workbook and self.other_sheets:
            reporter.warn(
                f"Only the completed sheet is written, without {listed(self.other_sheets)}. "
                "Keep the original workbook."
            )
        if to_workbook and (count := self.formulas - self.without_result):
            reporter.warn(
                f"The old results stand in place of {counted(count, 'formula')}, and take no "
                "account of the fills."
            )


def _sheet_xml(stream: IO[bytes], title: str) -> bytes:
    """Empty for the formats other than .xlsx."""
    faults = zipfile.BadZipFile, KeyError, StopIteration, ElementTree.ParseError
    with suppress(*faults), zipfile.ZipFile(stream) as archive:
        book, links = (
            ElementTree.fromstring(archive.read(f"xl/{name}"))
            for name in ("workbook.xml", "_rels/workbook.xml.rels")
        )
        sheet = next(each for each in book.iterfind(".//{*}sheet") if each.get("name") == title)
        key = next(value for name, value in sheet.items() if name.endswith("}id"))
        target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
        return archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    return b""
