"""Many small symmetric matrices, each packed as its lower triangle in one row of a table."""

import math

import numpy as np

from ebmc_cli.engine import twin
from ebmc_cli.ratings.block import runs


def triangle(size: int) -> int:
    return size * (size + 1) // 2


def pack(matrices: np.ndarray) -> np.ndarray:
    return matrices[..., np.tri(matrices.shape[-1], dtype=bool)]


def unpack(packed: np.ndarray) -> np.ndarray:
    index = np.arange(math.isqrt(2 * packed.shape[-1]))
    high, low = np.maximum.outer(index, index), np.minimum.outer(index, index)
    return packed[..., high * (high + 1) // 2 + low]


def trace_weights(size: int) -> np.ndarray:
    """tr(A B) is the sum of pack(A) × pack(B) × these."""
    return pack(2 - np.eye(size))


def outers(vectors: np.ndarray) -> np.ndarray:
    """xxᵀ for each row x."""
    rows, size = vectors.shape
    result = np.empty((rows, triangle(size)), vectors.dtype)
    for i in range(size):
        line = result[:, triangle(i) : triangle(i + 1)]
        np.multiply(vectors[:, i, None], vectors[:, : i + 1], out=line)
    return result


def transform(packed: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """M C Mᵀ for each C."""
    result = np.empty((len(packed), triangle(len(matrix))), packed.dtype)
    matrix = matrix.astype(packed.dtype)
    for run in runs(len(packed), twin.STACK_ENTRIES // max(matrix.shape) ** 2):
        result[slice(*run)] = pack(matrix @ unpack(packed[slice(*run)]) @ matrix.T)
    return result
