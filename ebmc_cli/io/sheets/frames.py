"""Arrays and data frames, which are tables as they stand: every numeric column holds answers."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from ebmc_cli.buffers import to_arrow
from ebmc_cli.data.batch import Batch
from ebmc_cli.data.block import runs
from ebmc_cli.data.indexing import index_ratings
from ebmc_cli.data.ratings import Ratings
from ebmc_cli.errors import EbmcError, read_option, require
from ebmc_cli.imputation.filling import Filler
from ebmc_cli.io import limits
from ebmc_cli.io.audit import values as audit_values
from ebmc_cli.io.audit.result import ReadResult
from ebmc_cli.io.cells.arrays import is_text, plain_array
from ebmc_cli.io.cells.ratings import RatingParser
from ebmc_cli.io.context import Context, listed
from ebmc_cli.io.detection.sample import Sample
from ebmc_cli.io.detection.wide_columns import warn_of_non_answers
from ebmc_cli.io.formats.columnar import frame_table
from ebmc_cli.io.ingest import workspace
from ebmc_cli.io.sheets import cells
from ebmc_cli.io.sheets.formats import DRAW
from ebmc_cli.io.sheets.rereading import declined
from ebmc_cli.io.sheets.sheet import words_by_level
from ebmc_cli.reporting import Reporter
from ebmc_cli.resources import Resources


def ratings_of(answers: np.ndarray, resources: Resources) -> tuple[Ratings, np.ndarray]:
    """The entries that are not NaN, and each column's index among the items, or -1 if empty."""

    def batches() -> Iterator[Batch]:
        for start, stop in runs(len(answers), limits.BATCH_CELLS // answers.shape[1]):
            rows, columns = np.nonzero(~np.isnan(answers[start:stop]))
            if len(rows):
                yield Batch(
                    to_arrow(rows + start), to_arrow(columns), answers[rows + start, columns]
                )

    answered = ~np.isnan(answers).all(axis=0)
    require(answered.any(), "The table has no answers.", "Give one with some numbers in it.")
    ratings = index_ratings(batches(), "error", workspace(resources), Reporter())
    return ratings, np.where(answered, np.cumsum(answered) - 1, -1)


class Frame:
    """The answers in an array, a pandas or polars frame or an Arrow table, and a way back."""

    def __init__(self, source: Any, context: Context) -> None:
        context.name, self._context = type(source).__name__, context
        self._source = source = _dense(source, context)
        self.names, self._columns = _columns(source)
        require(
            self._columns and len(self._columns[0]),
            f"The {context.name} is empty.",
            "Give a table with a row for each person and a column for each question.",
        )
        table = pa.Table.from_arrays(self._columns, [str(name) for name in self.names])
        sample = Sample(frame_table(table, context), context)
        worded = {} if all(_is_numeric(c.type) for c in self._columns) else sample.scales
        self.places = [
            at
            for at in sorted(set(sample.kept) - set(sample.stated.values()))
            if sample.chosen or at in worded or _is_numeric(self._columns[at].type)
        ]
        require(
            self.places,
            f"The {context.name} has no column of numbers, nor of words on a known scale.",
            f"Convert the answers to numbers, or give {read_option('labels', 'Low=1,High=2')}.",
        )
        if {"user", "item", "rating"} <= sample.roles_named.keys():
            context.warn(
                "its columns are completed as they stand. If each row is a user, an item and a "
                "rating, call fit(...).complete(labelled=True)."
            )
        _warn_of_numbers_as_text(sample, self._columns, self.places)
        # The advice gives positions, which could be taken for the names of numbered columns.
        if not (sample.chosen or context.expected.items or any(map(str.isdecimal, self.ids))):
            judged = [at for at in self.places if self._columns[at].type != pa.bool_()]
            warn_of_non_answers([sample.profiles[at] for at in judged], sample)
        worded = {at: scale for at, scale in worded.items() if not _is_numeric(table[at].type)}
        self.words: dict[int, dict[float, object]] = {
            at: words_by_level(worded[place])
            for at, place in enumerate(self.places)
            if place in worded
        }
        self.answers = np.column_stack(
            [self._parsed(at, worded.get(at), context) for at in self.places]
        )
        chosen = [self._columns[at] for at in self.places]
        self._fixed = declined(chosen, self.answers, context.options.missing)

    @property
    def ids(self) -> list[str]:
        return [str(self.names[at]).strip() for at in self.places]

    def audit(self, ratings: Ratings, items: np.ndarray) -> None:
        """The checks that a file's values get. The arguments are those from `ratings_of`."""
        context = self._context
        names = [name for name, item in zip(self.ids, items, strict=True) if item >= 0]
        is_new = context.expected.items is not None
        case = ReadResult(context.name, ratings, len(ratings), [], context.options, is_new, names)
        for doubt in () if self.words else audit_values.doubts(case):
            context.warn(doubt)

    def filled(self, versions: list[np.ndarray], filler: Filler) -> Any:
        """The source's like, from the new values of each version. Draws are numbered."""
        whole, stack = filler.whole, bool(filler.request.draws)
        self.words = self.words if filler.request.on_levels else {}
        versions = [np.where(self._fixed, np.nan, fills) for fills in versions]
        if isinstance(self._source, np.ndarray):
            arrays = [self._array(fills, whole) for fills in versions]
            return np.stack(arrays) if stack else arrays[0]
        if _is_pandas(self._source):
            import pandas as pd

            frames = [self._pandas(fills, whole) for fills in versions]
            for number, frame in enumerate(frames if stack else (), 1):
                frame.insert(0, DRAW, number)
            return pd.concat(frames) if stack else frames[0]
        tables = [self._arrow(fills, whole) for fills in versions]
        if stack:
            numbers = [to_arrow(np.full(len(self.answers), n + 1)) for n in range(len(tables))]
            tables = [t.add_column(0, DRAW, n) for t, n in zip(tables, numbers, strict=True)]
        table = pa.concat_tables(tables)
        is_polars = type(self._source).__module__.startswith("polars")
        return type(self._source)(table) if is_polars else table

    def _parsed(self, at: int, scale: dict[str, float] | None, context: Context) -> np.ndarray:
        parser = RatingParser(context, read_option("skip_columns"), scale)
        return parser.parse(self._columns[at], lambda row: f"row {row}, column {self.names[at]!r}")

    def _changes(self, fills: np.ndarray) -> Iterator[tuple[int, int, np.ndarray]]:
        for at, place in enumerate(self.places):
            if (changed := ~np.isnan(fills[:, at])).any():
                yield at, place, changed

    def _array(self, fills: np.ndarray, whole: np.ndarray) -> np.ndarray:
        source = self._source
        keeps = source.dtype.kind == "f" or whole.all() or np.isnan(fills).all()
        result = np.array(np.ma.getdata(source), source.dtype if keeps else float)
        if (hidden := np.ma.getmaskarray(source)).any():
            result = result if result.dtype.kind == "f" else result.astype(float)
            result[hidden] = np.nan
        for at, place, changed in self._changes(fills):
            result[changed, place] = fills[changed, at]
        return result

    def _arrow(self, fills: np.ndarray, whole: np.ndarray) -> pa.Table:
        columns = list(self._columns)
        for at, place, _ in self._changes(fills):
            kind = columns[place].type
            if not (pa.types.is_dictionary(kind) and at in self.words):
                kind = cells.filled_type(kind, bool(whole[at]))
            given = self.answers[:, at], fills[:, at], kind, self.words.get(at, {})
            columns[place] = cells.filled_array(columns[place], *given)
        schema = pa.RecordBatchReader.from_stream(self._source).schema
        fields = [
            field if field.type == column.type else pa.field(field.name, column.type)
            for field, column in zip(schema, columns, strict=True)
        ]
        return pa.Table.from_arrays(columns, schema=pa.schema(fields))

    def _pandas(self, fills: np.ndarray, whole: np.ndarray) -> Any:
        import pandas as pd

        frame = self._source.copy()
        for at, place, changed in self._changes(fills):
            old, new = frame.iloc[:, place], fills[changed, at].tolist()
            kind, words = self._columns[place].type, self.words.get(at, {})
            keeps = cells.filled_type(kind, bool(whole[at])) == kind
            if _is_numeric(kind) and not keeps:
                values = np.where(changed, fills[:, at], self.answers[:, at])
                is_nullable = getattr(old.dtype, "na_value", None) is pd.NA
                frame.isetitem(place, pd.array(values, "Float64") if is_nullable else values)
                continue
            values = old.to_numpy(object, copy=True)
            own = bool if pa.types.is_boolean(kind) else int if whole[at] else float
            values[changed] = [words[value] if value in words else own(value) for value in new]
            dtype = old.dtype
            if isinstance(dtype, pd.CategoricalDtype):
                plain = float if _is_numeric(kind) else object
                dtype = dtype if set(values[changed]) <= set(dtype.categories) else plain
            elif not _is_numeric(kind) and not set(new) <= words.keys():
                dtype = object
            frame.isetitem(place, pd.Series(values, frame.index, dtype))
        return frame


def _warn_of_numbers_as_text(sample: Sample, columns: list[pa.Array], places: list[int]) -> None:
    """Such a column may hold ids or answers, so it is left alone, but not in silence."""
    others = set(sample.kept) - set(places) - set(sample.stated.values())
    doubtful = [
        sample.name(at)
        for at in sorted(others)
        if is_text(plain_array(columns[at][:1]))
        and not (profile := sample.profiles[at]).is_text
        and 0 < len(profile.numbers) < len(profile.cells)
    ]
    if doubtful:
        sample.context.warn(
            f"the numbers in {listed(doubtful)} are stored as text, so the blanks there stay. "
            f"Convert them to numbers, or list all the answers in {read_option('columns')}."
        )


def _is_pandas(source: Any) -> bool:
    return hasattr(source, "isetitem")


def _is_numeric(kind: pa.DataType) -> bool:
    tests = pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal
    return any(test(kind) for test in (*tests, pa.types.is_null))


def _dense(source: Any, context: Context) -> Any:
    if hasattr(type(source), "tocoo"):
        entries, source = source.tocoo(), np.full(source.shape, np.nan)
        source[entries.row, entries.col] = entries.data
    is_series = getattr(source, "ndim", 2) != 2
    if hasattr(source, "__arrow_c_stream__") and not is_series:
        return source
    with suppress(TypeError, ValueError):
        array = source if np.ma.isMaskedArray(source) else np.asarray(source)
        if array.ndim == 2 and array.dtype.kind in "biufO":
            return array.astype(float) if array.dtype == object else array
    raise EbmcError(
        f"This {context.name} is no table of numbers.",
        "Give a data frame, an array of two dimensions with NaN for the blanks, or a file's path.",
    )


def _columns(source: Any) -> tuple[list[Any], list[pa.Array]]:
    if isinstance(source, np.ndarray):
        values = np.ma.filled(source.astype(float), np.nan)
        values = values.astype(np.float32) if source.dtype == np.float32 else values
        return list(range(source.shape[1])), [to_arrow(column) for column in values.T]
    if _is_pandas(source):
        return list(source.columns), [_from_pandas(column) for _, column in source.items()]
    table = pa.RecordBatchReader.from_stream(source).read_all()
    return table.column_names, list(map(_decoded, table.columns))


def _from_pandas(column: Any) -> pa.Array:
    """Only to read answers from. The other columns are handed back as they came."""
    column = column.sparse.to_dense() if hasattr(column, "sparse") else column
    try:
        array = pa.array(column, from_pandas=True)
    except (pa.ArrowException, ValueError, TypeError, OverflowError):
        array = pa.array(column.astype(object).map(str).where(column.notna(), None), pa.string())
    array = _decoded(array)
    return array.dictionary_decode() if pa.types.is_dictionary(array.type) else array


def _decoded(array: pa.Array | pa.ChunkedArray) -> pa.Array:
    """In one piece, and with categories that are numbers as plain numbers."""
    array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
    is_coded = pa.types.is_dictionary(array.type) and _is_numeric(array.type.value_type)
    return array.dictionary_decode() if is_coded else array
