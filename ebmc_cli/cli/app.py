"""The subcommands, gathered into one Typer application."""

from typing import Annotated

import typer

from ebmc_cli import __version__
from ebmc_cli.cli.commands import (
    compare,
    evaluate,
    explain,
    fit,
    inspect,
    predict,
    similar,
    simulate,
)

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode="rich")
for module in (fit, predict, evaluate, compare, explain, similar, inspect, simulate):
    examples = "\n\n".join(f"[dim]$[/] {line}" for line in module.EXAMPLES)
    name = module.__name__.rpartition(".")[2]
    app.command(name, epilog=f"[bold]Examples[/]\n\n{examples}")(module.command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from ebmc_cli.engine import kernel

        print(f"ebmc {__version__} (kernel: {kernel.name})")
        raise typer.Exit


@app.callback(
    context_settings={"help_option_names": ["--help", "-h"]},
    epilog="[bold]Examples[/]\n\n[dim]$[/] ebmc fit ratings.parquet\n\n"
    "[dim]$[/] ebmc predict --user 42\n\n[dim]$[/] ebmc evaluate --holdout 0.3",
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
