"""The `ebmc` command: its subcommands, and how it ends."""

import io
import os
import sys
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
from ebmc_cli.cli.terminal import say
from ebmc_cli.errors import EbmcError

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


def run() -> None:
    # ebmc has its own threads. Idle BLAS threads would spin beside them and slow start-up.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="ebmc")
    except KeyboardInterrupt:
        sys.exit(130)
    except EbmcError as error:
        _fail(str(error))
    except MemoryError:
        _fail("Out of memory. Lower --memory-limit or --threads, or use --method factor.")
    except OSError as error:
        _fail(f"{error.filename or 'A system call failed'}: {error.strerror or error}.")


def _fail(message: str) -> None:
    say(message, "Error", "red")
    sys.exit(2)
