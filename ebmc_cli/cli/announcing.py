"""What a command says once it has saved a model."""

import shlex
from pathlib import Path

from ebmc_cli.cli.display import Record, standard_output
from ebmc_cli.cli.opening import DEFAULT_MODEL
from ebmc_cli.reporting import counted
from ebmc_cli.writing.text import printable


def announce(about: Record, folder: Path) -> None:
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
