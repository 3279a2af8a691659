"""Typer's command classes, without two habits of its newer versions.

They put Python types, such as <bool>, in the help. They also pass every value through Pydantic,
which takes 80 ms to load, even a default or plain text that needs no conversion.
"""

import os
from pathlib import Path
from typing import Any

from typer.core import TyperCommand, TyperGroup


def _hide_types(parameters: list[Any]) -> None:
    for parameter in parameters:
        if parameter.param_type_name == "argument" or parameter.metavar is None:
            parameter.display_type_rich = lambda ctx: None


def _convert_only_when_needed(parameter: Any) -> None:
    kind = getattr(getattr(parameter, "type_descriptor", None), "validation_annotation", None)
    if kind is None or parameter.required:
        return

    def process_value(ctx: Any, value: Any) -> Any:
        if value is None and parameter.multiple:
            value = ()
        elif value is parameter.default or kind in (str, list[str]):
            pass
        elif kind is Path and os.access(value, os.R_OK):
            value = Path(value)
        else:
            return type(parameter).process_value(parameter, ctx, value)
        return parameter.callback(ctx, parameter, value) if parameter.callback else value

    parameter.process_value = process_value


class Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        for parameter in self.get_params(ctx):
            _convert_only_when_needed(parameter)
        return super().parse_args(ctx, args)

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _hide_types(self.get_params(ctx))
        super().format_help(ctx, formatter)


class Group(TyperGroup):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        for parameter in self.get_params(ctx):
            _convert_only_when_needed(parameter)
        return super().parse_args(ctx, args)

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _hide_types(self.get_params(ctx))
        super().format_help(ctx, formatter)
