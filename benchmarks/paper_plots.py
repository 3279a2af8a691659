"""A sweep as a plot of error2 beside a plot of time."""

from collections.abc import Sequence
from io import BytesIO
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter
from paper_experiments import Sweep
from paper_trials import Point
from PIL import Image

# Colours that the colour-blind can tell apart, with a marker each for print.
STYLES = {
    "auto": ("#000000", "o-"),
    "paper": ("#D55E00", "s--"),
    "svt": ("#0072B2", "^--"),
    "soft-impute": ("#009E73", "v--"),
    "optspace": ("#CC79A7", "D--"),
}


def plot(sweep: Sweep, points: Sequence[Point], path: Path) -> None:
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    values = [point.value for point in points]
    for axes, measure in zip(figure.subplots(1, 2), ("error2", "seconds"), strict=True):
        for method in points[0].trials:
            colour, line = STYLES[method]
            means = [point.mean(method, measure) for point in points]
            axes.plot(values, means, line, color=colour, label=method, markersize=4, linewidth=1.2)
        axes.set(xlabel=sweep.label, ylabel=measure, yscale="log")
        axes.set_xscale("log" if sweep.logarithmic else "linear")
        axes.set_xticks(values, [f"{value:,g}" for value in values])
        low, high = axes.get_ylim()
        if high < 2 * low:
            # A tight axis would make chance differences look large.
            low, high = axes.set_ylim(low / 1.3, high * 1.3)
        steps = range(1, 10) if high < 10 * low else (1, 2, 5) if high < 300 * low else (1,)
        axes.yaxis.set_major_locator(LogLocator(subs=steps))
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
        axes.tick_params(which="minor", bottom=False, left=False)
        axes.tick_params(labelsize=8)
        axes.grid(color="#E6E6E6")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.suptitle(f"Repeats at each point: {', '.join(str(p.repeats) for p in points)}", size=9)
    # A palette makes the file a third of the size, which matters for one that is committed.
    drawn = BytesIO()
    figure.savefig(drawn, format="png", dpi=100)
    Image.open(drawn).convert("RGB").quantize(128).save(path, optimize=True)
