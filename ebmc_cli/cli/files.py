"""Where a command may write a result: never over a part of a model."""

import json
from contextlib import suppress
from pathlib import Path

from ebmc_cli.errors import require
from ebmc_cli.writing.files import replacing_file as replacing_file


def require_writable(path: Path) -> None:
    require(not path.is_dir(), f"{path} is a folder.", "Name a file.")
    require(
        path.parent.is_dir(),
        f"Cannot write {path}: its folder does not exist.",
        f"First create the folder {path.parent}.",
    )
    manifest = path.resolve().parent / "model.json"
    with suppress(OSError, ValueError, KeyError, TypeError):
        owned = [manifest.name, *json.loads(manifest.read_bytes())["files"]]
        require(
            path.resolve().name not in owned,
            f"{path} is part of a model.",
            "Write to another file.",
        )
