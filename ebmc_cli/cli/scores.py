"""What `evaluate` and `compare` share: their options, and showing its results."""

from ebmc_cli.cli import input_options, options
from ebmc_cli.cli.display import Record, show, show_table
from ebmc_cli.writing.text import printable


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
