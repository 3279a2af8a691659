"""What every reader yields."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa


class Batch(NamedTuple):
    """Rows in file order, with no nulls.

    Ids are `pa.string()`, or `pa.int64()` where each id of the batch is exactly the decimal
    spelling of that integer; the two may alternate from batch to batch. Ratings are finite
    float64. Times, where the source has them, are float64 seconds, with -inf for a blank.
    """

    users: pa.Array
    items: pa.Array
    ratings: np.ndarray
    times: np.ndarray | None = None
