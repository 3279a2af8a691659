"""`ebmc predict --user` and `ebmc recommend --user`, which scripts call in loops.

Setting up Typer takes longer than the answer itself, so the plainest spellings are recognised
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
COLUMNS = {
    "predict": ("user", "item", "prediction", "lower", "upper"),
    "recommend": ("user", "item", "score", "prediction", "lower", "upper", "count", "because"),
}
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
    flags = words[1::2]
    if "--user" not in flags or len(set(flags)) < len(flags) or words[0] not in COLUMNS:
        return None
    if words[0] == "recommend" and "--item" in flags:
        return None
    try:
        pairs = zip(flags, words[2::2], strict=True)
        request = {_PLAIN[flag][0]: _PLAIN[flag][1](value) for flag, value in pairs}
    except (KeyError, ValueError):
        return None
    return request | {"command": words[0]}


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
                f"User {user!r} has rated every item{' on offer' * ('items' in asked)}. "
                "To predict one, run: ebmc predict --user ID --item ID"
            )
    output.records(*as_records(found, COLUMNS[command], model.has_names))
