"""Make spreadsheets recalculate the formulas on load, and keep the stored results for readers.

Excel has a flag for this. LibreOffice ignores the flag, and recalculates only shared formulas. So
each ordinary formula is marked as shared by its one cell, which does not change its meaning. For a
formula with a text result, the workbook must also not name Excel or LibreOffice as the application
that wrote it.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import count

from ebmc_cli.io.xlsx import markup
from ebmc_cli.io.xlsx.markup import attribute, element, replaced, with_attribute
from ebmc_cli.io.xlsx.parts import has_result

_QUOTED = re.compile(rb'".*?"|&quot;.*?&quot;', re.S)
_BEFORE_CALCULATION = b"sheets", b"functionGroups", b"externalReferences", b"definedNames"


def with_full_calculation(workbook: bytes) -> bytes:
    if found := element(b"calcPr").search(workbook):
        return replaced(found, with_attribute(found[0], b"fullCalcOnLoad", b"1"))
    last = [each for name in _BEFORE_CALCULATION if (each := element(name).search(workbook))][-1]
    return replaced(last, last[0] + b'<%bcalcPr fullCalcOnLoad="1"/>' % last[1])


def without_application(properties: bytes, has_charts: bool) -> bytes:
    """Drop the application's name, unless charts rely on Excel 2007's or XlsxWriter's defaults."""
    if has_charts and b"AppVersion>12." in properties:
        return properties
    return element(b"Application").sub(b"", properties)


class SharedFormulas:
    def __init__(self) -> None:
        self.has_text_results = False

    def marked(self, rows: Iterable[tuple[int, bytes]]) -> Iterator[tuple[int, bytes]]:
        """One sheet's rows. Its shared formulas, old and new, are numbered in order."""
        numbers = count()
        renumbered: dict[bytes, int] = {}
        for row, xml in rows:
            if markup.HEAD < row < markup.TAIL and markup.FORMULA_HINT.search(xml):
                pieces: list[bytes] = []
                done = 0
                for column, cell in markup.formula_cells(xml).items():
                    if b"f" not in cell[0] or not (found := element(b"f").search(cell[0])):
                        continue
                    formula, kind = found[0], attribute(found[0], b"t")
                    address = b"%b%d" % (markup.column_letters(column), row + 1)
                    self.has_text_results |= attribute(cell[0], b"t") == b"str"
                    if kind == b"shared":
                        if (old := attribute(formula, b"si")) not in renumbered:
                            renumbered[old] = next(numbers)
                        formula = with_attribute(formula, b"si", b"%d" % renumbered[old])
                    elif kind in (b"", b"normal") and has_result(cell[0]) and _can_share(found[3]):
                        formula = with_attribute(formula, b"t", b"shared")
                        formula = with_attribute(formula, b"ref", address)
                        formula = with_attribute(formula, b"si", b"%d" % next(numbers))
                    marked = replaced(found, formula)
                    if not cell[2]:  # openpyxl needs the address of a shared formula's cell.
                        marked = with_attribute(marked, b"r", address)
                    pieces += xml[done : cell.start()], marked
                    done = cell.end()
                xml = b"".join(pieces) + xml[done:]
            yield row, xml


def _can_share(formula: bytes | None) -> bool:
    """Excel may refuse a shared formula with a table's column or another workbook in it.

    openpyxl parses shared formulas on load, and fails on some uses of #.
    """
    return bool(formula and not re.search(rb"[\[#]", _QUOTED.sub(b"", formula)))
