"""The files around a completion: where it may be written, and the copies that it works from."""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from ebmc_cli.io.writing.leases import scratch_folder
from ebmc_cli.resources import PathLike, Resources

# A copy of the table stays in memory up to this size, and then moves to a temporary file.
COPY_BYTES = 32 << 20


def spool(resources: Resources) -> IO[bytes]:
    folder = os.fspath(resources.temp_dir) if resources.temp_dir else None
    return tempfile.SpooledTemporaryFile(COPY_BYTES, dir=folder)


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
