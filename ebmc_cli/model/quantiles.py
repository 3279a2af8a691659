"""Quantiles of Student's t. Importing SciPy's would take longer than a whole prediction."""

import math

import numpy as np

NORMAL_DOF = 1e7
_NODES = np.linspace(0, 1, 257)
_SIMPSON = np.array([1, *[4, 2] * 127, 4, 1]) / (3 * 256)


def half_widths(level: float, dof: np.ndarray) -> np.ndarray:
    """t such that P(|T| < t) = level.

    With t = √d tan θ, that probability is c ∫₀^θ cos^(d−1). It is concave in θ, so Newton's
    method from zero climbs to the root without overshooting.
    """
    distinct = np.array(sorted(set(dof[np.diff(dof.clip(max=NORMAL_DOF), prepend=0) != 0])))
    d = distinct.clip(max=NORMAL_DOF)
    log_ratios = [math.lgamma((one + 1) / 2) - math.lgamma(one / 2) for one in d]
    area = level * math.sqrt(math.pi) / 2 / np.exp(log_ratios)
    angle = np.zeros(len(d))
    for _ in range(60):
        heights = np.cos(np.outer(angle, _NODES)) ** (d[:, None] - 1)
        step = (area - angle * (heights @ _SIMPSON)) / heights[:, -1]
        angle += step
        if np.all(np.abs(step) <= 1e-7 * angle):
            break
    return (np.sqrt(d) * np.tan(angle))[np.searchsorted(d, dof.clip(max=NORMAL_DOF))]
