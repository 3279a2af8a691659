"""The formats that a filled table can be written in, and how much each can hold."""

import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

from ebmc_cli.errors import either, option, require
from ebmc_cli.imputation.filling import FillOptions
from ebmc_cli.io import limits
from ebmc_cli.io.sheets.sheet import Sheet
from ebmc_cli.io.writing import xlsx
from ebmc_cli.reporting import counted, in_bytes

FORMATS = {".csv": "csv", ".tsv": "csv", ".parquet": "parquet", ".pq": "parquet", ".xlsx": "xlsx"}
DRAW = "draw"
# The least that a cell takes in each format, in bytes. A workbook is first written unpacked.
CELL_BYTES = {"csv": 2, "parquet": 0.125, "xlsx": 20}
# A fill that is not rounded takes at least this many.
FILL_BYTES = 6


def format_of(path: Path) -> str:
    require(
        path.suffix.lower() in FORMATS,
        f"Cannot tell the format of {path}.",
        "End its name in .csv, .tsv, .parquet or .xlsx.",
    )
    return FORMATS[path.suffix.lower()]


def require_free_name(names: list[Any], request: FillOptions) -> None:
    require(
        not (request.draws and DRAW in names),
        f"{option('draws')} adds a column named {DRAW!r}, and the table has one.",
        "Rename that column.",
    )


def require_room(sheet: Sheet, path: Path, request: FillOptions) -> None:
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
            f"{size}. That takes over {in_bytes(needed)}, and the disk has {in_bytes(free)} free.",
            f"Make room, write to another disk, or {instead}.",
        )
