"""Score a predictor on held-out ratings, as sums that add up over blocks and over folds."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ebmc_cli.data.block import Block
from ebmc_cli.data.ratings import Ratings
from ebmc_cli.engine.executor import Sums, add
from ebmc_cli.methods.predictor import Spread, Users
from ebmc_cli.model.fitted import Fitted
from ebmc_cli.model.query import scoring
from ebmc_cli.model.query.tables import over_users
from ebmc_cli.stages.ordinal.model import LEAST_PROBABILITY, OrdinalModel

NDCG_DEPTH = 10


def held_out(
    fitted: Fitted, test: Ratings, width: int, work: Callable[[Users, Block], Sums], threads: int
) -> Sums:
    """Sum `work(users, their test ratings)`, with items numbered as the model has them."""
    users, items = fitted.find_users(test.users), fitted.find_items(test.items.arrow())
    items = np.where(items < 0, fitted.ratings.n_items, items).astype(np.int32)

    def run(start: int, stop: int) -> Sums:
        held, known = test.block(start, stop), users[start:stop]
        return work(Users(fitted.rows(known), known), held._replace(items=items[held.items]))

    totals: Sums = {}
    for sums in over_users(test.n_users, width, run, threads):
        add(totals, sums)
    return totals


def score(fitted: Fitted, test: Ratings, level: float, threads: int) -> Sums:
    predictor, train, levels = fitted.predictor, fitted.ratings, fitted.levels
    lowest = min(train.summary.lowest, test.summary.lowest)

    def work(users: Users, held: Block) -> Sums:
        scored = held.with_values(predictor.at(users, held))
        spread = predictor.spread(users.block, scored)
        predictions = scored.values.clip(*predictor.limits(held.items))
        errors = predictions - held.values
        figures = {
            "count": len(errors),
            "cold": np.sum((users.block.counts == 0)[held.rows()] | (held.items >= train.n_items)),
            "squared": errors @ errors,
            "absolute": np.abs(errors).sum(),
            "size": held.values @ held.values,
        }
        for name, chance in (("covered_90", 0.9), ("covered", level)) if spread else ():
            assert spread is not None
            lower, upper = scoring.interval(predictor, scored, spread, chance)
            figures[name] = np.sum((lower <= held.values) & (held.values <= upper))
        if levels:
            figures |= _by_level(levels, users.block, scored, spread, held)
        figures["ndcg"], figures["ranked"] = _ndcg(
            held.with_values(held.values - lowest), scored.values
        )
        return {name: np.array(value, float) for name, value in figures.items()}

    return held_out(fitted, test, predictor.item_vectors.shape[1] + 1, work, threads)


def summarise(sums: Sums) -> dict[str, Any]:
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
        "log_loss": ratio("surprise", "discrete"),
        "within_one": ratio("near", "discrete"),
        "rounded_mae": ratio("rounded", "discrete"),
    }


def _by_level(
    levels: OrdinalModel, block: Block, scored: Block, spread: Spread | None, held: Block
) -> dict[str, Any]:
    """Over the cells whose item has levels. The guess is the median level, or else the nearest."""
    discrete, guesses = levels.covers(held.items), levels.nearest(scored)
    figures = {"discrete": discrete.sum()}
    if spread:
        probabilities = levels.probabilities(block, scored, spread)
        guesses = probabilities.median(guesses)
        # A level that the training ratings lack is as unlikely as any can be.
        figures["surprise"] = -np.log(probabilities.of(held.values).clip(LEAST_PROBABILITY))[
            discrete
        ].sum()
    steps = levels.places(held.with_values(guesses)) - levels.places(held)
    figures["near"] = np.sum(np.abs(steps[discrete]) <= 1)
    return figures | {"rounded": np.abs(guesses - held.values)[discrete].sum()}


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
