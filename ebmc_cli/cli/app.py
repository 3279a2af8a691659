"""The subcommands, gathered into one Typer application."""

import importlib
import pkgutil
from typing import Annotated

import typer

from ebmc_cli.cli import commands
from ebmc_cli.cli.typer_classes import Command, Group
from ebmc_cli.version import __version__

# In the help, these come first, and then the rest by name.
LEADING = ("fit", "predict", "recommend", "complete", "update", "evaluate")

app = typer.Typer(
    cls=Group, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode="rich"
)
names = [found.name for found in pkgutil.iter_modules(commands.__path__)]
for name in sorted(names, key=lambda name: (*LEADING, name).index(name)):
    module = importlib.import_module(f"{commands.__name__}.{name}")
    examples = "\n\n".join(f"[dim]$[/] {line}" for line in module.EXAMPLES)
    app.command(name, cls=Command, epilog=f"[bold]Examples[/]\n\n{examples}")(module.command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from ebmc_cli.engine import kernel

        print(f"ebmc {__version__} (kernel: {kernel.name})")
        raise typer.Exit


@app.callback(
    context_settings={"help_option_names": ["--help", "-h"]},
    epilog="[bold]Examples[/]\n\n[dim]$[/] ebmc fit ratings.parquet\n\n"
    "[dim]$[/] ebmc recommend --user 42\n\n[dim]$[/] ebmc complete survey.xlsx -o filled.xlsx",
)
def _main(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_show_version, is_eager=True, help="Show the version and kernel."
        ),
    ] = False,
) -> None:
    """Fill in the missing entries of a ratings file by empirical Bayes."""
