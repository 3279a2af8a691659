"""`ebmc predict --user`, which scripts call in loops.

Setting up Typer takes longer than the prediction itself, so the plainest spellings are recognised
here. Anything else, including every mistake in usage, is left to Typer.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ebmc_cli.cli.opening import DEFAULT_MODEL, open_model
from ebmc_cli.cli.output import Output, as_records
from ebmc_cli.cli.terminal import reported
from ebmc_cli.errors import require

DEFAULT_TOP, DEFAULT_LEVEL = 10, 0.9
COLUMNS = ("user", "item", "prediction", "lower", "upper")
_PLAIN: dict[str, tuple[str, Callable[[str], object]]] = {
    "--user": ("user", str),
    "--item": ("item", str),
    "--top": ("top", int),
    "--level": ("level", float),
    "--format": ("output", lambda form: Output(form, None)),
    "--model": ("model_dir", Path),
    "-m": ("model_dir", Path),
}


def plain_request(words: list[str]) -> dict[str, Any] | None:
    """The arguments of `predict_one`, if the command line holds nothing else."""
    if words[:1] != ["predict"]:
        return None
    try:
        pairs = zip(words[1::2], words[2::2], strict=True)
        request = {_PLAIN[flag][0]: _PLAIN[flag][1](value) for flag, value in pairs}
    except (KeyError, ValueError):
        return None
    return request if words[1::2].count("--user") == 1 else None


def per_user(item: str | None, top: int | None) -> int:
    require(item is None or top is None, "Give --item or --top, not both.")
    return DEFAULT_TOP if top is None else top


def predict_one(
    user: str,
    item: str | None = None,
    top: int | None = None,
    level: float = DEFAULT_LEVEL,
    model_dir: Path = DEFAULT_MODEL,
    output: Output | None = None,
    quiet: bool = False,
) -> None:
    output = output or Output(None, None)
    model = open_model(model_dir, output.path)
    found = model.predict(user, item, top=per_user(item, top), level=level)
    if not found:
        with reported(quiet) as reporter:
            reporter.note(f"User {user!r} has rated every item. To predict one, add --item ID.")
    output.records(*as_records(found, COLUMNS, model._has_names))
