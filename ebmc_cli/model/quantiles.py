"""Quantiles of Student's t. Importing SciPy's would take longer than a whole prediction."""

import math
from functools import lru_cache

import numpy as np

from ebmc_cli.predictors.student import NORMAL_DOF

_NODES = np.linspace(0, 1, 257)
_SIMPSON = np.array([1, *[4, 2] * 127, 4, 1]) / (3 * 256)


def half_widths(level: float, dof: np.ndarray) -> np.ndarray:
    """t such that P(|T| < t) = level. Equal `dof` stand together, as one user's do."""
    dof = dof.clip(max=NORMAL_DOF)
    starts = np.flatnonzero(np.diff(dof, prepend=0))
    widths = [_half_width(level, one) for one in dof[starts].tolist()]
    return np.repeat(widths, np.diff(starts, append=len(dof)))


@lru_cache(1 << 15)
def _half_width(level: float, dof: float) -> float:
    """With t = √d tan θ, that probability is c ∫₀^θ cos^(d−1).

    It is concave in θ, so Newton's method from zero climbs to the root without overshooting.
    """
    area = (
        level * math.sqrt(math.pi) / 2 / math.exp(math.lgamma((dof + 1) / 2) - math.lgamma(dof / 2))
    )
    angle = 0.0
    for _ in range(60):
        heights = np.cos(angle * _NODES) ** (dof - 1)
        step = float((area - angle * (heights @ _SIMPSON)) / heights[-1])
        angle += step
        if abs(step) <= 1e-7 * angle:
            break
    return math.sqrt(dof) * math.tan(angle)
