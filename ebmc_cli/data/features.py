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
    """CSR. The codes of a row ascend, and each is in at least two rows. A category has at most one.

    The vocabulary is Arrow strings, sorted.
    """

    name: str
    how: str
    indptr: np.ndarray  # int64
    codes: np.ndarray  # int32
    vocabulary: pa.Array


@dataclass(frozen=True, eq=False)
class Features:
    """A row for each of the distinct `ids`. These and `titles` are Arrow strings, "" for none."""

    name: str  # Of the file, for messages.
    ids: pa.Array
    titles: pa.Array | None
    columns: list[Numbers | Tags]
