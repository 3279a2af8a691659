"""Open the model that a command answers from."""

from pathlib import Path
from typing import Any

import ebmc_cli
from ebmc_cli.errors import require

DEFAULT_MODEL = Path("ebmc-model")


def open_model(folder: Path, *results: Path | None, **resources: Any) -> "ebmc_cli.Model":
    """`results` are the files that the command will write. None may replace the model's input."""
    model = ebmc_cli.load(folder, **resources)
    for path in filter(None, results):
        # A model keeps its input's name, but not its folder.
        require(
            not path.exists() or f", {path.name}, " not in f", {model._fitted.source}, ",
            f"The model was fitted on a file named {path.name}. Write to another file.",
        )
    return model
