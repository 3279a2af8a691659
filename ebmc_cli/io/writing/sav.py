"""SPSS's .sav format: uncompressed, little-endian and in UTF-8.

pyreadstat writes only pandas and polars frames, and neither is a dependency.
"""

import re
import struct
import sys
import textwrap
from typing import IO, Any

import numpy as np

from ebmc_cli.io.variables import StoredColumn, VariableInfo, encoded

LONGEST_TEXT = 32_767
_HIGHEST = sys.float_info.max
_MISSING, _LOWEST = -_HIGHEST, float(np.nextafter(-_HIGHEST, 0))
# Each display format's number is its place here.
_FORMATS = (
    "- A AHEX COMMA DOLLAR F IB PIBHEX P PIB PK RB RBHEX - - Z N E - - DATE TIME DATETIME ADATE "
    "JDATE DTIME WKDAY MONTH MOYR QYR WKYR PCT DOT CCA CCB CCC CCD CCE EDATE SDATE MTIME YMDHMS"
)
_MEASURES = {"nominal": 1, "ordinal": 2, "scale": 3}
_ALIGNMENTS = {"left": 0, "right": 1, "center": 2}


def write_sav(file: IO[bytes], columns: list[StoredColumn], label: str, notes: list[str]) -> None:
    widths = list(map(_width, columns))
    records, value_labels, display, names, long_widths, long_labels, long_missing = (
        bytearray() for _ in range(7)
    )
    slots = 0  # A row is made of slots of 8 bytes.
    for (variable, _), width in zip(columns, widths, strict=True):
        name, short_name = variable.name.encode(), b"V%d" % (slots + 1)
        names += b"%s=%s\t" % (short_name, name)
        if width > 255:
            long_widths += b"%s=%05d\0\t" % (short_name, width)
        if variable.value_labels and width > 8:
            long_labels += _sized(name) + _ints(width, len(variable.value_labels))
            for code, text in variable.value_labels.items():
                long_labels += _sized(code.encode().ljust(width)) + _sized(encoded(text, 120))
        elif variable.value_labels:
            value_labels += _ints(3, len(variable.value_labels))
            for code, text in variable.value_labels.items():
                cut = encoded(text, 120)
                value_labels += _value(code) + _padded(bytes([len(cut)]) + cut, 8)
            value_labels += _ints(4, 1, slots + 1)
        if variable.missing_ranges and width > 8:
            codes = [_value(code) for code, _ in variable.missing_ranges]
            long_missing += _sized(name) + bytes([len(codes)]) + _ints(8) + b"".join(codes)
        for segment in _segments(width):
            records += _variable_record(variable, b"V%d" % (slots + 1), segment, width)
            display += _ints(
                _MEASURES.get(variable.measure, 0),
                variable.display_width or min(max(width, 8), 40),
                _ALIGNMENTS.get(variable.alignment, 0 if width else 1),
            )
            slots += _slots(segment)
    rows = len(columns[0].values)
    file.write(b"$FL2" + b"@(#) SPSS DATA FILE ebmc".ljust(60) + _ints(2, slots, 0, 0, rows))
    # The date is fixed, so that the same table gives the same bytes.
    file.write(struct.pack("<d", 100) + b"01 Jan 7000:00:00" + encoded(label, 64).ljust(67))
    file.write(records + value_labels)
    if lines := [line for note in notes for line in _lines(note)]:
        file.write(_ints(6, len(lines)) + b"".join(lines))
    for subtype, size, data in (
        (3, 4, _ints(20, 0, 0, -1, 1, 1, 2, 65001)),
        (4, 8, struct.pack("<3d", _MISSING, _HIGHEST, _LOWEST)),
        (11, 4, display),
        (13, 1, names[:-1]),
        (14, 1, long_widths),
        (20, 1, b"UTF-8"),
        (21, 1, long_labels),
        (22, 1, long_missing),
    ):
        if data:
            file.write(_ints(7, subtype, size, len(data) // size) + data)
    file.write(_ints(999, 0))
    step = max(1, (1 << 21) // slots)
    for start in range(0, rows, step):
        pieces = (column.values[start : start + step] for column in columns)
        file.write(np.hstack(list(map(_cells, pieces, widths))).tobytes())


def _width(column: StoredColumn) -> int:
    """The bytes of a text variable, or 0 for a number."""
    if not column.is_text:
        return 0
    variable = column.variable
    codes = [*variable.value_labels, *(code for code, _ in variable.missing_ranges)]
    stated = re.fullmatch(r"A(\d+)", variable.display_format)
    lengths = [*map(len, column.values), *(len(code.encode()) for code in codes)]
    return max([int(stated[1]) if stated else 1, *lengths])


def _segments(width: int) -> list[int]:
    """The widths of the variables that hold a text. Past 255 bytes, there is one for every 252."""
    full = (width - 1) // 252 if width > 255 else 0
    return [255] * full + [width - 252 * full]


def _slots(width: int) -> int:
    return max(1, -(-width // 8))


def _variable_record(variable: VariableInfo, name: bytes, segment: int, width: int) -> bytes:
    display = _display_format(f"A{segment}" if width else variable.display_format)
    declared = variable.missing_ranges if width <= 8 else []
    ends = [end for low, high in declared if low != high for end in (low, high)]
    missing = ends + [low for low, high in declared if low == high]
    label = encoded(variable.label, 255)
    count = -len(missing) if ends else len(missing)
    record = _ints(2, segment, bool(label), count, display, display) + name.ljust(8)
    record += (_padded(_sized(label), 4) if label else b"") + b"".join(map(_value, missing))
    return record + (_ints(2, -1, 0, 0, 0, 0) + b" " * 8) * (_slots(segment) - 1)


def _display_format(text: str) -> int:
    kinds, parts = _FORMATS.split(), re.fullmatch(r"([A-Z]+)(\d+)\.?(\d*)", text)
    if not parts or parts[1] not in kinds:
        return _display_format("F8.2")
    return kinds.index(parts[1]) << 16 | int(parts[2]) << 8 | int(parts[3] or 0)


def _cells(values: np.ndarray, width: int) -> np.ndarray:
    """A row of bytes for each value."""
    if not width:
        return np.where(np.isnan(values), _MISSING, values).astype("<f8")[:, None].view(np.uint8)
    size = 8 * sum(map(_slots, _segments(width)))
    if width > 255:
        texts = [b" ".join(re.findall(b"(?s).{1,255}", text)) for text in values]
    else:
        texts = values.tolist()
    return np.frombuffer(b"".join(text.ljust(size) for text in texts), np.uint8).reshape(-1, size)


def _lines(note: str) -> list[bytes]:
    """A note as lines of 80 bytes."""
    for width in (80, 60, 40, 20):
        lines = [line.encode() for line in textwrap.wrap(note, width) or [""]]
        if max(map(len, lines)) <= 80:
            break
    return [line.ljust(80) for line in lines]


def _value(code: Any) -> bytes:
    if isinstance(code, str):
        return encoded(code, 8).ljust(8)
    return struct.pack("<d", min(max(code, _LOWEST), _HIGHEST))


def _ints(*numbers: int) -> bytes:
    return struct.pack(f"<{len(numbers)}i", *numbers)


def _sized(data: bytes) -> bytes:
    return _ints(len(data)) + data


def _padded(data: bytes, multiple: int) -> bytes:
    return data + b" " * (-len(data) % multiple)
