"""Results as Markdown."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

from harness import markdown
from paper_trials import Point, Trial

MARGIN = 0.02


def comparison(point: Point, measures: Sequence[str], published: dict[str, str]) -> str:
    """A row per method, beside the paper's figures."""
    rows = [
        [
            f"`{method}`",
            *(_figure(point.mean(method, measure), 3) for measure in measures),
            _figure(point.mean(method, "seconds"), 2),
            published.get(method, ""),
        ]
        for method in point.trials
    ]
    return markdown(["method", *measures, "seconds", "in the paper"], rows) + _remarks([point])


def sweep(label: str, points: Sequence[Point]) -> str:
    """A row per point, with each method's error2 and seconds."""
    methods = list(points[0].trials)
    rows = [
        [f"{point.value:,g}", str(point.repeats), *(_cell(point, method) for method in methods)]
        for point in points
    ]
    return markdown([label, "repeats", *(f"`{method}`" for method in methods)], rows) + _remarks(
        points
    )


def defeats(points: Sequence[Point]) -> str:
    """Every error of a rival that is more than 2% under that of auto."""
    if not points or not all("auto" in point.trials for point in points):
        return "`auto` was not run."
    rows = [row for point in points for row in _defeats(point)]
    if not rows:
        return "None."
    return markdown(
        ["part", "at", "measure", "rival", "its error", "`auto`", "by", "repeats"], rows
    )


def _defeats(point: Point) -> Iterator[list[str]]:
    ours = point.trials["auto"]
    for method, trials in point.trials.items():
        # Only matrices on which the rival gave an answer count. If auto gave none, it loses.
        pairs = [pair for pair in zip(trials, ours, strict=False) if pair[0].errors]
        for measure in pairs[0][0].errors if pairs else ():
            rival, auto = (_mean(side, measure) for side in zip(*pairs, strict=True))
            if rival < (1 - MARGIN) * auto:
                at = "" if point.value is None else f"{point.value:,g}"
                figures = [f"{rival:.4f}", f"{auto:.4f}", f"{1 - rival / auto:.1%}"]
                yield [point.part, at, measure, f"`{method}`", *figures, str(len(pairs))]


def _mean(trials: Sequence[Trial], measure: str) -> float:
    return sum(trial.errors.get(measure, math.inf) for trial in trials) / len(trials)


def _cell(point: Point, method: str) -> str:
    error, seconds = (point.mean(method, measure) for measure in ("error2", "seconds"))
    return "–" if math.isnan(error) else f"{error:.3f} ({seconds:.2f} s)"


def _figure(value: float, digits: int) -> str:
    return "–" if math.isnan(value) else f"{value:.{digits}f}"


def _remarks(points: Sequence[Point]) -> str:
    """A line for each way in which a method failed or fell short, with how often and where."""
    places: dict[str, list[str]] = {}
    for point in points:
        at = "" if point.value is None else f" at {point.value:,g}"
        for method, trials in point.trials.items():
            for remark, count in Counter(trial.remark for trial in trials if trial.remark).items():
                places.setdefault(f"`{method}` {remark}", []).append(
                    f"{count} of {len(trials)}{at}"
                )
    lines = [f"- {what}: {', '.join(where)}." for what, where in places.items()]
    return "\n\n" + "\n".join(lines) if lines else ""
