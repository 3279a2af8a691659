"""Batched NumPy and LAPACK routines, used for long rows and whenever the C kernels are missing."""

from collections.abc import Iterator

import numpy as np

from ebmc_cli.data.block import Block, runs

STACK_ENTRIES = 1 << 20  # a batch of matrices holds about this many numbers


def invert(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Inverses and log-determinants of symmetric positive definite matrices."""
    lower = np.linalg.cholesky(matrices)
    log_determinants = 2 * np.log(np.diagonal(lower, axis1=-2, axis2=-1)).sum(axis=-1)
    root = _invert_triangle(lower)
    return root.swapaxes(-1, -2) @ root, log_determinants


def _invert_triangle(lower: np.ndarray) -> np.ndarray:
    """Recurse on the two halves, so that nearly all of the work is matrix products."""
    half = lower.shape[-1] // 2
    if half < 8:
        return np.linalg.inv(lower)
    result = np.zeros_like(lower)
    first = result[..., :half, :half] = _invert_triangle(lower[..., :half, :half])
    last = result[..., half:, half:] = _invert_triangle(lower[..., half:, half:])
    result[..., half:, :half] = -last @ lower[..., half:, :half] @ first
    return result


def stacks(block: Block, rows: np.ndarray, n_items: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield batches of rows of equal length, with the positions of their ratings in the block."""
    counts = block.counts[rows]
    for count in np.flatnonzero(np.bincount(counts)).tolist():
        alike = rows[counts == count]
        for start, stop in runs(len(alike), STACK_ENTRIES // (count**2 + n_items)):
            yield alike[start:stop], block.indptr[alike[start:stop], None] + np.arange(count)


def submatrices(matrix: np.ndarray, sets: np.ndarray) -> np.ndarray:
    return matrix[sets[:, :, None], sets[:, None, :]]


def scatter_submatrices(target: np.ndarray, sets: np.ndarray, terms: np.ndarray) -> None:
    cells = sets[:, :, None].astype(np.int64) * len(target) + sets[:, None, :]
    np.add.at(target.reshape(-1), cells.ravel(), terms.ravel())


def times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[:, :, None])[:, :, 0]
