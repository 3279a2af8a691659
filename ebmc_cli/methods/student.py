"""Student's t distribution. Importing SciPy's would take longer than a whole prediction."""

import math
from functools import lru_cache

import numpy as np

NORMAL_DOF = 1e7  # a finite stand-in for the normal distribution
# Abramowitz and Stegun, 26.2.17: the normal tail to within 7.5e-8.
_TAIL = (1.330274429, -1.821255978, 1.781477937, -0.356563782, 0.319381530, 0.0)


def cdf(t: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """P(T ≤ t), to within 1e-4 from 3 degrees of freedom up. Either argument may be infinite.

    Hill's transformation (1970) turns t into a normal deviate.
    """
    dof = np.minimum(dof, NORMAL_DOF)
    b = 48 * (dof - 0.5) ** 2
    y = (dof - 0.5) * np.log1p(np.square(t.clip(-1e3, 1e3)) / dof)
    series = _polynomial((0.4, 3.3, 24, 85.5), y) / (0.8 * y * y + 100 + b)
    z = np.sqrt(y) * (1 + (y + 3 - series) / b)
    tail = _polynomial(_TAIL, 1 / (1 + 0.2316419 * z)) * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    return np.where(t < 0, tail, 1 - tail)


def _polynomial(coefficients: tuple[float, ...], x: np.ndarray) -> np.ndarray:
    """`np.polyval`, without a new array for each step."""
    total = coefficients[0] * x + coefficients[1]
    for coefficient in coefficients[2:]:
        total *= x
        total += coefficient
    return total


_NODES = np.linspace(0, 1, 257)
_SIMPSON = np.array([1, *[4, 2] * 127, 4, 1]) / (3 * 256)


def half_widths(level: float, dof: np.ndarray) -> np.ndarray:
    """The t for which P(|T| < t) = level. It is computed once for each run of equal `dof`."""
    dof = dof.clip(max=NORMAL_DOF)
    starts = np.flatnonzero(np.diff(dof, prepend=0))
    widths = [_half_width(level, one) for one in dof[starts].tolist()]
    return np.repeat(widths, np.diff(starts, append=len(dof)))


@lru_cache(1 << 15)
def _half_width(level: float, dof: float) -> float:
    """With t = √d tan θ, that probability is c ∫₀^θ cos^(d−1).

    It is concave in θ, so Newton's method from zero climbs to the root without overshooting.
    """
    gamma_ratio = math.exp(math.lgamma((dof + 1) / 2) - math.lgamma(dof / 2))
    area = level * math.sqrt(math.pi) / 2 / gamma_ratio
    angle = 0.0
    for _ in range(60):
        heights = np.cos(angle * _NODES) ** (dof - 1)
        step = float((area - angle * (heights @ _SIMPSON)) / heights[-1])
        angle += step
        if abs(step) <= 1e-7 * angle:
            break
    return math.sqrt(dof) * math.tan(angle)
