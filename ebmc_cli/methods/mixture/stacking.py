"""Stacking: the weights of the mixtures' sizes, from their errors on validation cells."""

import numpy as np
from scipy.optimize import nnls

# A variable's weights lean toward the table's as if it had this many more cells like the table's.
# Fills were as good at 25, and 0.3% worse at 400.
PRIOR_CELLS = 100


def stack(errors: np.ndarray, variables: np.ndarray, n_variables: int) -> np.ndarray:
    """variables × sizes: weights that sum to 1, from `errors` of cells × sizes."""
    products = np.zeros((n_variables, errors.shape[1], errors.shape[1]))
    np.add.at(products, variables, errors[:, :, None] * errors[:, None, :])
    # Each variable is measured against its own error, or the hardest would speak for the table.
    counts = np.bincount(variables, minlength=n_variables)
    typical = np.einsum("vss->vs", products).mean(axis=1) / counts.clip(1)
    products /= typical.clip(1e-12)[:, None, None]
    pooled = products.sum(axis=0) / max(len(errors), 1)
    return np.array([_on_simplex(own + PRIOR_CELLS * pooled) for own in products])


def cross_fitted(
    errors: np.ndarray, variables: np.ndarray, n_variables: int, halves: np.ndarray
) -> np.ndarray:
    """cells × sizes: for each cell, the weights that the cells of the other half give."""
    weights = np.empty(errors.shape)
    for half in halves, ~halves:
        weights[half] = stack(errors[~half], variables[~half], n_variables)[variables[half]]
    return weights


def _on_simplex(gram: np.ndarray) -> np.ndarray:
    """The w ≥ 0 with Σw = 1 of least wᵀGw. A penalty on Σw − 1 changes only the solution's sum."""
    size = len(gram)
    root = np.linalg.cholesky(gram / max(np.trace(gram), 1e-12) + 1e-9 * np.eye(size)).T
    weights = nnls(np.vstack([root, np.ones(size)]), np.eye(size + 1)[-1])[0]
    return weights / weights.sum()
