"""The distribution function of Student's t. Importing SciPy's takes longer than a prediction."""

import numpy as np

NORMAL_DOF = 1e7
# Abramowitz and Stegun, 26.2.17: the normal tail to within 7.5e-8.
_TAIL = (1.330274429, -1.821255978, 1.781477937, -0.356563782, 0.319381530, 0.0)


def cdf(t: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """P(T ≤ t), to within 1e-4 from 3 degrees of freedom up. Either argument may be infinite.

    Hill's transformation (1970) turns t into a normal deviate.
    """
    dof = np.minimum(dof, NORMAL_DOF)
    b = 48 * (dof - 0.5) ** 2
    y = (dof - 0.5) * np.log1p(np.square(t.clip(-1e3, 1e3)) / dof)
    series = (((0.4 * y + 3.3) * y + 24) * y + 85.5) / (0.8 * y * y + 100 + b)
    z = np.sqrt(y) * (1 + (y + 3 - series) / b)
    tail = np.polyval(_TAIL, 1 / (1 + 0.2316419 * z)) * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    return np.where(t < 0, tail, 1 - tail)
