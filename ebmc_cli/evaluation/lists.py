"""Score top-10 lists from the whole catalogue against the test items that each user liked."""

import numpy as np

from ebmc_cli.data.block import Block
from ebmc_cli.data.ratings import Ratings
from ebmc_cli.engine import top
from ebmc_cli.engine.executor import Sums
from ebmc_cli.errors import option, require
from ebmc_cli.evaluation.held_out import HeldOut, tally_test
from ebmc_cli.evaluation.metrics import NDCG_DEPTH
from ebmc_cli.evaluation.results import ListScore, Ranking
from ebmc_cli.methods.predictor import Users
from ebmc_cli.model.fitted import Fitted
from ebmc_cli.model.query import scoring
from ebmc_cli.model.query.query import Query, for_recommendations

DISCOUNTS = 1 / np.log2(np.arange(NDCG_DEPTH) + 2)


def score(fitted: Fitted, test: Ratings, liked: float | None, threads: int) -> Sums:
    """Sums that add up over folds."""
    query = for_recommendations(fitted, None, NDCG_DEPTH, liked)
    liked = query.liked or 0.0
    n_items, likes = fitted.ratings.n_items, np.zeros(fitted.ratings.n_items)
    for block in fitted.ratings.blocks():
        likes += np.bincount(block.items, block.values >= liked, n_items)
    # Among equals the lower index wins, however the best are picked out.
    likes -= np.arange(n_items) / n_items

    def tally(held: HeldOut) -> Sums:
        users, actual = held.users, held.actual
        relevant = actual.select((actual.values >= liked) & (actual.items < n_items))
        rows = np.flatnonzero(relevant.counts)
        users, relevant = Users(users.block.take(rows), users.indices[rows]), relevant.take(rows)
        popular = np.tile(likes, (len(rows), 1))
        popular[users.block.rows(), users.block.items] = -np.inf
        lists = (
            scoring.answer(fitted, users, query).cells,
            scoring.answer(fitted, users, Query(None, NDCG_DEPTH)).cells
            if fitted.abilities.predicts_ratings
            else relevant.select(np.zeros(len(relevant.items), bool)),
            top.best(popular, NDCG_DEPTH),
        )
        return {
            "users": np.array(len(rows)),
            "figures": np.array([figures(listed, relevant) for listed in lists]),
            "listed": np.array([np.bincount(listed.items, minlength=n_items) for listed in lists]),
        }

    sums = tally_test(fitted, test, tally, threads, n_items)
    shares = (sums.pop("listed") > 0).mean(axis=1)
    return sums | {"shares": shares, "liked": np.array(liked, float), "folds": np.array(1)}


def figures(listed: Block, relevant: Block) -> np.ndarray:
    """NDCG, recall and precision at 10, each summed over the rows."""
    rows = listed.rows()
    hits = np.isin(rows << 32 | listed.items, relevant.rows() << 32 | relevant.items)
    gains = listed.row_sums(hits * DISCOUNTS[np.arange(len(rows)) - listed.indptr[rows]])
    ideal = np.cumsum(DISCOUNTS)[np.minimum(relevant.counts, NDCG_DEPTH) - 1]
    found = listed.row_sums(hits.astype(float))
    return np.array(
        [(gains / ideal).sum(), (found / relevant.counts).sum(), found.sum() / NDCG_DEPTH]
    )


def summarise(sums: Sums) -> Ranking:
    users, folds = int(sums["users"]), int(sums["folds"])
    liked = float(sums["liked"]) / folds
    require(
        users or liked > -np.inf,
        "The training log has none of the test items, so no list can be scored.",
        "Hold out more.",
    )
    require(
        users,
        f"No test rating of a known item is {liked:g} or more, so no list can be scored.",
        f"Lower {option('liked')}, or hold out more.",
    )
    scores = (
        ListScore(*np.append(totals / users, share / folds).tolist())
        for totals, share in zip(sums["figures"], sums["shares"], strict=True)
    )
    return Ranking(liked, users, *scores)
