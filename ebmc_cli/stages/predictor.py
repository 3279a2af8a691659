"""A method's predictor with the terms of likeness on top, and with the items that nobody rated."""

from dataclasses import dataclass

import numpy as np

from ebmc_cli.data.block import Block, grid, times_of
from ebmc_cli.engine.products import dots
from ebmc_cli.methods.covariance import Covariance
from ebmc_cli.methods.predictor import Decomposition, Predictor, Spread, Users
from ebmc_cli.stages.cold_items import ColdItemVectors
from ebmc_cli.stages.residual_neighbours.terms import ResidualNeighbours


@dataclass(frozen=True, eq=False)
class StagedPredictor(Predictor):
    """Item index `n_items` + 1 + k stands for the k-th item that has features and no ratings."""

    base: Predictor
    terms: ResidualNeighbours | None
    unrated: ColdItemVectors | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "bounds", self.base.bounds)

    def user_vectors(self, block: Block, users: np.ndarray) -> np.ndarray:
        return self.base.user_vectors(block, users)

    @property
    def item_vectors(self) -> np.ndarray:
        return self.base.item_vectors

    @property
    def item_covariance(self) -> Covariance:
        return self.base.item_covariance

    @property
    def rating_covariance(self) -> Covariance | None:
        return self.base.rating_covariance

    def rows(self, users: Users, time: float | None = None) -> np.ndarray:
        vectors = self.user_vectors(*users)
        rows = vectors @ self.item_vectors[:-1].T
        if self.terms:
            self.terms.add_to_all(rows, residuals_of(self.base, users.block, vectors), time)
        return rows

    def at(self, users: Users, targets: Block) -> np.ndarray:
        vectors = self.user_vectors(*users)
        values = self._plain(vectors, targets)
        if self.terms:
            values += self.terms.at_cells(residuals_of(self.base, users.block, vectors), targets)
        return values

    def limits(self, items: np.ndarray | slice) -> tuple[np.ndarray | float, np.ndarray | float]:
        return self.base.limits(items if isinstance(items, slice) else self._known(items))

    def spread(self, block: Block, targets: Block) -> Spread | None:
        spread = self.base.spread(block, targets._replace(items=self._known(targets.items)))
        if spread is None:
            return None
        factors = np.ones(len(targets.items))
        if self.terms:
            # A user with no ratings has no residuals to gain from.
            narrowing = self.terms.narrowing[(times_of(targets) > -np.inf).astype(int)]
            factors = np.where(block.counts[targets.rows()] > 0, narrowing, 1)
        if self.unrated:
            factors[targets.items > self._unknown] = self.unrated.widening
        return spread._replace(scale=spread.scale * factors)

    def left_out(self, block: Block) -> tuple[np.ndarray, Spread] | None:
        return None if self.terms else self.base.left_out(block)

    def explain_at(
        self, block: Block, item: int, time: float | None
    ) -> tuple[Decomposition | None, dict[str, float]]:
        """Each rating's term includes its likeness. Also gives the total of each kind."""
        vectors = self.user_vectors(block, np.full(1, -1))
        found = (
            self.base.explain(block, item)
            if item < self._unknown
            else self._by_features(block, vectors, item)
        )
        if found is None or self.terms is None:
            return found, {}
        shares = self.terms.by_rating(residuals_of(self.base, block, vectors), item, time)
        per_rating = sum(shares.values(), found.per_rating)
        return found._replace(per_rating=per_rating), {k: float(v.sum()) for k, v in shares.items()}

    @property
    def _unknown(self) -> int:
        return len(self.item_vectors) - 1

    def _known(self, items: np.ndarray) -> np.ndarray:
        return np.minimum(items, items.dtype.type(self._unknown))

    def _plain(self, vectors: np.ndarray, targets: Block) -> np.ndarray:
        values = dots(
            targets._replace(items=self._known(targets.items)), vectors, self.item_vectors
        )
        if self.unrated and (beyond := targets.items > self._unknown).any():
            slopes = (vectors @ self.unrated.regression.T)[targets.rows()[beyond]]
            covariates = self.unrated.covariates[targets.items[beyond] - self._unknown - 1]
            values[beyond] += (slopes * covariates).sum(axis=1)
        return values

    def _by_features(self, block: Block, vectors: np.ndarray, item: int) -> Decomposition:
        """An unrated item has no covariance with the user's items, so taste is a single term."""
        nobody = block.select(np.zeros(len(block.items), bool))
        both = np.vstack([self.user_vectors(nobody, np.full(1, -1)), vectors])
        typical, own = self._plain(both, grid(2, np.array([item])))
        return Decomposition(typical, own - typical, np.zeros(len(block.items)))


def residuals_of(predictor: Predictor, block: Block, vectors: np.ndarray) -> Block:
    return block.with_values(block.values - dots(block, vectors, predictor.item_vectors))
