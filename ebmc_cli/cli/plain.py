"""The plainest spellings of `fit`, `predict --user` and `recommend --user`, run without Typer.

Setting up Typer takes longer than an answer, and as long as a small fit. Anything else, including
every mistake in usage, is left to it.
"""

from collections.abc import Callable
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any

from ebmc_cli.cli.one_fit import fit_one
from ebmc_cli.cli.one_user import predict_one
from ebmc_cli.cli.output import Output

# The keyword that each flag gives, and how to make its value.
Flags = dict[str, tuple[str, Callable[[str], object]]]
_RECOMMEND: Flags = {
    "--user": ("user", str),
    "--top": ("top", int),
    "--level": ("level", float),
    "--format": ("output", lambda form: Output(form, None)),
    "--model": ("model_dir", Path),
    "-m": ("model_dir", Path),
}
_FLAGS: dict[str, Flags] = {
    "recommend": _RECOMMEND,
    "predict": _RECOMMEND | {"--item": ("item", str)},
    "fit": {
        "--output": ("output", Path),
        "-o": ("output", Path),
        "--predictions": ("predictions", str),
    },
}


def recognise(words: list[str]) -> Callable[[], None] | None:
    """The command to run, if the command line holds nothing else."""
    if not words or words[0] not in _FLAGS:
        return None
    command, flags = words[0], _FLAGS[words[0]]
    files = list(takewhile(lambda word: not word.startswith("-"), words[1:]))
    rest = words[1 + len(files) :]
    quiet = rest[-1:] in (["-q"], ["--quiet"]) and len(rest) % 2 == 1
    try:
        pairs = list(zip(rest[: len(rest) - quiet : 2], rest[1::2], strict=True))
        given: dict[str, Any] = {flags[flag][0]: flags[flag][1](value) for flag, value in pairs}
    except (KeyError, ValueError):
        return None
    if len(given) < len(pairs):
        return None
    if command == "fit":
        # Typer expands patterns where the shell does not, as on Windows.
        paths = list(map(Path, files))
        return (
            partial(fit_one, paths, quiet=quiet, **given)
            if paths and all(map(Path.exists, paths))
            else None
        )
    return (
        partial(predict_one, command, quiet=quiet, **given)
        if "user" in given and not files
        else None
    )
