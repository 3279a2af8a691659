"""What is known about each item or user besides the ratings: numbers, categories and tags."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa


@dataclass(frozen=True, eq=False)
class Numbers:
    """float64, with NaN for blank. Dates are in years."""

    name: str
    how: str
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Tags:
    """The tags of each row, in CSR form. A categorical column has at most one a row.

    A row's codes ascend and index `vocabulary`, a sorted Arrow string array. Every tag occurs in at
    least two rows.
    """

    name: str
    how: str
    indptr: np.ndarray  # int64
    codes: np.ndarray  # int32
    vocabulary: pa.Array


@dataclass(frozen=True, eq=False)
class Features:
    """A row for each distinct id. `ids` and `titles` are Arrow strings, and a blank title is ""."""

    name: str  # Of the file, for messages.
    ids: pa.Array
    titles: pa.Array | None
    columns: list[Numbers | Tags]
