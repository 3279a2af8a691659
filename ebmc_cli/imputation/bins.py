"""Each item's range, cut into bins. A level of a discrete scale is a bin of no width."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ebmc_cli.data.block import Block
from ebmc_cli.data.levels import DiscreteScales, by_item

# A continuous item is cut at most into this many bins, with this many answers for each.
MOST_BINS, ANSWERS_PER_BIN = 16, 40
# The cuts are evenly spaced normal scores, so that the tails get narrow bins. The last leaves
# this many answers beyond it, or this share.
TAIL_ANSWERS, TAIL_SHARE = 10, 0.005
# A bin narrower than this many deviations counts as a point.
NARROW = 1e-3


class Bins(NamedTuple):
    """Each field is bins × items. Bins ascend, and an item with fewer repeats its last."""

    lows: np.ndarray
    highs: np.ndarray
    real: np.ndarray  # false at the repeats

    @classmethod
    def of(cls, sample: Block, ranges: np.ndarray, scales: DiscreteScales | None) -> "Bins":
        """`ranges` is 2 × items. A continuous item is cut at quantiles of `sample`."""
        each = []
        for item, answers in enumerate(by_item(sample, ranges.shape[1])):
            if scales and scales.sizes[at := scales.item_sets[item]]:
                each.append(np.tile(scales.values[at, : scales.sizes[at]], (2, 1)))
            else:
                each.append(_cut(answers, *ranges[:, item]))
        sizes = np.array([ends.shape[1] for ends in each])
        padded = [np.pad(ends, ((0, 0), (0, sizes.max() - ends.shape[1])), "edge") for ends in each]
        lows, highs = np.stack(padded, axis=-1)
        return cls(lows, highs, np.arange(sizes.max())[:, None] < sizes)

    def counts(self, block: Block) -> np.ndarray:
        """bins × items: the ratings in each. On a cut, a bin of no width comes first."""
        lows, highs = self.lows.take(block.items, 1), self.highs.take(block.items, 1)
        inside = (lows <= block.values) & (block.values <= highs)
        cells = (inside * (1 + (lows == highs))).argmax(axis=0) * self.real.shape[1] + block.items
        return np.bincount(cells, minlength=self.real.size).reshape(self.real.shape)

    def under_normal(
        self, items: np.ndarray, means: np.ndarray, deviations: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """bins × cells: the log of the mean standard density in each bin, and its mean score."""
        lows, highs = ((ends.take(items, 1) - means) / deviations for ends in self[:2])
        scores, wide = (lows + highs) / 2, highs - lows > NARROW
        logs = _log_density(scores)
        lows, highs = lows[wide], highs[wide]
        side = _side(lows, highs)
        masses = np.abs(ndtr(side * highs) - ndtr(side * lows)).clip(1e-300)
        logs[wide] = np.log(masses / (highs - lows))
        slopes = np.exp(_log_density(lows)) - np.exp(_log_density(highs))
        scores[wide] = (slopes / masses).clip(lows, highs)
        return np.where(self.real.take(items, 1), logs, -np.inf), scores

    def quantiles(
        self,
        at: tuple[np.ndarray, np.ndarray],
        means: np.ndarray,
        deviations: np.ndarray,
        shares: np.ndarray,
    ) -> np.ndarray:
        """Of each cell's normal distribution, within the (bin, item) that `at` gives."""
        low, high = ((ends[at] - means) / deviations for ends in self[:2])
        side = _side(low, high)
        scores = side * ndtri((1 - shares) * ndtr(side * low) + shares * ndtr(side * high))
        return (means + scores * deviations).clip(self.lows[at], self.highs[at])


def _cut(answers: np.ndarray, lowest: float, highest: float) -> np.ndarray:
    """2 × bins. A value that spans several quantiles, as zero may, gets a bin of no width."""
    count, inner = min(MOST_BINS, len(answers) // ANSWERS_PER_BIN), np.empty(0)
    if count > 2:
        edge = ndtri(max(TAIL_ANSWERS / len(answers), TAIL_SHARE))
        inner = np.quantile(answers, ndtr(np.linspace(edge, -edge, count - 1)), method="nearest")
    cuts = np.r_[lowest, inner, highest]
    return np.unique([cuts[:-1], cuts[1:]], axis=1)


def _log_density(scores: np.ndarray) -> np.ndarray:
    return -(scores**2 + np.log(2 * np.pi)) / 2


def _side(lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
    """−1 for an interval in the upper tail, where the normal is precise only in a mirror."""
    return np.where(lows + highs > 0, -1.0, 1.0)
