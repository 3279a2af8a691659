"""Give a normal conditional distribution the shape of the item's own answers, and keep its mean.

With m and s the normal model's conditional mean and deviation, and z_b the mean score in bin b,

    P(bin b) ∝ h_b × (the mean over b of the density N(m, s²)) × exp(θ z_b)

Each cell's θ makes the mean m, and that keeps every covariance, as rounding or clipping would not.
Each item's h makes its shares of the bins right. An m beyond the item's range is moved inside, and
a line a + b m for each item restores the mean and the covariance that this costs. h, a and b are
fitted to the given answers, each conditional on the user's others.
"""

from typing import NamedTuple

import numpy as np

from ebmc_cli.data.block import Block
from ebmc_cli.imputation.bins import Bins

# A cell's mean stays this share of the way from an end of the range to the item's mean.
MARGIN = 0.02
LINE_STEPS, STEEPEST = 8, 2.0
# Added to the counts of a bin, so that one that nobody chose stays possible.
PSEUDO_COUNT = 0.25
# h has settled when each bin's expected count is within this many standard errors.
MOST_STEPS, SETTLED = 40, 0.25
TILT_STEPS, LONGEST_TILT_STEP = 6, 2.0


class Lines(NamedTuple):
    """Per item: from the normal model's conditional mean to the draw's."""

    intercepts: np.ndarray
    slopes: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray

    @classmethod
    def fit(cls, bins: Bins, items: np.ndarray, means: np.ndarray) -> "Lines":
        counts = np.bincount(items, minlength=bins.real.shape[1]).clip(1)

        def average(per_cell: np.ndarray) -> np.ndarray:
            return np.bincount(items, per_cell, len(counts)) / counts

        centres, ends = average(means), (bins.lows[0], bins.highs[-1])
        centred = means - centres[items]
        variances, levels, slopes = average(centred**2), centres, np.ones(len(counts))
        lowest, highest = (end + MARGIN * (centres.clip(*ends) - end) for end in ends)
        for _ in range(LINE_STEPS):
            moved = (levels[items] + slopes[items] * centred).clip(lowest[items], highest[items])
            kept = average(moved * centred) / np.where(variances > 0, variances, 1)
            levels = levels + centres - average(moved)
            slopes = (slopes + 1 - kept).clip(1, STEEPEST)
        slopes[variances == 0] = 1
        return cls(levels - slopes * centres, slopes, lowest, highest)

    def at(self, items: np.ndarray, means: np.ndarray) -> np.ndarray:
        moved = self.intercepts[items] + self.slopes[items] * means
        return moved.clip(self.lowest[items], self.highest[items])


class Shapes(NamedTuple):
    bins: Bins
    lines: Lines
    log_weights: np.ndarray  # log h: bins × items
    widening: float  # of every deviation

    @classmethod
    def fit(
        cls, bins: Bins, answers: Block, means: np.ndarray, deviations: np.ndarray, widening: float
    ) -> "Shapes":
        """By iterative proportional fitting, from leave-one-out means and deviations."""
        items, seen = answers.items.astype(np.intp), bins.counts(answers) + PSEUDO_COUNT
        lines = Lines.fit(bins, items, means)
        logs, scores = bins.under_normal(items, lines.at(items, means), deviations * widening)
        log_weights, tilts = np.zeros(seen.shape), np.zeros(len(items))
        for step in range(MOST_STEPS):
            logits = logs + log_weights.take(items, 1)
            probabilities, tilts = _tilted(logits, scores, tilts, 1 if step else TILT_STEPS)
            sums = [np.bincount(items, one, seen.shape[1]) for one in probabilities]
            expected = np.array(sums) + PSEUDO_COUNT
            if (np.abs(seen - expected) <= SETTLED * np.sqrt(seen)).all():
                break
            log_weights += np.log(seen / expected)
        return cls(bins, lines, log_weights, widening)

    def quantiles(
        self, items: np.ndarray, means: np.ndarray, deviations: np.ndarray, shares: np.ndarray
    ) -> np.ndarray:
        """The value with this share of each cell's distribution below it."""
        means, deviations = self.lines.at(items, means), deviations * self.widening
        logs, scores = self.bins.under_normal(items, means, deviations)
        logits = logs + self.log_weights.take(items, 1)
        probabilities, _ = _tilted(logits, scores, np.zeros(len(items)), TILT_STEPS)
        below = np.cumsum(probabilities, axis=0)
        shares = shares * below[-1]
        places = (below > shares).argmax(axis=0)
        at = places, np.arange(len(items))
        within = (1 - (below[at] - shares) / probabilities[at]).clip(0, 1)
        return self.bins.quantiles((places, items), means, deviations, within)


def _tilted(
    logits: np.ndarray, scores: np.ndarray, tilts: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """The chances whose mean score is zero, and θ.

    Newton's method on the log of the ratio of the pulls up and down, which is nearly linear in θ.
    """
    sides = scores.clip(0), -scores.clip(max=0)
    for step in range(steps + 1):
        odds = logits + tilts * scores
        odds = np.exp(odds - odds.max(axis=0))
        if step < steps:
            up, down = (np.einsum("ij,ij->j", odds, side) + 1e-12 for side in sides)
            far_up, far_down = (np.einsum("ij,ij,ij->j", odds, side, side) for side in sides)
            move = np.log(down / up) / (far_up / up + far_down / down + 1e-12)
            tilts = tilts + move.clip(-LONGEST_TILT_STEP, LONGEST_TILT_STEP)
    return odds / odds.sum(axis=0), tilts
