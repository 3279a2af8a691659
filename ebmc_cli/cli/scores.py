"""What `evaluate` and `compare` share: setting up a trial, and showing its results."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from ebmc_cli.cli import input_options, options
from ebmc_cli.cli.display import Record, show, show_table
from ebmc_cli.reading.options import ReadOptions
from ebmc_cli.reporting import Reporter
from ebmc_cli.settings import Resources
from ebmc_cli.writing.text import printable

if TYPE_CHECKING:
    from ebmc_cli.evaluation.trials import Trial
    from ebmc_cli.ratings.matrix import Ratings


def make_trial(
    ratings: "Ratings",
    split: dict[str, Any],
    read: ReadOptions,
    resources: Resources,
    reporter: Reporter,
    **more: Any,
) -> "Trial":
    from ebmc_cli.evaluation.trials import Trial, disjoint
    from ebmc_cli.ingest import read_ratings

    if isinstance(split.get("test"), Path):
        test = read_ratings(split["test"], read, resources, reporter)
        ratings, test = disjoint(ratings, test, resources, reporter)
        split = {"test": test}
    return Trial(ratings, resources, reporter, **split, **more)


def show_scores(results: list[Record]) -> None:
    """The last result is the baseline's."""
    baseline = results[-1]
    folds = f" in each of {baseline['folds']} folds" if baseline["folds"] > 1 else ""
    show(f"Trained on {baseline['n_train']:,} ratings{folds}, tested on {baseline['n_test']:,}.")
    if baseline["n_cold"]:
        show(f"{baseline['n_cold']:,} have an unseen user or item, predicted by the prior.")
    show("")
    show_table([_row(result, baseline["level"]) for result in results])
    show("", "baseline is the mean plus a bias for each user and each item.")
    for result in results:
        if error := result.get("error"):
            name = result["method"]
            show(printable(error if error.startswith(name) else f"{name}: {error}"))


def _row(result: Record, level: float) -> Record:
    ran = result.get("ran") or result["method"]
    return {
        "method": ran if ran == result["method"] else f"{result['method']} ({ran})",
        "RMSE": result["rmse"],
        "MAE": result["mae"],
        "normalized": result["normalized_error"],
        "NDCG@10": result["ndcg_10"],
        f"in {100 * level:g}% interval": result["coverage"],
        "seconds": result["fit_seconds"],
    }


for_scoring = options.with_groups(
    split=options.splitting,
    output=options.printing,
    read=input_options.reading,
    tuning=options.tuning,
    resources=options.running,
)
