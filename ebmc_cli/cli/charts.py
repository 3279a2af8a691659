"""Small charts for the terminal."""

import math
from collections.abc import Sequence

_RISING, _WIDENING = " ▁▂▃▄▅▆▇█", " ▏▎▍▌▋▊▉"


def curve(values: Sequence[float], width: int = 60, height: int = 6) -> list[str]:
    """Columns that rise with the values, from the lowest to the highest."""
    count = len(values)
    columns = min(width, count * min(max(width // count, 1), 4))
    picked = [values[(2 * column + 1) * count // (2 * columns)] for column in range(columns)]
    low, high = min(values), max(values)
    levels = [1 + round((8 * height - 1) * (value - low) / (high - low or 1)) for value in picked]
    labels = [_number(high), *[""] * (height - 2), _number(low)]
    margin = max(map(len, labels))
    lines = [
        f"{label:>{margin}} │" + "".join(_RISING[min(max(n - 8 * row, 0), 8)] for n in levels)
        for label, row in zip(labels, reversed(range(height)), strict=True)
    ]
    return [*lines, f"{'':>{margin}}  1{count:>{max(columns - 1, 2)}}"]


def bars(values: Sequence[float], total: float, width: int = 45) -> list[str]:
    """A bar per value, largest first, with its share of the total."""
    return [
        f"{number:>3} {value:>10.4g} {value / (total or 1):>6.1%} {_bar(value, values[0], width)}"
        for number, value in enumerate(values, 1)
    ]


def histogram(labels: Sequence[str], counts: Sequence[int], width: int = 36) -> list[str]:
    """A bar per label, with its count and its share."""
    margin, digits = max(map(len, labels), default=0), len(f"{max(counts, default=0):,}")
    return [
        f"{label:>{margin}} {count:>{digits + 1},} {count / sum(counts):>6.1%} "
        + _bar(count, max(counts), width)
        for label, count in zip(labels, counts, strict=True)
    ]


def _bar(value: float, longest: float, width: int) -> str:
    whole, part = divmod(math.ceil(8 * width * value / (longest or 1)), 8)
    return "█" * whole + _WIDENING[part]


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.4g}"
