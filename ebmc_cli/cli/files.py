"""Write a result file whole or not at all, and never over a part of a model."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ebmc_cli.errors import EbmcError, cause_of, require


def require_writable(path: Path) -> None:
    require(not path.is_dir(), f"{path} is a folder. Name a file.")
    require(path.parent.is_dir(), f"Cannot write {path}: create the folder {path.parent} first.")
    manifest = path.resolve().parent / "model.json"
    with suppress(OSError, ValueError, KeyError, TypeError):
        owned = [manifest.name, *json.loads(manifest.read_bytes())["files"]]
        require(
            path.resolve().name not in owned, f"{path} is part of a model. Write to another file."
        )


@contextmanager
def replacing_file(path: Path) -> Iterator[Path]:
    """Write beside the file, so that a failure leaves what was there."""
    target = path.resolve()
    partial = target.with_name(f".{os.getpid()}.{target.name}")
    try:
        if target.exists() and not target.is_file():  # a pipe or a device
            yield target
        else:
            yield partial
            partial.replace(target)
    except OSError as error:
        raise EbmcError(f"Cannot write {path}: {cause_of(error)}. Choose another place.") from error
    finally:
        with suppress(OSError):
            partial.unlink()
