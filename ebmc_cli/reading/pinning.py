"""A verdict as the options that state it."""

from dataclasses import replace
from typing import Any

from ebmc_cli.reading import scales
from ebmc_cli.reading.context import Context
from ebmc_cli.reading.detection.selection import as_ranges
from ebmc_cli.reading.options import ReadOptions
from ebmc_cli.reading.verdict import Verdict


def pinned(context: Context) -> ReadOptions:
    """The given options, with all that was detected alike in every table."""
    first, *others = [_options(verdict) for verdict in context.verdicts] or [dict(context.detected)]
    shared = {name: v for name, v in first.items() if all(o.get(name) == v for o in others)}
    return replace(context.options, **shared)


def _options(verdict: Verdict) -> dict[str, Any]:
    options: dict[str, Any] = {"layout": verdict.layout, **verdict.detected}
    if verdict.layout != "item-blocks":
        for role in verdict.roles.keys() & {"user", "item", "rating", "time"}:
            options[f"{role}_col"] = verdict.reference(verdict.roles[role])
    if verdict.layout == "wide" and verdict.count is None:
        options["columns"] = as_ranges(verdict.answers)
    if labels := scales.merged(verdict.scales.values()):
        options["labels"] = scales.written(labels)
    return options
