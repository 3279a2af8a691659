"""Conversion between NumPy and Arrow, without copying.

`pa.array`, `pa.scalar` and `Array.to_numpy` import pandas whenever it is installed, which costs as
much as a whole small fit. Going through the buffers avoids that.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa


def to_arrow(values: np.ndarray, valid: np.ndarray | None = None) -> pa.Array:
    """A numeric or boolean vector as an Arrow array, null where `valid` is false."""
    data = _bits(values) if values.dtype == bool else pa.py_buffer(np.ascontiguousarray(values))
    mask = None if valid is None else _bits(valid)
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [mask, data])


def to_numpy(array: pa.Array | pa.ChunkedArray) -> np.ndarray:
    """A read-only view of a numeric or boolean Arrow array. Null entries hold arbitrary values."""
    if isinstance(array, pa.ChunkedArray):
        array = array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()
    if pa.types.is_boolean(array.type):
        return to_numpy(array.cast(pa.uint8())).view(bool)
    dtype = np.dtype({"double": "f8", "float": "f4"}.get(str(array.type), str(array.type)))
    if len(array) == 0:
        return np.empty(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * dtype.itemsize)


def packed_text(offsets: np.ndarray, data: np.ndarray) -> pa.Array:
    """UTF-8 bytes and their int64 offsets as an Arrow string array."""
    if offsets[-1] < 1 << 31:  # a cast would import pyarrow.compute, which is slow to load
        narrow = [None, pa.py_buffer(offsets.astype(np.int32)), pa.py_buffer(data)]
        return pa.Array.from_buffers(pa.string(), len(offsets) - 1, narrow)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_string(), len(offsets) - 1, buffers).cast(pa.string())


def text_array(texts: Sequence[str]) -> pa.Array:
    """Python strings as an Arrow string array."""
    encoded = [text.encode() for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
    return packed_text(offsets, np.frombuffer(b"".join(encoded), np.uint8))


def _bits(flags: np.ndarray) -> pa.Buffer:
    return pa.py_buffer(np.packbits(flags, bitorder="little"))


def table_of(columns: dict[str, pa.Array]) -> pa.Table:
    return pa.Table.from_arrays(list(columns.values()), list(columns))
