"""The scale on which the draws' mixture sees each column, and the way back to its values."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

# A column this skewed is fitted as normal scores. Others stay linear, which keeps sums and slopes.
SKEW = 1.0


class Margin(NamedTuple):
    """A column's distinct values, and the scores that the mixture sees in their place."""

    values: np.ndarray
    scores: np.ndarray
    linear: bool = True

    @classmethod
    def of(cls, column: np.ndarray, is_indicator: bool) -> "Margin":
        if is_indicator:
            return cls(np.arange(2.0), np.arange(2.0))
        values, at, counts = np.unique(
            column[~np.isnan(column)], return_inverse=True, return_counts=True
        )
        if len(values) <= 2:
            return cls(values, np.arange(len(values), dtype=float))
        scores = _standardised(values, at)
        if abs(np.mean(scores[at] ** 3)) < SKEW:
            return cls(values, scores)
        normal = ndtri((counts.cumsum() - counts / 2) / len(at))
        return cls(values, _standardised(normal, at), linear=False)

    def score(self, column: np.ndarray) -> np.ndarray:
        knots = [0, -1] if self.linear else slice(None)
        scores = np.interp(column, self.values[knots], self.scores[knots])
        return np.where(np.isnan(column), np.nan, scores)


def scores_of(table: np.ndarray, margins: list[Margin]) -> np.ndarray:
    pairs = zip(margins, table.T, strict=True)
    return np.column_stack([margin.score(column) for margin, column in pairs])


def _standardised(scores: np.ndarray, at: np.ndarray) -> np.ndarray:
    scores = (scores - scores[at].mean()) / np.ptp(scores)
    return scores / scores[at].std()
