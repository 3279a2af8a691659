"""The files around a completion: where it may be written, and the copies that it works from."""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from ebmc_cli.errors import require
from ebmc_cli.io.sheets.formats import format_of
from ebmc_cli.io.writing.files import require_writable
from ebmc_cli.io.writing.leases import scratch_folder
from ebmc_cli.model.description import is_input
from ebmc_cli.model.fitted import Fitted
from ebmc_cli.resources import Resources

PathLike = str | os.PathLike[str]
# A copy of the table stays in memory up to this size, and then moves to a temporary file.
COPY_BYTES = 32 << 20


def spool(resources: Resources) -> IO[bytes]:
    folder = os.fspath(resources.temp_dir) if resources.temp_dir else None
    return tempfile.SpooledTemporaryFile(COPY_BYTES, dir=folder)


def require_destination(path: Path, table: PathLike | None, model: Fitted | None) -> None:
    format_of(path)
    require_writable(path)
    elsewhere = "Write to another file."
    require(
        not (model and path.exists() and is_input(model, path)),
        f"The model was fitted on a file named {path.name}.",
        elsewhere,
    )
    if table is None:
        return
    # A path may go on into a file, to name a sheet.
    source = next((p for p in (Path(table), *Path(table).parents) if p.is_file()), Path(table))
    require(
        not (source.is_dir() and path.resolve().is_relative_to(source.resolve())),
        f"{path} is in the folder that is read.",
        "Write outside it.",
    )
    if path.exists() and os.fspath(table) == "-":
        with suppress(OSError, ValueError, AttributeError):
            is_piped_in = os.path.samestat(os.fstat(sys.stdin.fileno()), path.stat())
            require(not is_piped_in, f"{path} is an input.", elsewhere)
    is_same = path.exists() and source.exists() and path.samefile(source)
    require(not is_same, f"{path} is an input.", elsewhere)


@contextmanager
def rereadable(table: PathLike, temp_dir: PathLike | None) -> Iterator[PathLike]:
    """The table is read twice, so what comes through a pipe is first copied."""
    path, is_stdin = Path(table), os.fspath(table) == "-"
    is_pipe = sys.stdin and not sys.stdin.isatty() if is_stdin else path.is_fifo()
    if not is_pipe:
        yield table
        return
    with scratch_folder(temp_dir) as folder:
        copy = Path(folder, "standard input" if is_stdin else path.name)
        with copy.open("wb") as file, ExitStack() as stack:
            shutil.copyfileobj(
                sys.stdin.buffer if is_stdin else stack.enter_context(path.open("rb")), file
            )
        yield copy
