"""A set Ω of cells, and products with the sparse matrices that live on it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ebmc_cli.data.block import Block, runs
from ebmc_cli.engine.products import CACHED_CELLS, add_gram, gather, scatter

# Past this density, BLAS on a few whole rows at a time beats visiting the cells one by one.
DENSE = 0.04


@dataclass(frozen=True, eq=False)
class Pattern:
    """A sparse matrix S is a vector of values, one for each cell of `block`, in its order."""

    block: Block
    n_columns: int

    def __len__(self) -> int:
        return len(self.block.items)

    @property
    def shape(self) -> tuple[int, int]:
        return self.block.n_rows, self.n_columns

    @property
    def density(self) -> float:
        return len(self) / (self.block.n_rows * self.n_columns)

    @cached_property
    def rows(self) -> np.ndarray:
        return self.block.rows()

    def select(self, keep: np.ndarray) -> "Pattern":
        return Pattern(self.block.select(keep), self.n_columns)

    def sample(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The entries of left · rightᵀ on Ω."""
        values = np.empty(len(self))
        if self.density > DENSE:
            for rows, at, cells in self._pieces:
                values[at] = (left[rows] @ right.T).take(cells)
            return values
        left, right = np.ascontiguousarray(left), np.ascontiguousarray(right)
        for start, stop in runs(len(self), CACHED_CELLS // (4 * left.shape[1] + 1)):
            at = slice(start, stop)
            pairs = left.take(self.rows[at], axis=0), right.take(self.block.items[at], axis=0)
            values[at] = np.einsum("ik,ik->i", *pairs)
        return values

    def times(self, values: np.ndarray, right: np.ndarray) -> np.ndarray:
        """S · right."""
        return gather(self.block, _padded(right), values)[:, : right.shape[1]]

    def transpose_times(self, values: np.ndarray, left: np.ndarray) -> np.ndarray:
        """Sᵀ · left."""
        padded = _padded(left)
        product = np.zeros((self.n_columns, padded.shape[1]))
        scatter(self.block, padded, product, values)
        return product[:, : left.shape[1]]

    def gram(self, values: np.ndarray) -> np.ndarray:
        """SᵀS."""
        gram = np.zeros((self.n_columns, self.n_columns))
        if self.density <= DENSE:
            add_gram(self.block.with_values(values), gram)
            return gram
        for rows, at, cells in self._pieces:
            piece = np.zeros((rows.stop - rows.start, self.n_columns))
            piece.reshape(-1)[cells] = values[at]
            gram += piece.T @ piece
        return gram

    @cached_property
    def _pieces(self) -> list[tuple[slice, slice, np.ndarray]]:
        """Slices of rows that fit in cache, each with its entries and their flat dense indices."""
        pieces = []
        for start, stop in runs(self.block.n_rows, CACHED_CELLS // self.n_columns):
            piece = self.block.slice(start, stop)
            at = slice(self.block.indptr[start], self.block.indptr[stop])
            pieces.append((slice(start, stop), at, piece.rows() * self.n_columns + piece.items))
        return pieces


def _padded(table: np.ndarray) -> np.ndarray:
    """The kernel takes four columns at a time, and makes a slow pass for each one left over."""
    padded = np.zeros((len(table), max(-(-table.shape[1] // 4) * 4, 4)))
    padded[:, : table.shape[1]] = table
    return padded
