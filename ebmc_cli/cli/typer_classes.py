"""Typer's command classes, without two habits of its newer versions.

They put Python types, such as <bool>, in the help. They also pass every value through Pydantic,
which takes 80 ms to load, even a default, a path or plain text.
"""

import os
from functools import partial
from pathlib import Path
from typing import Any

from typer.core import TyperCommand, TyperGroup


def _hide_types(parameters: list[Any]) -> None:
    for parameter in parameters:
        if parameter.param_type_name == "argument" or parameter.metavar is None:
            parameter.display_type_rich = lambda ctx: None


def _unreadable(path: str) -> bool:
    return os.path.exists(path) and not os.access(path, os.R_OK)


def _convert_only_when_needed(parameter: Any) -> None:
    """Numbers, and whatever Typer would refuse, are still left to Typer."""
    kind = getattr(getattr(parameter, "type_descriptor", None), "validation_annotation", None)
    if kind is None:
        return

    def process_value(ctx: Any, value: Any) -> Any:
        by_typer = partial(type(parameter).process_value, parameter, ctx, value)
        if not value and parameter.required:
            return by_typer()
        if value is None and (parameter.multiple or parameter.nargs == -1):
            value = ()
        elif value is parameter.default or kind in (str, list[str]):
            pass
        elif kind is Path and not _unreadable(value):
            value = Path(value)
        elif kind == list[Path] and not any(map(_unreadable, value)):
            value = [Path(one) for one in value]
        else:
            return by_typer()
        return parameter.callback(ctx, parameter, value) if parameter.callback else value

    parameter.process_value = process_value


class _Adjustments:
    """A mixin for Typer's commands and groups."""

    def parse_args(self: Any, ctx: Any, args: list[str]) -> list[str]:
        for parameter in self.get_params(ctx):
            _convert_only_when_needed(parameter)
        return super().parse_args(ctx, args)  # type: ignore[misc]

    def format_help(self: Any, ctx: Any, formatter: Any) -> None:
        _hide_types(self.get_params(ctx))
        super().format_help(ctx, formatter)  # type: ignore[misc]


class Command(_Adjustments, TyperCommand):
    pass


class Group(_Adjustments, TyperGroup):
    pass
