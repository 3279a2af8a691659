"""Ranking scores for cold-start items, from the rated items with the most similar features."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from ebmc_cli.data.block import Block, from_entries, offsets, runs
from ebmc_cli.data.stored import Stored
from ebmc_cli.engine import top

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from ebmc_cli.data.encoding import Design

NEIGHBOURS = 50
# A neighbour's weight is its similarity to this power, so that the closest few count most.
SHARPNESS = 4
CELLS_AT_ONCE = 1 << 22


@dataclass(frozen=True, eq=False)
class ItemFeatures(Stored):
    """A sparse row for each index of the items' `Vocabulary`. Dot products are similarities."""

    starts: np.ndarray
    keys: np.ndarray
    values: np.ndarray

    shapes: ClassVar = {"starts": ("rows+1",), "keys": ("entries",), "values": ("entries",)}
    dtypes: ClassVar = {"starts": "<i8", "keys": "<i4", "values": "<f4"}

    @classmethod
    def of(cls, designs: list["Design"]) -> "ItemFeatures":
        """The designs of several features, side by side."""
        firsts = offsets(np.array([one.n_keys for one in designs]))
        parts = [
            (rows.rows(), rows.items + first, rows.values)
            for (rows, _), first in zip(designs, firsts, strict=False)
        ]
        entries = map(np.concatenate, zip(*parts, strict=True))
        joined = from_entries(designs[0].rows.n_rows, *entries)
        return cls(joined.indptr, joined.items, joined.values.astype(np.float32))

    def is_sound(self) -> bool:
        ends = self.starts[0] == 0 and self.starts[-1] == len(self.keys)
        return bool(ends and (np.diff(self.starts) >= 0).all() and (self.keys >= 0).all())

    def neighbour_weights(self, items: np.ndarray, n_rated: int) -> "csr_array":
        """Items × rated items, with rows that sum to 1, or are empty if no feature is shared."""
        from scipy.sparse import vstack

        rows = _sparse(Block(self.starts, self.keys, self.values), self.keys.max(initial=0) + 1)
        rated, parts = rows[:n_rated].T.tocsr(), []
        for start, stop in runs(len(items), CELLS_AT_ONCE // n_rated):
            nearest = top.among_best((rows[items[start:stop]] @ rated).toarray(), NEIGHBOURS)
            nearest = nearest.select(nearest.values > 0)
            weights = nearest.values.astype(float) ** SHARPNESS
            weights /= nearest.row_sums(weights)[nearest.rows()]
            parts.append(_sparse(nearest.with_values(weights), n_rated))
        return vstack(parts, format="csr")


def _sparse(block: Block, width: int) -> "csr_array":
    from scipy.sparse import csr_array

    return csr_array((block.values, block.items, block.indptr), (block.n_rows, width))
