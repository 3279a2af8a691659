"""One sweep of alternating ridge regression on the factors of X = A Bᵀ.

    minimise ½ ‖P_Ω(Y − A Bᵀ)‖² + ½ λ (‖A‖² + ‖B‖²)

The penalty is at least λ ‖X‖_*, and equal to it at A = U √s and B = V √s. So a sweep from there
lowers the nuclear-norm objective too (Hastie, Mazumder, Lee and Zadeh, 2015).
"""

from collections.abc import Callable

import numpy as np

from ebmc_cli.methods.algebra.observed import Observed
from ebmc_cli.methods.algebra.spectrum import SparsePlusLowRank, TruncatedSvd

STEPS = 2  # of conjugate gradients, for each factor in a sweep


def sweep(observed: Observed, penalty: float, start: TruncatedSvd) -> SparsePlusLowRank:
    """The new X plus its residual on Ω, which is X with the observed ratings put back."""
    pattern, roots = observed.pattern, np.sqrt(start.singular_values)
    left, right = start.left / roots, start.right * roots

    def sample_transposed(columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return pattern.sample(rows, columns)

    _regress(left, right, observed.values, penalty, pattern.times, pattern.sample)
    _regress(right, left, observed.values, penalty, pattern.transpose_times, sample_transposed)
    return SparsePlusLowRank(pattern, observed.residual(left, right), left, right)


def _regress(
    free: np.ndarray,
    fixed: np.ndarray,
    values: np.ndarray,
    penalty: float,
    times: Callable[[np.ndarray, np.ndarray], np.ndarray],
    sample: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> None:
    """A few conjugate gradient steps for each row of `free`, all rows at once and in place."""
    diagonal = times(np.ones(len(values)), fixed**2) + penalty
    gradient = times(values - sample(free, fixed), fixed) - penalty * free
    direction, gradient_norm = np.zeros_like(free), np.zeros(len(free))
    for _ in range(STEPS):
        scaled = gradient / diagonal
        before, gradient_norm = gradient_norm, _row_products(gradient, scaled)
        direction = scaled + _ratio(gradient_norm, before) * direction
        curved = times(sample(direction, fixed), fixed) + penalty * direction
        length = _ratio(gradient_norm, _row_products(direction, curved))
        free += length * direction
        gradient -= length * curved


def _row_products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("ik,ik->i", first, second)


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    ratios = np.divide(numerator, denominator, out=np.zeros(len(numerator)), where=denominator > 0)
    return ratios[:, None]
