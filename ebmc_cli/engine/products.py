"""Products of a block with dense tables."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import DTypeLike

from ebmc_cli.data.block import Block, offsets, runs
from ebmc_cli.engine import kernel

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# A dense piece of a block with this many cells stays in cache.
CACHED_CELLS = 1 << 17


def gather(block: Block, by_item: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """For each user, the weighted sum of the table's rows over the items that the user rated."""
    if not kernel.native:
        return as_sparse(block, weights, len(by_item)) @ by_item
    by_user = aligned(block.n_rows, by_item.shape[1])
    table = np.ascontiguousarray(by_item)
    kernel.native.multiply(block[:2], by_item.shape, by_user, table, weights, False)
    return by_user


def scatter(
    block: Block, by_user: np.ndarray, by_item: np.ndarray, weights: np.ndarray | None = None
) -> None:
    """Add to each item's row the weighted sum of `by_user` over the users who rated it."""
    if kernel.native:
        table = np.ascontiguousarray(by_user)
        kernel.native.multiply(block[:2], by_item.shape, table, by_item, weights, True)
    else:
        by_item += as_sparse(block, weights, len(by_item)).T @ by_user


def dots(block: Block, by_user: np.ndarray, by_item: np.ndarray) -> np.ndarray:
    """The dot product of the user's row and the item's row, at each entry of the block."""
    result = np.empty(len(block.items))
    if kernel.native:
        tables = map(np.ascontiguousarray, (by_user, by_item))
        kernel.native.dots(block[:2], by_item.shape, *tables, result)
        return result
    rows = block.rows()
    for start, stop in runs(len(rows), CACHED_CELLS // (by_item.shape[1] + 1)):
        pair = by_user[rows[start:stop]], by_item[block.items[start:stop]]
        result[start:stop] = np.einsum("ij,ij->i", *pair)
    return result


def add_gram(block: Block, gram: np.ndarray) -> None:
    """gram += YᵀY, with zeros in Y for the missing entries."""
    for piece in block.pieces(CACHED_CELLS // len(gram)):
        scatter(piece, piece.dense(len(gram)), gram, piece.values)


def transposed(block: Block, n_items: int, with_values: bool = True) -> Block:
    """The block with a row per item. If `with_values` is false, its values are meaningless."""
    if not kernel.native:
        order = np.argsort(block.items, kind="stable")
        indptr = offsets(np.bincount(block.items, minlength=n_items))
        return Block(indptr, block.rows()[order].astype(np.int32), block.values[order])
    indptr, rows = np.empty(n_items + 1, np.int64), np.empty(len(block.items), np.int32)
    values = np.empty(len(rows)) if with_values else None
    given = block.indptr, block.items, block.values.astype(float, copy=False)
    kernel.native.transpose_block(given, n_items, (indptr, rows, values))
    return Block(indptr, rows, block.values if values is None else values)


def aligned(rows: int, width: int, dtype: DTypeLike = float) -> np.ndarray:
    """An uninitialised table aligned to a cache line, since straddling two slows SIMD loads."""
    raw = np.empty(rows * width + 16, dtype)
    skip = -raw.__array_interface__["data"][0] % 64 // raw.itemsize
    return raw[skip : skip + rows * width].reshape(rows, width)


def as_sparse(block: Block, weights: np.ndarray | None, n_items: int) -> "csr_array":
    from scipy.sparse import csr_array

    values = np.ones(len(block.items)) if weights is None else weights
    return csr_array((values, block.items, block.indptr), shape=(block.n_rows, n_items))
