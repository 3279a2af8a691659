"""Many small symmetric matrices, each packed as its lower triangle in one row of a table."""

import math
from functools import cache

import numpy as np


def triangle(size: int) -> int:
    return size * (size + 1) // 2


def pack(matrices: np.ndarray) -> np.ndarray:
    return matrices[..., _lower(matrices.shape[-1])]


def unpack(packed: np.ndarray) -> np.ndarray:
    return packed[..., _places(math.isqrt(2 * packed.shape[-1]))]


@cache
def _lower(size: int) -> np.ndarray:
    return np.tri(size, dtype=bool)


@cache
def _places(size: int) -> np.ndarray:
    index = np.arange(size)
    high, low = np.maximum.outer(index, index), np.minimum.outer(index, index)
    return high * (high + 1) // 2 + low


def trace_weights(size: int) -> np.ndarray:
    """The weights w for which tr(A B) = Σ w × pack(A) × pack(B)."""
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
    """M C Mᵀ for each C. That is linear in C, so one matrix product does all rows."""
    matrix = matrix.astype(packed.dtype)
    high, low = (matrix[index] for index in np.tril_indices(len(matrix)))
    i, j = np.tril_indices(matrix.shape[1])
    return packed @ (high[:, i] * low[:, j] + high[:, j] * low[:, i] * (i != j)).T
