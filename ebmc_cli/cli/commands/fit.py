from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import ebmc_cli
from ebmc_cli.cli import input_options, options
from ebmc_cli.cli.display import standard_output
from ebmc_cli.cli.opening import DEFAULT_MODEL
from ebmc_cli.cli.options import Method, Quiet, RatingsFiles, choice, option
from ebmc_cli.cli.output import SUFFIXES
from ebmc_cli.cli.terminal import reported
from ebmc_cli.errors import require
from ebmc_cli.reading.options import ReadOptions
from ebmc_cli.reporting import counted
from ebmc_cli.settings import PREDICTION_FILES, Resources, require_choice
from ebmc_cli.writing.text import printable

EXAMPLES = (
    "ebmc fit ratings.parquet",
    "ebmc fit ratings.csv --item-names titles.csv -o films",
    "ebmc fit jester.zip --method paper --sigma2-init 10",
)


@options.with_groups(read=input_options.reading, tuning=options.tuning, resources=options.running)
def command(
    ratings: RatingsFiles,
    *,
    output: Annotated[
        Path, option("Model directory (./ebmc-model).", "DIR", None, "--output", "-o")
    ] = DEFAULT_MODEL,
    method: Method = None,
    item_names: Annotated[Path | None, option("Item ids with their titles.", "FILE")] = None,
    predictions: Annotated[str, choice("Which to write", PREDICTION_FILES)] = "auto",
    read: ReadOptions,
    tuning: dict[str, Any],
    warm_start: Annotated[
        Path | None, option("Start from an earlier model.", "DIR", "Fitting")
    ] = None,
    resume: Annotated[
        bool, option("Continue a fit that was cut off.", "", "Running", "--resume")
    ] = False,
    checkpoint_every: Annotated[
        float, option("Seconds between checkpoints (5).", "SECONDS", "Running")
    ] = 5.0,
    resources: Resources,
    quiet: Quiet = False,
) -> None:
    """Fit a model, and write its predictions, Σ, σ² and convergence log."""
    from ebmc_cli.model.saving import check_destination_early

    require_choice("--predictions", predictions, PREDICTION_FILES)
    check_destination_early(output, map(str, [*ratings, *filter(None, [item_names])]))
    require(
        output.is_dir() or output.suffix.lower() not in SUFFIXES,
        f"-o names the model's directory, and {output} looks like a file. For a file of "
        f"predictions, fit first and then run: ebmc predict --all -o {output}",
    )
    checkpoint = output.resolve().with_name(f".{output.resolve().name}.checkpoint")
    with reported(quiet) as reporter:
        if checkpoint.exists() and not resume:
            reporter.note(
                "An unfinished fit left a checkpoint. Starting afresh; --resume would use it."
            )
        earlier = ebmc_cli.load(warm_start) if warm_start else None
        try:
            model = ebmc_cli.fit(
                ratings,
                method=method or ("paper" if earlier and earlier.method == "paper" else "auto"),
                read=read,
                item_names=item_names,
                warm_start=earlier,
                checkpoint=checkpoint,
                checkpoint_every=checkpoint_every,
                resume=resume,
                **tuning,
                **vars(resources),
            )
            model.save(output, predictions=predictions)
        except KeyboardInterrupt:
            if checkpoint.exists():
                reporter.note("Interrupted. To continue, run the same command with --resume.")
            raise
    with suppress(OSError):
        checkpoint.unlink()
    if not quiet:
        with standard_output():
            print(_summary(model))
            print(printable(f"Saved to {output}. Next: {_next_step(model, output)}"))


def _summary(model: "ebmc_cli.Model") -> str:
    sigma2 = model.sigma2
    if isinstance(sigma2, list):
        noise = f", σ² from {min(sigma2):.4g} to {max(sigma2):.4g}"
    else:
        noise = "" if sigma2 is None else f", σ² = {sigma2:.6g}"
    state = "converged" if model.converged else "did not converge"
    steps = counted(model.iterations, "iteration")
    return f"Fitted {model.method} in {model._fitted.seconds:.2f} s: {state} in {steps}{noise}."


def _next_step(model: "ebmc_cli.Model", output: Path) -> str:
    import shlex

    where = [] if output == DEFAULT_MODEL else ["-m", str(output)]
    return shlex.join(["ebmc", "predict", "--user", model._fitted.ratings.users.label(0), *where])
