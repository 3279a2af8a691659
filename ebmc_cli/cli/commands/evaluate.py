from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from ebmc_cli.cli import input_options
from ebmc_cli.cli.opening import DEFAULT_MODEL, open_model
from ebmc_cli.cli.options import Level, Method, Quiet, option
from ebmc_cli.cli.output import Output
from ebmc_cli.cli.scores import for_scoring, make_trial, show_scores
from ebmc_cli.cli.terminal import reported
from ebmc_cli.errors import require
from ebmc_cli.reading.options import ReadOptions
from ebmc_cli.settings import Resources, Settings, require_level

EXAMPLES = (
    "ebmc evaluate --holdout 0.3",
    "ebmc evaluate ratings.csv --folds 5",
    "ebmc evaluate train.parquet --test test.parquet --format json",
)


@for_scoring
def command(
    ratings: Annotated[
        list[Path] | None, Argument(metavar="RATINGS", help="By default, those of the model.")
    ] = None,
    *,
    split: dict[str, Any],
    model_dir: Annotated[
        Path | None, option("Use this model's ratings and settings.", "DIR", None, "--model", "-m")
    ] = None,
    method: Method = None,
    level: Level = 0.9,
    output: Output,
    read: ReadOptions,
    tuning: dict[str, Any],
    resources: Resources,
    quiet: Quiet = False,
) -> None:
    """Refit on part of the ratings, and score the predictions for the rest."""
    from ebmc_cli.ingest import read_ratings

    require(not (ratings and model_dir), "Give RATINGS or -m DIR, not both.")
    require_level(level)
    input_options.require_file_for(read, ratings, split.get("test"))
    output.spare(*ratings or (), split.get("test"))
    with reported(quiet) as reporter:
        if ratings:
            settings = Settings(method or "auto", **tuning)
            matrix = read_ratings(ratings, read, resources, reporter)
        else:
            fitted = open_model(model_dir or DEFAULT_MODEL, output.path)._fitted
            fitted.verify()
            stored = Settings.for_method(method or fitted.settings.method, asdict(fitted.settings))
            settings, matrix = Settings(**asdict(stored) | tuning), fitted.ratings
        trial = make_trial(
            matrix, split, read, resources, reporter, seed=settings.seed, level=level
        )
        result, baseline = trial.evaluate(settings), trial.baseline()
    if output.form == "table":
        show_scores([result, baseline])
    else:
        output.document(result | {"baseline": baseline}, [result, baseline])
