"""Warnings about ratings that parse well and are probably something else."""

import numpy as np

from ebmc_cli.reporting import Reporter

_USUAL_MARKERS = {9, 99, 255, 999, 9999, 65535, -9, -99, -999, -9999}


def off_scale(matrix: np.ndarray) -> list[int]:
    """The columns of a matrix, with NaN for its gaps, that lie far from the scale of most."""
    counts = (~np.isnan(matrix)).sum(axis=0)
    judged = np.flatnonzero(counts >= 5)
    if len(judged) < 3:
        return []
    matrix = matrix[:, judged]
    low = np.quantile(np.nanmin(matrix, axis=0), 0.25, method="higher")
    high = np.quantile(np.nanmax(matrix, axis=0), 0.75, method="lower")
    outside = (matrix > high + (high - low)) | (matrix < low - (high - low))
    mostly = 2 * outside.sum(axis=0) > counts[judged]
    return judged[mostly].tolist() if high > low else []


class _End:
    """The most extreme rating at one end of the scale, its count, and the next one in."""

    def __init__(self, sign: int) -> None:
        self._sign = sign
        self.extreme = self.next = -sign * np.inf
        self.count = 0

    def add(self, ratings: np.ndarray) -> None:
        outermost, beyond = (np.max, np.greater) if self._sign > 0 else (np.min, np.less)
        peak = float(outermost(ratings))
        if beyond(peak, self.extreme):
            self.extreme, self.next, self.count = peak, self.extreme, 0
        at_extreme = ratings == self.extreme
        count = np.count_nonzero(at_extreme)
        self.count += int(count)
        outer = beyond(ratings, self.next)
        if np.count_nonzero(outer) > count:
            self.next = float(outermost(ratings[outer & ~at_extreme]))


class ScaleWatch:
    """Sees every rating in constant memory, so its verdict does not depend on the row order."""

    def __init__(self) -> None:
        self.count = 0
        self._low, self._high = _End(-1), _End(1)
        self._whole = True

    def add(self, ratings: np.ndarray) -> None:
        self.count += len(ratings)
        self._low.add(ratings)
        self._high.add(ratings)
        self._whole = self._whole and bool((ratings == np.rint(ratings)).all())

    def report(self, name: str, reporter: Reporter) -> None:
        low, high = self._low, self._high
        if low.extreme == high.extreme:
            return
        if low.extreme >= 1e8 and high.extreme < 10 * low.extreme and self._whole:
            suspect = "timestamps"
        elif self._whole and 1900 <= low.extreme < high.extreme <= 2100:
            suspect = "years"
        elif self._whole and high.next - low.next > 100:
            suspect = "ids or counts"
        else:
            for end in (low, high):
                if self._is_marker(end):
                    reporter.warn(
                        f"{name}: the rating {end.extreme:.15g} ({end.count:,} of {self.count:,}) "
                        f"lies far from the scale, which otherwise ends at {end.next:.15g}. "
                        f'If it means "not rated", --missing {end.extreme:.15g} drops it.'
                    )
            return
        reporter.warn(
            f"{name}: the ratings run from {low.extreme:.15g} to {high.extreme:.15g} and look "
            f"like {suspect}. If the wrong column was read, choose one with --rating-col."
        )

    def _is_marker(self, end: _End) -> bool:
        other = self._high if end is self._low else self._low
        gap = abs(end.extreme - end.next)
        # The far end may be a marker too, so the scale is measured without it where possible.
        span = self._high.next - self._low.next
        if span <= 0:
            span = abs(end.next - other.extreme)
            return end.extreme in _USUAL_MARKERS and gap > 10 * max(span, 1)
        if end.extreme == -1 and end.next >= 0 and other.next >= 3 and gap >= 1:
            return self._whole or end.next > 0
        if end.extreme in _USUAL_MARKERS:
            return gap > span
        return gap > 5 * span and self.count >= 20
