"""`predict` and `recommend` for one user, with neither Typer nor pyarrow."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from ebmc_cli.cli.opening import DEFAULT_MODEL, open_model
from ebmc_cli.cli.output import Output, as_records
from ebmc_cli.cli.terminal import reported
from ebmc_cli.errors import require

DEFAULT_TOP, DEFAULT_LEVEL = 10, 0.9
COLUMNS = {
    "predict": ("user", "item", "prediction", "lower", "upper"),
    "recommend": ("user", "item", "score", "prediction", "lower", "upper", "count", "because"),
}


def per_user(item: object, top: int | None) -> int:
    require(item is None or top is None, "Give --item or --top, not both.")
    return DEFAULT_TOP if top is None else top


def predict_one(
    command: str,
    user: str,
    top: int | None = None,
    model_dir: Path = DEFAULT_MODEL,
    output: Output | None = None,
    quiet: bool = False,
    **asked: Any,
) -> None:
    """`asked` goes to the model's method of the command's name."""
    output, top = output or Output(None, None), per_user(asked.get("item"), top)
    model = open_model(model_dir, output.path)
    with reported(quiet) as reporter:
        found = getattr(model, command)(user, top=top, **asked)
        if not found:
            reporter.note(
                f"User {user!r} has rated every item that could be listed. "
                "To predict one, run: ebmc predict --user ID --item ID"
            )
    output = replace(output, title_of=model.name) if model.has_names else output
    output.records(*as_records(found, COLUMNS[command], model.has_names))
