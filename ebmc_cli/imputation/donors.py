"""Local residual draws (Schenker and Taylor, 1996), which give a number its column's own shape.

A blank with conditional mean m and deviation s becomes m + s z, moved to the nearest value that
the column has. z is the standardised error of a donor: a given cell whose leave-one-out mean is
near m. On a scale of a few levels this is predictive mean matching, so the shares and the
correlations are kept, as they would not be by rounding a normal draw.
"""

from typing import NamedTuple

import numpy as np

from ebmc_cli.engine.conditioning import Conditioner
from ebmc_cli.methods.mixture.gaussians import Gaussians, Rows, pick

# Of n donors, this many times √n on either side are near enough, and enough to vary.
WINDOW, LEAST_REACH = 0.3, 3
# A donor's deviation must be like the blank's too, or a slight misfit where the rest of the row
# nearly determines the cell is magnified where it does not. A pool needs this many donors.
MOST_POOLS, POOL_DONORS = 4, 150
# Means that agree to this many digits are ties, whatever the rounding errors.
DIGITS = 8


class Donors(NamedTuple):
    """Of one column, in pools by their deviations, each in the order of its means."""

    cuts: np.ndarray  # the deviations at which the pools after the first begin
    keys: np.ndarray  # pool + i × mean, since complex numbers sort by both
    errors: np.ndarray

    @classmethod
    def of(cls, means: np.ndarray, deviations: np.ndarray, errors: np.ndarray) -> "Donors":
        order, count = np.argsort(deviations, kind="stable"), len(means)
        pools = np.arange(count) * min(count // POOL_DONORS, MOST_POOLS) // count
        cuts = deviations[order][1:][np.diff(pools) > 0] * (1 - 10.0**-DIGITS)
        keys = pools + 1j * means[order].round(DIGITS)
        ranks = np.argsort(keys, kind="stable")
        return cls(cuts, keys[ranks], errors[order][ranks])

    def error(self, means: np.ndarray, deviations: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        """Of a donor among the nearest on either side, or among all that tie."""
        pools = np.searchsorted(self.cuts, deviations)
        ends = np.searchsorted(self.keys, [complex(p, -np.inf) for p in range(len(self.cuts) + 2)])
        first, last, keys = ends[pools], ends[pools + 1], pools + 1j * means.round(DIGITS)
        reach = np.maximum(WINDOW * np.sqrt(last - first), LEAST_REACH)
        low = np.maximum(np.searchsorted(self.keys, keys) - reach, first)
        high = np.minimum(np.searchsorted(self.keys, keys, "right") + reach, last)
        return self.errors[np.minimum((low + uniforms * (high - low)).astype(int), last - 1)]


def donors_of(gaussians: Gaussians, rows: Rows, random: np.random.Generator) -> list[Donors]:
    """Each row draws a component. There, a given cell's error is αⱼ / Pⱼⱼ, of variance 1 / Pⱼⱼ."""
    log_densities, fills = gaussians.condition(rows)
    labels = pick(log_densities, random.random(len(rows.table)))
    filled = rows.filled(fills[labels[rows.rows], np.arange(len(rows.rows))])
    means, deviations, errors = np.empty((3, *filled.shape))
    for label in np.unique(labels):
        own, precision = np.flatnonzero(labels == label), gaussians.precisions[label]
        diagonals = np.tile(np.diag(precision), (len(own), 1))
        diagonals[~rows.missing[own]] -= Conditioner(precision).explained(
            rows.blanks.take(own), np.pad(precision, (0, 1)), rows.given.take(own)
        )
        weights = (filled[own] - gaussians.means[label]) @ precision
        means[own], deviations[own] = filled[own] - weights / diagonals, diagonals**-0.5
        errors[own] = weights * deviations[own]
    return [
        Donors.of(means[given, item], deviations[given, item], errors[given, item])
        for item, given in enumerate(~rows.missing.T)
    ]
