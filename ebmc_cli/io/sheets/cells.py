"""A piece of a table with its fills in place: as a grid of values, or as Arrow columns."""

import json
from typing import Any

import numpy as np
import pyarrow as pa

from ebmc_cli.buffers import to_arrow
from ebmc_cli.io.cells.arrays import binary_text, cast_text, is_text, plain_array
from ebmc_cli.io.formats.rows import cell_text
from ebmc_cli.io.sheets.sheet import Piece, Sheet

# Text shows a fill to a thousandth of its column's range, or finer.
DIGITS = 3


def decimals(span: float) -> int | None:
    """None for all of them. Never three, since 3,417 could be read as thousands."""
    if not 0 < span < np.inf:
        return None
    count = max(0, DIGITS - int(np.floor(np.log10(span))))
    return count + (count == 3)


def number_text(value: float, mark: str = ".") -> str:
    return repr(value).removesuffix(".0").replace(".", mark)


def as_grid(sheet: Sheet, piece: Piece, fills: np.ndarray, for_text: bool) -> np.ndarray:
    """Rows × columns of Python values. For a workbook, text that is a number becomes one."""
    if isinstance(piece.cells, list):
        grid = np.empty((len(fills), len(piece.cells)), object)
        for at, column in enumerate(piece.cells):
            grid[:, at] = _values(column)
    else:
        grid = piece.cells.copy()
        if sheet.style and not for_text:
            _read_numbers(grid, sheet, piece)
    mark = sheet.style.decimal if sheet.style else "."
    for at, place in enumerate(sheet.places):
        rows = np.flatnonzero(~np.isnan(fills[:, at]))
        values, words = fills[rows, at], sheet.words.get(at, {})
        if for_text and sheet.ends is not None:
            values = _shortened(values, sheet.ends[:, at])
        cells: list[Any] = values.tolist()
        if words:
            cells = [words.get(value, value) for value in cells]
        if for_text and mark != ".":
            cells = [number_text(x, mark) if isinstance(x, float) else x for x in cells]
        grid[rows, place] = cells
    return grid


def filled_type(kind: pa.DataType, whole: bool) -> pa.DataType:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    if pa.types.is_integer(kind) or pa.types.is_boolean(kind):
        return kind if whole else pa.float64()
    if kind in (pa.float32(), pa.string(), pa.large_string()):
        return kind
    return pa.string() if "string" in str(kind) or "binary" in str(kind) else pa.float64()


def as_columns(
    sheet: Sheet, piece: Piece, fills: np.ndarray, types: list[pa.DataType]
) -> list[pa.Array]:
    """Rows that are no part of the table, such as comments, are left out."""
    keep, places = piece.in_table, set(sheet.places)
    if isinstance(piece.cells, list):
        columns = list(piece.cells)
    else:
        columns = [
            None
            if at in places and kind != pa.string()
            else _array(piece.cells[keep, at].tolist(), kind)
            for at, kind in enumerate(types)
        ]
    answers, fills = piece.answers[keep], fills[keep]
    for at, place in enumerate(sheet.places):
        old, words = columns[place], sheet.words.get(at, {})
        columns[place] = filled_array(old, answers[:, at], fills[:, at], types[place], words)
    return columns


def filled_array(
    old: pa.Array | None,
    answers: np.ndarray,
    fills: np.ndarray,
    kind: pa.DataType,
    words: dict[float, object],
) -> pa.Array:
    changed = ~np.isnan(fills)
    if old is not None and old.type == kind and not changed.any():
        return old
    if old is not None and pa.types.is_dictionary(kind):
        plain = plain_array(old)
        return _recoded(filled_array(plain, answers, fills, plain.type, words), old)
    if old is not None and kind in (pa.string(), pa.large_string()):
        cells = np.array(plain_array(old).to_pylist(), object)
        spelled = (words.get(value, value) for value in fills[changed].tolist())
        cells[changed] = list(map(cell_text, spelled))
        return pa.array(cells.tolist(), kind)
    values = np.where(changed, fills, answers)
    present = ~np.isnan(values)
    new = to_arrow(np.where(present, values, 0), present).cast(kind, safe=False)
    if old is None or old.type != kind:
        return new
    import pyarrow.compute as pc

    return pc.if_else(to_arrow(changed), new, old)


def _recoded(cells: pa.Array, old: pa.DictionaryArray) -> pa.Array:
    """With the categories of `old` in their order, and any others after them."""
    known = plain_array(old.dictionary)
    coded = pa.concat_arrays([known, cells]).dictionary_encode()
    indices = coded.indices[len(known) :].cast(old.type.index_type)
    categories = cast_text(coded.dictionary, old.type.value_type)
    return pa.DictionaryArray.from_arrays(indices, categories, ordered=old.type.ordered)


def _shortened(values: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Rounding must not carry a fill past its column's ends, which may have more digits."""
    lowest, highest = ends
    if (count := decimals(highest - lowest)) is None:
        return values
    rounded = values.round(count) + 0.0
    return np.where((lowest <= values) & (values <= highest), rounded.clip(*ends), rounded)


def _values(column: pa.Array) -> list[object]:
    kind = column.type
    if kind == pa.float32():
        # 0.1 is to stay 0.1, and not become 0.10000000149.
        column = column.cast(pa.string()).cast(pa.float64())
    elif pa.types.is_dictionary(kind) or isinstance(kind, pa.BaseExtensionType):
        column = plain_array(column)
    elif getattr(kind, "unit", "") == "ns" or getattr(kind, "tz", None):
        try:
            column = column.cast(pa.timestamp("us") if kind == pa.timestamp("ns") else pa.string())
        except pa.ArrowInvalid:
            column = column.cast(pa.string())
    cells = column.to_pylist()
    if not (is_text(column) or pa.types.is_primitive(column.type)):
        cells = list(map(_plain, cells))
    return ["" if cell is None or cell != cell else cell for cell in cells]


def _plain(cell: object) -> object:
    if isinstance(cell, list | dict):
        return json.dumps(cell, ensure_ascii=False, default=str)
    return binary_text(cell) if isinstance(cell, bytes) else cell


def _read_numbers(grid: np.ndarray, sheet: Sheet, piece: Piece) -> None:
    answers = dict(zip(sheet.places, piece.answers.T, strict=True))
    for at, kind in enumerate(sheet.types):
        if kind == pa.string():
            continue
        if at in answers:
            rows = np.flatnonzero(~np.isnan(answers[at]))
            grid[rows, at] = answers[at][rows]
        else:
            rows = np.flatnonzero(piece.in_table)
            grid[rows, at] = [_number(cell) if cell else "" for cell in grid[rows, at]]


def _number(cell: object) -> float:
    return float(str(cell).replace(",", "."))


def _array(cells: list[Any], kind: pa.DataType) -> pa.Array:
    present = [None if cell == "" else cell for cell in cells]
    if kind == pa.string():
        return pa.array([cell if cell is None else cell_text(cell) for cell in present], kind)
    if kind in (pa.int64(), pa.float64()):
        numbers = [cell if cell is None else _number(cell) for cell in present]
        return pa.array(numbers, pa.float64()).cast(kind)
    if pa.types.is_timestamp(kind):
        return pa.array([cell and cell.isoformat() for cell in present], pa.string()).cast(kind)
    return pa.array(present, kind)
