"""Many small symmetric matrices, each packed as its lower triangle in one row of a table."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ebmc_cli.engine import kernel, twin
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


def transform(packed: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """M C Mᵀ for each C."""
    result = np.empty((len(packed), triangle(len(matrix))))
    for part in _stacks(len(packed), max(matrix.shape)):
        result[part] = pack(matrix @ unpack(packed[part]) @ matrix.T)
    return result


def combine(
    vectors: np.ndarray,
    vector_weights: np.ndarray,
    spreads: np.ndarray,
    spread_weights: np.ndarray,
    spread_size: int,
    out: np.ndarray,
    offset: int = 0,
) -> None:
    """Write a xxᵀ + b C from column `offset` of `out`, with C cut to `spread_size` rows."""
    size = vectors.shape[1]
    if kernel.native:
        spread = (spread_size, spreads, spread_weights)
        kernel.native.combine(size, vectors, vector_weights, *spread, out, offset)
        return
    high, low = np.tril_indices(size)
    out[:, offset : offset + len(high)] = (vectors * vector_weights[:, None])[:, high] * vectors[
        :, low
    ]
    length = triangle(spread_size)
    out[:, offset : offset + length] += spread_weights[:, None] * spreads[:, :length]


class Systems(NamedTuple):
    """A matrix per row: prior + scale × (the packed matrix from column `offset` of `sums`)."""

    prior: np.ndarray
    scales: np.ndarray
    sums: np.ndarray
    offset: int = 0

    def solve(self, vectors: np.ndarray) -> np.ndarray:
        result = np.array(vectors, order="C")
        if kernel.native:
            kernel.native.solve(len(self.prior), pack(self.prior), *self[1:], result, None)
        else:
            for part, matrices in self._unpacked():
                result[part] = np.linalg.solve(matrices, vectors[part, :, None])[:, :, 0]
        return result

    def invert(self) -> np.ndarray:
        result = np.empty((len(self.scales), triangle(len(self.prior))))
        if kernel.native:
            kernel.native.solve(len(self.prior), pack(self.prior), *self[1:], None, result)
        else:
            for part, matrices in self._unpacked():
                result[part] = pack(twin.invert(matrices)[0])
        return result

    def _unpacked(self) -> Iterator[tuple[slice, np.ndarray]]:
        columns = slice(self.offset, self.offset + triangle(len(self.prior)))
        for part in _stacks(len(self.scales), len(self.prior)):
            yield (
                part,
                self.prior + self.scales[part, None, None] * unpack(self.sums[part, columns]),
            )


def _stacks(count: int, size: int) -> Iterator[slice]:
    return (slice(*run) for run in runs(count, twin.STACK_ENTRIES // size**2))
