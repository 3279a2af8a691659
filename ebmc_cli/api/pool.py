"""Rubin's rules, which combine one analysis of each draw into one result."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ebmc_cli.errors import require


class Pooled(NamedTuple):
    """Each field is a number, or an array with one for each coefficient."""

    estimate: Any
    std_error: Any
    dof: Any
    lower: Any  # of the 95% interval
    upper: Any
    p_value: Any  # two-sided, against 0
    missing_information: Any  # the fraction that the blanks cost


def pool(estimates: ArrayLike, variances: ArrayLike, dof: float | None = None) -> Pooled:
    """Combine the estimates from several draws, given their variances (squared standard errors).

    Both have one entry for each draw, or one row for each draw and a column for each coefficient.
    `dof` is the residual degrees of freedom of one analysis. With it, the small-sample correction
    of Barnard and Rubin (1999) is applied.
    """
    from scipy.special import stdtr, stdtrit

    values, within = np.asarray(estimates, float), np.asarray(variances, float)
    require(
        values.ndim and len(values) >= 2 and values.shape == within.shape,
        "Pooling needs the estimates from at least two draws, and a variance for each estimate.",
        "Give two lists or arrays of the same shape, with the draws along the first axis.",
    )
    require(
        np.isfinite(values).all() and np.isfinite(within).all() and (within >= 0).all(),
        "An estimate or a variance is missing, infinite or negative.",
        "Leave out draw 0, which is the unfilled table, and give squared standard errors.",
    )
    require(dof is None or dof > 0, "dof= must be positive.", "Leave it out for a large sample.")
    draws, estimate = len(values), values.mean(axis=0)
    between = (1 + 1 / draws) * values.var(axis=0, ddof=1)
    total = within.mean(axis=0) + between
    share = between / np.maximum(total, np.finfo(float).tiny)
    with np.errstate(divide="ignore", invalid="ignore"):
        inverse = share**2 / (draws - 1)
        if dof is not None and np.isfinite(dof):
            inverse += (dof + 3) / ((dof + 1) * dof * (1 - share))
        freedom, error = 1 / inverse, np.sqrt(total)
        # The t distribution is normal long before its degrees of freedom are infinite.
        finite = np.minimum(freedom, 1e12)
        reach, p_value = stdtrit(finite, 0.975) * error, 2 * stdtr(finite, -abs(estimate) / error)
    missing = share + (1 - share) * 2 / (freedom + 3)
    figures = estimate, error, freedom, estimate - reach, estimate + reach, p_value, missing
    return Pooled(*(float(figure) if values.ndim == 1 else figure for figure in figures))
