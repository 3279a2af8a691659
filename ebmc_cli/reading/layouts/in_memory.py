"""SciPy sparse matrices and NumPy arrays. Ids are row and column numbers, counting from 0."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ebmc_cli.buffers import to_arrow
from ebmc_cli.reading import limits
from ebmc_cli.reading.batch import Batch
from ebmc_cli.reading.cells.ratings import RatingParser
from ebmc_cli.reading.context import Context

_Entries = Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]


def read_matrix(matrix: Any, context: Context) -> Iterator[Batch]:
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise context.error(
            f"expected real numbers in two dimensions, not {matrix.dtype} in {matrix.ndim}."
        )
    context.layout = "users are rows, items are columns"
    if isinstance(matrix, np.ndarray) and _looks_like_triplets(matrix):
        context.warn(
            "an array is read as users × items. If each row is a user, an item and a rating, "
            "give a data frame or a list of tuples."
        )
    parser = RatingParser(context, "the matrix")
    entries = _dense(matrix) if isinstance(matrix, np.ndarray) else _sparse(matrix)
    for rows, columns, values in entries:
        yield _batch(rows, columns, values, parser)


def _looks_like_triplets(matrix: np.ndarray) -> bool:
    if matrix.shape[1] not in (3, 4):
        return False
    ids = np.asarray(matrix[:, :2], float)
    return bool((ids == np.rint(ids)).all()) and len(np.unique(ids)) > 11


def _batch(
    rows: np.ndarray, columns: np.ndarray, values: np.ndarray, parser: RatingParser
) -> Batch:
    stored = to_arrow(values if values.dtype == np.float32 else values.astype(np.float64))
    ratings = parser.parse(stored, lambda at: f"row {rows[at]}, column {columns[at]}")
    rated = ~np.isnan(ratings)
    users, items = (to_arrow(places[rated].astype(np.int64)) for places in (rows, columns))
    return Batch(users, items, ratings[rated])


def _dense(matrix: np.ndarray) -> _Entries:
    step = max(1, limits.BATCH_CELLS // max(1, matrix.shape[1]))
    for start in range(0, len(matrix), step):
        part = matrix[start : start + step]
        values = np.asarray(part)
        rows, columns = np.nonzero(~np.isnan(values) & ~np.ma.getmaskarray(part))
        yield rows + start, columns, values[rows, columns]


def _sparse(matrix: Any) -> _Entries:
    entries = matrix.tocoo()
    for start in range(0, entries.nnz, limits.BATCH_CELLS):
        part = slice(start, start + limits.BATCH_CELLS)
        yield entries.row[part], entries.col[part], entries.data[part]
