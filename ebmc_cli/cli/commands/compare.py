from typing import Annotated, Any

from ebmc_cli.cli.options import Quiet, RatingsFiles, option
from ebmc_cli.cli.output import Output
from ebmc_cli.cli.scores import for_scoring, make_trial, show_scores
from ebmc_cli.cli.terminal import reported
from ebmc_cli.errors import require
from ebmc_cli.reading.options import ReadOptions
from ebmc_cli.settings import METHODS, Resources, Settings, flag, require_choice

EXAMPLES = (
    "ebmc compare ratings.parquet",
    "ebmc compare ratings.csv --methods auto,paper,soft-impute --folds 3",
)
USUAL = ("auto", "paper", "efron-morris", "soft-impute", "svt", "optspace")
# Past this many items, `paper` takes hours, so it runs only when it is named.
MOST_ITEMS_UNASKED = 2000


@for_scoring
def command(
    ratings: RatingsFiles,
    *,
    methods: Annotated[
        str | None, option("Methods, between commas (auto and the paper's).", "A,B")
    ] = None,
    split: dict[str, Any],
    output: Output,
    read: ReadOptions,
    tuning: dict[str, Any],
    resources: Resources,
    quiet: Quiet = False,
) -> None:
    """Score several methods and a baseline on the same split."""
    from ebmc_cli.ingest import read_ratings

    names = USUAL if methods is None else dict.fromkeys(name.strip() for name in methods.split(","))
    for name in names:
        require_choice("--methods", name, (*METHODS, "baseline"))
    chosen = [Settings.for_method(name, tuning) for name in names if name != "baseline"]
    for name in tuning:
        used = any(getattr(settings, name) is not None for settings in chosen)
        require(used or name == "seed", f"{flag(name)} applies to none of these methods.")
    output.spare(*ratings, split.get("test"))
    with reported(quiet) as reporter:
        matrix = read_ratings(ratings, read, resources, reporter)
        skipped = {}
        if methods is None and matrix.n_items > MOST_ITEMS_UNASKED:
            skipped["paper"] = (
                f"Skipped as too slow for {matrix.n_items:,} items. Name it in --methods."
            )
        seed = Settings(seed=tuning.get("seed", 0)).seed
        results = make_trial(matrix, split, read, resources, reporter, seed=seed).compare(
            chosen, skipped
        )
    if output.form == "table":
        show_scores(results)
    else:
        output.records(list(results[0]), results)
