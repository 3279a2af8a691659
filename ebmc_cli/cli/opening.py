"""Open the model that a command answers from."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from ebmc_cli.errors import require

if TYPE_CHECKING:
    from ebmc_cli.api.model import Model

DEFAULT_MODEL = Path("ebmc-model")


def open_model(folder: Path, *results: Path | None, **resources: Any) -> "Model":
    """`results` are the files that the command will write. None may replace the model's input."""
    from ebmc_cli.api.model import load

    model = load(folder, **resources)
    for path in filter(None, results):
        require(
            not (path.exists() and model.built_from(path)),
            f"The model was fitted on a file named {path.name}.",
            "Write to another file.",
        )
    return model
