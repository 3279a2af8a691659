"""The Parquet schema of a filled table: the source's, as far as the fills allow."""

import json
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ebmc_cli.imputation.filling import Filler
from ebmc_cli.io.sheets.cells import filled_type
from ebmc_cli.io.sheets.formats import DRAW
from ebmc_cli.io.sheets.sheet import Sheet
from ebmc_cli.reporting import Reporter


class ParquetLayout(NamedTuple):
    types: list[pa.DataType]  # of each of the sheet's columns
    order: list[int]  # the columns to store, after that of the draws
    schema: pa.Schema


def schema_of(sheet: Sheet, filler: Filler, reporter: Reporter) -> ParquetLayout:
    types, names = _types(sheet, filler), _distinct(sheet.names)
    order = list(range(len(names)))
    draws, metadata = filler.request.draws, dict[bytes, bytes]()
    if sheet.stored is not None:
        # Reading trims the names, and puts a data frame's index first.
        stored = {name.strip(): name for name in sheet.stored.names}
        names = [stored.get(old, new) for old, new in zip(sheet.names, names, strict=True)]
        changed = {n for n, old, new in zip(names, sheet.types, types, strict=True) if old != new}
        metadata, has_range = _metadata(sheet.stored, changed, sheet.height * (draws or 1))
        ranks = {name: rank for rank, name in enumerate(sheet.stored.names)}
        # An index that is a range lives on in the metadata, and needs no column.
        kept = order[has_range and names[0] not in ranks :]
        order = sorted(kept, key=lambda at: ranks.get(names[at], len(ranks) if at else -1))
    if len(rows := [row for row in sheet.above if any(row)]) > 1:
        metadata[b"ebmc.above"] = json.dumps(rows, default=str).encode()
        reporter.note(
            "Parquet has one row of headings, so the titles and other header rows are kept in its "
            "metadata, under ebmc.above."
        )
    stored_fields = {field.name: field for field in sheet.stored or ()}
    fields = [pa.field(DRAW, pa.int64())] * bool(draws)
    for at in order:
        field = stored_fields.get(names[at])
        fields.append(
            field if field and field.type == types[at] else pa.field(names[at], types[at])
        )
    return ParquetLayout(types, order, pa.schema(fields, metadata or None))


def _types(sheet: Sheet, filler: Filler) -> list[pa.DataType]:
    changes, whole = (sheet.blanks > 0) | filler.request.denoise, filler.whole
    if sheet.row_items is None:
        changes &= filler.items >= 0
    else:
        whole = np.full(len(changes), whole.all())
    types = list(sheet.types)
    for at in np.flatnonzero(changes):
        kind = types[sheet.places[at]]
        # Words of the scale keep a categorical column what it is.
        if not (pa.types.is_dictionary(kind) and (at in sheet.words or whole[at])):
            types[sheet.places[at]] = filled_type(kind, bool(whole[at]))
    return types


def _distinct(names: list[str]) -> list[str]:
    found: dict[str, None] = {}
    for at, name in enumerate(names, 1):
        name = name or f"column {at}"
        while name in found:
            name = f"{name} ({at})"
        found[name] = None
    return list(found)


def _metadata(stored: pa.Schema, changed: set[str], height: int) -> tuple[dict[bytes, bytes], bool]:
    """pandas is not to give a changed column its old type. Also, whether a range still fits."""
    metadata = dict(stored.metadata or {})
    with suppress(LookupError, TypeError, ValueError):
        about = json.loads(metadata.pop(b"pandas"))
        about["columns"] = [each for each in about["columns"] if each["field_name"] not in changed]
        about["index_columns"] = [
            each
            for each in about["index_columns"]
            if isinstance(each, str)
            or len(range(each["start"], each["stop"], each["step"])) == height
        ]
        metadata[b"pandas"] = json.dumps(about).encode()
        return metadata, any(isinstance(each, dict) for each in about["index_columns"])
    return metadata, False
