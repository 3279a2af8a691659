"""Products of a block with dense tables, and batches of small Gaussian posteriors."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ebmc_cli.engine import kernel, twin
from ebmc_cli.ratings.block import Block, runs

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# A dense piece of a block with this many cells stays in cache.
CACHED_CELLS = 1 << 17


def gather(block: Block, by_item: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """For each user, the weighted sum of the table's rows over the items that the user rated."""
    if not kernel.native:
        return _sparse(block, weights, len(by_item)) @ by_item
    by_user = aligned(block.n_rows, by_item.shape[1])
    table = np.ascontiguousarray(by_item)
    kernel.native.multiply(*block[:2], weights, *by_item.shape, by_user, table, False)
    return by_user


def scatter(
    block: Block, by_user: np.ndarray, by_item: np.ndarray, weights: np.ndarray | None = None
) -> None:
    """Add to each item's row the weighted sum of `by_user` over the users who rated it."""
    if kernel.native:
        table = np.ascontiguousarray(by_user)
        kernel.native.multiply(*block[:2], weights, *by_item.shape, table, by_item, True)
    else:
        by_item += _sparse(block, weights, len(by_item)).T @ by_user


def add_gram(block: Block, gram: np.ndarray) -> None:
    """gram += YᵀY, with zeros in Y for the missing entries."""
    for piece in block.pieces(CACHED_CELLS // len(gram)):
        scatter(piece, piece.dense(len(gram)), gram, piece.values)


def aligned(rows: int, width: int) -> np.ndarray:
    """An unset table that starts on a cache line: vectors that straddle two are much slower."""
    raw = np.empty(rows * width + 8)
    skip = -raw.__array_interface__["data"][0] % 64 // 8
    return raw[skip : skip + rows * width].reshape(rows, width)


class Posteriors(NamedTuple):
    means: np.ndarray
    moments: np.ndarray  # E[x xᵀ], packed
    log_determinants: np.ndarray  # of the precisions


def infer(
    prior: np.ndarray, scales: np.ndarray, sums: np.ndarray, linear: np.ndarray, out: np.ndarray
) -> Posteriors:
    """For each row, the Gaussian with precision A = prior + scale × sums and mean A⁻¹ linear.

    A packed matrix is its lower triangle, row by row. Rows of `sums`, and of `out`, which takes
    the moments and may be `sums` itself, start with one and may be longer.
    """
    rows, size = linear.shape
    result = Posteriors(np.empty((rows, size)), out, np.empty(rows))
    if kernel.native:
        kernel.native.infer(size, sums.shape[1], pack(prior), scales, sums, linear, result)
        if not np.isfinite(result.log_determinants.sum()):
            raise np.linalg.LinAlgError("a posterior is not positive definite")
        return result
    for start, stop in runs(rows, twin.STACK_ENTRIES // size**2):
        part = slice(start, stop)
        precisions = prior + scales[part, None, None] * unpack(sums[part], size)
        covariances, result.log_determinants[part] = twin.invert(precisions)
        means = result.means[part] = twin.times(covariances, linear[part])
        out[part, : triangle(size)] = pack(covariances + means[:, :, None] * means[:, None, :])
    return result


def triangle(size: int) -> int:
    return size * (size + 1) // 2


def pack(matrices: np.ndarray) -> np.ndarray:
    return matrices[..., np.tri(matrices.shape[-1], dtype=bool)]


def unpack(packed: np.ndarray, size: int) -> np.ndarray:
    index = np.arange(size)
    high, low = np.maximum.outer(index, index), np.minimum.outer(index, index)
    return packed[..., high * (high + 1) // 2 + low]


def _sparse(block: Block, weights: np.ndarray | None, n_items: int) -> "csr_array":
    from scipy.sparse import csr_array

    values = np.ones(len(block.items)) if weights is None else weights
    return csr_array((values, block.items, block.indptr), shape=(block.n_rows, n_items))
