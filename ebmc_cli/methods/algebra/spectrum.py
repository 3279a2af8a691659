"""The leading singular values and vectors of a tall matrix Z = S + L Rᵀ, with S sparse.

With few columns, or many vectors wanted, they come from the eigenpairs of ZᵀZ. Otherwise subspace
iteration finds them, starting from the vectors of an earlier Z, which are nearly right already.
"""

from typing import NamedTuple

import numpy as np

from ebmc_cli.methods.algebra.pattern import Pattern

FEW_COLUMNS = 150  # up to this many, ZᵀZ is always formed
# Extra vectors speed up the convergence of the wanted ones, and show when the rank has grown.
SPARE = 8
TOLERANCE = 1e-3  # on the relative change of the singular values in a pass of subspace iteration
# `shrink` needs fewer passes than `leading`: its next call goes on from where this one stops.
WARM_PASSES, COLD_PASSES = 4, 30


class SparsePlusLowRank(NamedTuple):
    pattern: Pattern
    values: np.ndarray
    left: np.ndarray
    right: np.ndarray

    @classmethod
    def sparse(cls, pattern: Pattern, values: np.ndarray) -> "SparsePlusLowRank":
        return cls(pattern, values, *(np.empty((side, 0)) for side in pattern.shape))

    def times(self, table: np.ndarray) -> np.ndarray:
        product = self.pattern.times(self.values, table)
        if self.left.size:
            product += self.left @ (self.right.T @ table)
        return product

    def transpose_times(self, table: np.ndarray) -> np.ndarray:
        return self.pattern.transpose_times(self.values, table) + self.right @ (self.left.T @ table)

    def gram(self) -> np.ndarray:
        gram = self.pattern.gram(self.values)
        if self.left.size:
            cross = self.pattern.transpose_times(self.values, self.left)
            half = (cross + self.right @ (self.left.T @ self.left) / 2) @ self.right.T
            gram += half + half.T
        return gram


class TruncatedSvd(NamedTuple):
    """A matrix as its SVD: `left` is U s, and `basis` is V followed by a few spare columns."""

    left: np.ndarray
    basis: np.ndarray

    @classmethod
    def zero(cls, pattern: Pattern) -> "TruncatedSvd":
        return cls(*(np.empty((side, 0)) for side in pattern.shape))

    @property
    def rank(self) -> int:
        return self.left.shape[1]

    @property
    def right(self) -> np.ndarray:
        return self.basis[:, : self.rank]

    @property
    def singular_values(self) -> np.ndarray:
        return _lengths(self.left)


def shrink(
    matrix: SparsePlusLowRank, threshold: float, start: np.ndarray, seed: int
) -> TruncatedSvd:
    """D_τ(Z) = U max(s − τ, 0) Vᵀ, where Z = U s Vᵀ. `start` is the basis of the last call."""
    basis, width = start, max(start.shape[1], 2 * SPARE)
    while True:
        singular, basis = _decompose(matrix, _widen(basis, width, seed), threshold, WARM_PASSES)
        rank = np.count_nonzero(singular > threshold)
        if rank + SPARE // 2 <= len(singular) or len(singular) == len(basis):
            break
        width += max(width // 2, SPARE)
    left = matrix.times(basis[:, :rank] * (1 - threshold / singular[:rank]))
    return TruncatedSvd(np.ascontiguousarray(left), np.ascontiguousarray(basis[:, : rank + SPARE]))


def leading(matrix: SparsePlusLowRank, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest `count` singular values, or as many as there are, and their right vectors."""
    start = _widen(np.empty((matrix.pattern.n_columns, 0)), count + SPARE, seed)
    singular, basis = _decompose(matrix, start, 0.0, COLD_PASSES)
    return singular[:count], basis[:, :count]


def squared_distance(new: TruncatedSvd, old: TruncatedSvd) -> float:
    """‖new − old‖², without the cancellation of expanding the square."""
    overlap = old.right.T @ new.right
    inside = new.left - old.left @ overlap
    outside = old.right - new.right @ overlap.T
    return float(np.vdot(inside, inside) + np.sum((outside * old.singular_values) ** 2))


def relative_change(new: TruncatedSvd, old: TruncatedSvd) -> float | None:
    """‖new − old‖² / ‖old‖², or None if `old` is zero."""
    size = float(np.vdot(old.left, old.left))
    return squared_distance(new, old) / size if size else None


def _decompose(
    matrix: SparsePlusLowRank, basis: np.ndarray, threshold: float, passes: int
) -> tuple[np.ndarray, np.ndarray]:
    """Singular values and right vectors, which are accurate only above the threshold."""
    if len(basis) <= max(FEW_COLUMNS, 3 * basis.shape[1]):
        return _roots(matrix.gram())
    image = matrix.times(basis)
    before = np.sort(_lengths(image))[::-1]
    for _ in range(passes):
        basis = np.linalg.qr(matrix.transpose_times(image))[0]
        image = matrix.times(basis)
        singular, rotation = _roots(image.T @ image)
        # The first value under the threshold must converge too, since it may yet rise above it.
        wanted = slice(np.count_nonzero(singular > threshold) + 1)
        if (np.abs(singular - before) <= TOLERANCE * singular + 1e-7 * singular[0])[wanted].all():
            break
        before = singular
    return singular, basis @ rotation


def _lengths(columns: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ik,ik->k", columns, columns))


def _roots(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    squares, vectors = np.linalg.eigh(gram)
    return np.sqrt(squares[::-1].clip(0)), np.ascontiguousarray(vectors[:, ::-1])


def _widen(basis: np.ndarray, width: int, seed: int) -> np.ndarray:
    """Add random columns. They depend on the seed and the shape alone, so a fit can be resumed."""
    length, known = basis.shape
    added = np.random.default_rng([seed, known]).standard_normal((length, width - known))
    return np.hstack([basis, added / np.sqrt(length)])
