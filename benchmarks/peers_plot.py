"""Error against time, a panel for each split, with each point named beside it."""

from itertools import product
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter
from matplotlib.transforms import Bbox

# Seconds and RMSE, by library.
Points = dict[str, tuple[float, float]]
OURS, THEIRS = "#c2410c", "#374151"
# Where a name may go, in points from its dot, in order of preference.
OFFSETS = [(dx, dy) for dy, dx in product((0, 8, -8, 16, -16), (6, -6))]


def colour(name: str) -> str:
    return OURS if name.startswith("ebmc") else THEIRS


def name_points(axes: Axes, points: Points) -> None:
    """Each name takes the first place inside the panel that covers no dot and no other name."""
    taken = [Bbox([at, at]).padded(5) for at in axes.transData.transform(list(points.values()))]
    for name, at in points.items():
        text = axes.annotate(
            name, at, (0, 0), textcoords="offset points", va="center", size=9, color=colour(name)
        )
        for offset in [*OFFSETS, OFFSETS[0]]:
            text.set(position=offset, ha="left" if offset[0] > 0 else "right")
            box = text.get_window_extent()
            if all(axes.bbox.contains(*p) for p in box.corners()) and not box.count_overlaps(taken):
                break
        taken.append(box)


def plot(splits: dict[str, Points], path: Path) -> None:
    columns = min(len(splits), 2)
    rows = -(-len(splits) // columns)
    figure = Figure(figsize=(5.2 * columns, 3.6 * rows), dpi=90, layout="constrained")
    for number, (split, points) in enumerate(splits.items(), 1):
        axes = figure.add_subplot(rows, columns, number)
        axes.scatter(*zip(*points.values(), strict=True), s=30, c=list(map(colour, points)))
        axes.set(title=split, xscale="log", xlabel="seconds in the fit call", ylabel="test RMSE")
        axes.xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
        axes.spines[["top", "right"]].set_visible(False)
        axes.margins(0.15)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    for axes, points in zip(figure.axes, splits.values(), strict=True):
        name_points(axes, points)
    figure.savefig(path)
