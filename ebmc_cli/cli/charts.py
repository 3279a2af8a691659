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
    lines = []
    for number, value in enumerate(values, 1):
        whole, part = divmod(math.ceil(8 * width * value / (values[0] or 1)), 8)
        bar = "█" * whole + _WIDENING[part]
        lines.append(f"{number:>3} {value:>10.4g} {value / (total or 1):>6.1%} {bar}")
    return lines


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.4g}"
