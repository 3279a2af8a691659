"""Score a predictor on held-out ratings, as sums that add up over blocks and over folds."""

import math

import numpy as np

from ebmc_cli.engine.executor import Sums, add
from ebmc_cli.model import scoring
from ebmc_cli.model.tables import over_users
from ebmc_cli.predictors.base import Predictor
from ebmc_cli.ratings.block import Block
from ebmc_cli.ratings.matrix import Ratings

NDCG_DEPTH = 10


def score(predictor: Predictor, train: Ratings, test: Ratings, level: float, threads: int) -> Sums:
    users, items = (
        train.users.find_all(test.users.arrow()),
        train.items.find_all(test.items.arrow()),
    )
    items = np.where(items < 0, train.n_items, items).astype(np.int32)
    lowest = min(train.summary.lowest, test.summary.lowest)

    def work(start: int, stop: int) -> Sums:
        held, known = test.block(start, stop), users[start:stop]
        some = scoring.Users(train.rows(known), known)
        scored = scoring.at_cells(
            predictor, some, Block(held.indptr, items[held.items], held.values)
        )
        predictions, intervals = scoring.finish(predictor, some, scored, 0.9, level)
        errors = predictions - held.values
        figures = {
            "count": len(errors),
            "cold": np.sum(np.repeat(known < 0, held.counts) | (scored.items == train.n_items)),
            "squared": errors @ errors,
            "absolute": np.abs(errors).sum(),
            "size": held.values @ held.values,
        }
        for name, (lower, upper) in zip(("covered_90", "covered"), intervals, strict=False):
            figures[name] = np.sum((lower <= held.values) & (held.values <= upper))
        figures["ndcg"], figures["ranked"] = _ndcg(
            held.with_values(held.values - lowest), scored.values
        )
        return {name: np.array(value, float) for name, value in figures.items()}

    totals: Sums = {}
    for sums in over_users(test.n_users, predictor.item_vectors.shape[1] + 1, work, threads):
        add(totals, sums)
    return totals


def summarise(sums: Sums) -> dict[str, float | None]:
    def ratio(top: str, bottom: str) -> float | None:
        return float(sums[top] / sums[bottom]) if top in sums and sums[bottom] else None

    normalized = ratio("squared", "size")
    return {
        "n_test": int(sums["count"]),
        "n_cold": int(sums["cold"]),
        "rmse": math.sqrt(sums["squared"] / sums["count"]),
        "mae": ratio("absolute", "count"),
        "normalized_error": normalized and math.sqrt(normalized),
        "coverage_90": ratio("covered_90", "count"),
        "coverage": ratio("covered", "count"),
        "ndcg_10": ratio("ndcg", "ranked"),
    }


def _ndcg(gains: Block, scores: np.ndarray) -> tuple[float, int]:
    """The sum of NDCG@10 over the users who have something to rank, and their number."""
    rows = gains.rows()
    places = np.arange(len(rows)) - gains.indptr[rows]
    discounts = (places < NDCG_DEPTH) / np.log2(places + 2)

    def discounted(order_by: np.ndarray) -> np.ndarray:
        return gains.row_sums(gains.values[np.lexsort((-order_by, rows))] * discounts)

    ideal = discounted(gains.values)
    ranked = (gains.counts > 1) & (ideal > 0)
    return float(np.sum(discounted(scores)[ranked] / ideal[ranked])), int(ranked.sum())
