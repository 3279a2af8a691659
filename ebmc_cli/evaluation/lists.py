"""Score top-10 lists from the whole catalogue against the test items that each user liked."""

import numpy as np

from ebmc_cli.data.block import Block
from ebmc_cli.data.ratings import Ratings
from ebmc_cli.engine import top
from ebmc_cli.engine.executor import Sums
from ebmc_cli.errors import option, require
from ebmc_cli.evaluation.metrics import NDCG_DEPTH, held_out
from ebmc_cli.evaluation.results import ListScore, Ranking
from ebmc_cli.methods.predictor import Users
from ebmc_cli.model.fitted import Fitted
from ebmc_cli.model.query import scoring
from ebmc_cli.model.query.scoring import Query

DISCOUNTS = 1 / np.log2(np.arange(NDCG_DEPTH) + 2)


def score(fitted: Fitted, test: Ratings, liked: float, threads: int) -> Sums:
    """Sums that add up over folds."""
    n_items, likes = fitted.ratings.n_items, np.zeros(fitted.ratings.n_items)
    for block in fitted.ratings.blocks():
        likes += np.bincount(block.items, block.values >= liked, n_items)
    # Among equals the lower index wins, however the best are picked out.
    likes -= np.arange(n_items) / n_items

    def work(users: Users, held: Block) -> Sums:
        relevant = held.select((held.values >= liked) & (held.items < n_items))
        rows = np.flatnonzero(relevant.counts)
        users, relevant = Users(users.block.take(rows), users.indices[rows]), relevant.take(rows)
        popular = np.tile(likes, (len(rows), 1))
        popular[users.block.rows(), users.block.items] = -np.inf
        lists = (
            scoring.answer(fitted, users, Query(None, NDCG_DEPTH, liked=liked)).cells,
            scoring.answer(fitted, users, Query(None, NDCG_DEPTH)).cells,
            top.best(popular, NDCG_DEPTH),
        )
        return {
            "users": np.array(len(rows)),
            "figures": np.array([figures(listed, relevant) for listed in lists]),
            "listed": np.array([np.bincount(listed.items, minlength=n_items) for listed in lists]),
        }

    sums = held_out(fitted, test, n_items, work, threads)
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
        users,
        f"No test rating of a known item is {liked:g} or more, so no list can be scored.",
        f"Lower {option('liked')}, or hold out more.",
    )
    scores = (
        ListScore(*np.append(totals / users, share / folds).tolist())
        for totals, share in zip(sums["figures"], sums["shares"], strict=True)
    )
    return Ranking(liked, users, *scores)
