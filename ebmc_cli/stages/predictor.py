"""A method's predictor with the residual neighbours added, and with the cold-start items."""

from dataclasses import dataclass

import numpy as np

from ebmc_cli.data.block import Block, grid, times_of
from ebmc_cli.engine.products import dots
from ebmc_cli.methods.predictor import Decomposition, Predictor, Spread, Users, Wrapper
from ebmc_cli.stages.cold_items import ColdItemVectors
from ebmc_cli.stages.residual_neighbours.terms import ResidualNeighbours


@dataclass(frozen=True, eq=False)
class StagedPredictor(Wrapper):
    """Items are numbered as in `Vocabulary`. To the method, a cold-start item is an unknown one."""

    neighbours: ResidualNeighbours | None
    cold: ColdItemVectors | None = None

    def rows(self, users: Users, time: float | None = None) -> np.ndarray:
        vectors = self.user_vectors(*users)
        rows = vectors @ self.item_vectors[:-1].T
        if self.neighbours:
            self.neighbours.add_to_all(rows, residuals_of(self.base, users.block, vectors), time)
        return rows

    def at(self, users: Users, targets: Block) -> np.ndarray:
        vectors = self.user_vectors(*users)
        values = self._without_neighbours(vectors, targets)
        if self.neighbours:
            residuals = residuals_of(self.base, users.block, vectors)
            values += self.neighbours.at_cells(residuals, targets)
        return values

    def limits(self, items: np.ndarray | slice) -> tuple[np.ndarray | float, np.ndarray | float]:
        return self.base.limits(items if isinstance(items, slice) else self._for_method(items))

    def spread(self, block: Block, targets: Block) -> Spread | None:
        spread = self.base.spread(block, targets._replace(items=self._for_method(targets.items)))
        if spread is None:
            return None
        factors = np.ones(len(targets.items))
        if self.neighbours:
            # A user with no ratings has no residuals to gain from.
            narrowing = self.neighbours.narrowing[(times_of(targets) > -np.inf).astype(int)]
            factors = np.where(block.counts[targets.rows()] > 0, narrowing, 1)
        if self.cold:
            factors[self._cold_rows(targets.items) >= 0] = self.cold.widening
        return spread._replace(scale=spread.scale * factors)

    def explain(self, block: Block, item: int, time: float | None = None) -> Decomposition | None:
        vectors = self.user_vectors(block, np.full(1, -1))
        if self._cold_rows(np.array(item)) >= 0:
            found: Decomposition | None = self._explain_cold(block, vectors, item)
        else:
            found = self.base.explain(block, item)
        if found is None or self.neighbours is None:
            return found
        shares = self.neighbours.by_rating(residuals_of(self.base, block, vectors), item, time)
        totals = {name: float(share.sum()) for name, share in shares.items()}
        return found._replace(per_rating=sum(shares.values(), found.per_rating), by_term=totals)

    def _cold_rows(self, items: np.ndarray) -> np.ndarray:
        """Each item's row among the cold-start items, which is negative for any other."""
        return items - len(self.item_vectors)

    def _for_method(self, items: np.ndarray) -> np.ndarray:
        return np.minimum(items, items.dtype.type(len(self.item_vectors) - 1))

    def _without_neighbours(self, vectors: np.ndarray, targets: Block) -> np.ndarray:
        plain = targets._replace(items=self._for_method(targets.items))
        values, rows = dots(plain, vectors, self.item_vectors), self._cold_rows(targets.items)
        if self.cold and (is_cold := rows >= 0).any():
            slopes = (vectors @ self.cold.regression.T)[targets.rows()[is_cold]]
            values[is_cold] += (slopes * self.cold.covariates[rows[is_cold]]).sum(axis=1)
        return values

    def _explain_cold(self, block: Block, vectors: np.ndarray, item: int) -> Decomposition:
        """A cold item has no covariance with rated items, so its personal part cannot be split."""
        no_ratings = block.select(np.zeros(len(block.items), bool))
        both = np.vstack([self.user_vectors(no_ratings, np.full(1, -1)), vectors])
        typical, own = self._without_neighbours(both, grid(2, np.array([item])))
        return Decomposition(typical, own - typical, np.zeros(len(block.items)))


def residuals_of(predictor: Predictor, block: Block, vectors: np.ndarray) -> Block:
    return block.with_values(block.values - dots(block, vectors, predictor.item_vectors))
