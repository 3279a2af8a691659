from pathlib import Path
from typing import Annotated, Any

from ebmc_cli.cli import input_options, options
from ebmc_cli.cli.one_fit import fit_one
from ebmc_cli.cli.opening import DEFAULT_MODEL
from ebmc_cli.cli.options import ItemNames, Method, Quiet, RatingsFiles, choice, option
from ebmc_cli.io.options import ReadOptions
from ebmc_cli.methods.settings import PREDICTION_FILES
from ebmc_cli.resources import Resources

EXAMPLES = (
    "ebmc fit ratings.parquet",
    "ebmc fit ratings.csv --item-features items.csv -o films",
    "ebmc fit jester.zip --method paper --sigma2-init 10",
)


@options.with_groups(
    read=input_options.reading,
    features=options.features,
    tuning=options.tuning,
    resources=options.running,
)
def command(
    ratings: RatingsFiles,
    *,
    output: Annotated[
        Path, option("Model directory (./ebmc-model).", "DIR", None, "--output", "-o")
    ] = DEFAULT_MODEL,
    method: Method = None,
    item_names: ItemNames = None,
    predictions: Annotated[str, choice("Which to write", PREDICTION_FILES)] = "auto",
    read: ReadOptions,
    features: dict[str, Any],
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
    fit_one(
        ratings,
        output,
        method,
        warm_start,
        quiet,
        read=read,
        item_names=item_names,
        checkpoint_every=checkpoint_every,
        resume=resume,
        predictions=predictions,
        **features,
        **tuning,
        **vars(resources),
    )
