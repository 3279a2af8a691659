"""Arrow arrays at the level of their buffers, which spares importing pyarrow.compute."""

import numpy as np
import pyarrow as pa

from ebmc_cli.buffers import to_numpy


def is_text(array: pa.Array) -> bool:
    return bool(pa.types.is_string(array.type))


def plain_array(array: pa.Array) -> pa.Array:
    """The same values in one of the few types that the readers tell apart."""
    if pa.types.is_dictionary(array.type):
        array = plain_array(array.dictionary).take(array.indices)
    kind = array.type
    if str(kind) in ("large_string", "string_view", "null") or pa.types.is_decimal(kind):
        return array.cast(pa.string())
    return array.cast(pa.float32()) if pa.types.is_float16(kind) else array


def filled(array: pa.Array) -> np.ndarray | None:
    """Which entries are not null, or None if none is."""
    if not array.null_count:
        return None
    bits = np.unpackbits(np.frombuffer(array.buffers()[0], np.uint8), bitorder="little")
    return bits[array.offset : array.offset + len(array)].view(bool)


def text_parts(array: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """The offsets and the bytes of a string array."""
    if not len(array):
        return np.zeros(1, np.int32), np.empty(0, np.uint8)
    _, offsets, data = array.buffers()
    return (
        np.frombuffer(offsets, np.int32, len(array) + 1, 4 * array.offset),
        np.frombuffer(data or b"", np.uint8),
    )


def floats(array: pa.Array) -> np.ndarray:
    """A numeric array as float64, with NaN for null."""
    values = to_numpy(array).astype(np.float64, copy=False)
    valid = filled(array)
    return values if valid is None else np.where(valid, values, np.nan)


def distinct_texts(array: pa.Array) -> tuple[list[str], np.ndarray]:
    """The distinct cells, trimmed, and each row's place among them. Null counts as empty."""
    encoded = array.dictionary_encode(null_encoding="encode")
    texts = [(text or "").strip() for text in encoded.dictionary.to_pylist()]
    return texts, to_numpy(encoded.indices)
