"""`fit`, with no need of Typer."""

import gc
import shlex
from pathlib import Path
from typing import Any

from ebmc_cli.cli.display import Record, standard_output
from ebmc_cli.cli.opening import DEFAULT_MODEL
from ebmc_cli.cli.output import require_directory
from ebmc_cli.cli.terminal import reported
from ebmc_cli.io.writing.text import printable
from ebmc_cli.reporting import counted


def fit_one(
    ratings: list[Path],
    output: Path = DEFAULT_MODEL,
    method: str | None = None,
    warm_start: Path | None = None,
    quiet: bool = False,
    **options: Any,
) -> None:
    gc.disable()  # Imports make many objects, and no garbage.
    from ebmc_cli.api.fit import fit
    from ebmc_cli.api.model import load

    gc.freeze()
    gc.enable()
    require_directory(output)
    earlier = load(warm_start) if warm_start else None
    method = method or ("paper" if earlier and earlier.method == "paper" else "auto")
    with reported(quiet):
        model = fit(ratings, method=method, warm_start=earlier, output=output, **options)
    if not quiet:
        _announce(model.describe(), output)


def _announce(about: Record, folder: Path) -> None:
    """`about` is from `Model.describe`."""
    sigma2 = about["sigma2"]
    if isinstance(sigma2, list):
        noise = f", σ² from {min(sigma2):.4g} to {max(sigma2):.4g}"
    else:
        noise = "" if sigma2 is None else f", σ² = {sigma2:.6g}"
    state = "converged" if about["converged"] else "did not converge"
    steps = counted(about["iterations"], "iteration")
    where = [] if folder == DEFAULT_MODEL else ["-m", str(folder)]
    next_step = shlex.join(["ebmc", "predict", "--user", about["first_ids"]["user"], *where])
    with standard_output():
        print(
            f"Fitted {about['method']} in {about['fit_seconds']:.2f} s: {state} in {steps}{noise}."
        )
        if about["method"] == "paper":
            print(
                "That σ² follows its starting value, --sigma2-init, and does not measure the noise."
            )
        print(printable(f"Saved to {folder}. Next: {next_step}"))
