"""Fit one recommender, list ten items for every user, and score the lists. Prints JSON.

    python benchmarks/list_fit.py NAME TRAIN TEST SETTINGS

SETTINGS is a JSON list, and there is a result for each. A peer learns from the 0/1 matrix of who
rated what, or with "liked" of who liked what. The score uses none of ebmc's code.
"""

import contextlib
import json
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from harness import peak_mib
from scipy import linalg, sparse

TOP = 10
USERS_AT_ONCE = 1024
IRSPACK = {
    "ease": "DenseSLIMRecommender",
    "ials": "IALSRecommender",
    "rp3beta": "RP3betaRecommender",
}

# From a range of users to their scores for every item.
Scorer = Callable[[int, int], np.ndarray]
# The fit call returns the call that lists: a row for each user and item, best first.
Fit = Callable[[], Callable[[], pd.DataFrame]]


def ebmc(train: pd.DataFrame, method: str) -> Fit:
    import pyarrow as pa

    import ebmc_cli
    import ebmc_cli.api.fit  # These load on first use, which would count in the fit's time.
    import ebmc_cli.model.fitting

    def fit() -> Callable[[], pd.DataFrame]:
        lists = getattr(ebmc_cli.fit(train), method)
        return lambda: pa.concat_tables(lists(top=TOP)).select(["user", "item"]).to_pandas()

    return fit


def popular(matrix: sparse.csr_matrix) -> Scorer:
    counts = np.asarray(matrix.sum(axis=0))
    return lambda start, stop: np.repeat(counts, stop - start, axis=0)


def ease_dual(matrix: sparse.csr_matrix, reg: float) -> Scorer:
    """EASE's scores by the Woodbury identity, which inverts users × users and not items × items."""
    dense = matrix.toarray()
    solved = linalg.solve(dense @ dense.T + reg * np.eye(len(dense)), dense, assume_a="pos")
    scores = dense - reg * solved / (1 - np.einsum("ij,ij->j", dense, solved))
    return lambda start, stop: scores[start:stop]


def peer(train: pd.DataFrame, name: str, liked: bool, **settings: Any) -> Fit:
    (rows, users), (columns, items) = (pd.factorize(train[c], sort=True) for c in ("user", "item"))
    rated = sparse.csr_matrix((np.ones(len(train)), (rows, columns)))
    kept = (train.rating >= train.rating.median()).to_numpy() | (not liked)
    matrix = sparse.csr_matrix((np.ones(kept.sum()), (rows[kept], columns[kept])), rated.shape)
    if name in IRSPACK:
        import irspack

        def learn(matrix: sparse.csr_matrix, **settings: Any) -> Scorer:
            return getattr(irspack, IRSPACK[name])(matrix, **settings).learn().get_score_block
    else:
        learn = {"popular": popular, "ease-dual": ease_dual}[name]

    def lists(scorer: Scorer) -> pd.DataFrame:
        parts = []
        for start in range(0, len(users), USERS_AT_ONCE):
            stop = min(start + USERS_AT_ONCE, len(users))
            costs = -np.asarray(scorer(start, stop))
            costs[rated[start:stop].nonzero()] = np.inf
            best = np.argpartition(costs, TOP - 1)[:, :TOP]
            best = np.take_along_axis(best, np.take_along_axis(costs, best, 1).argsort(), 1)
            row, place = np.isfinite(np.take_along_axis(costs, best, 1)).nonzero()
            parts.append(
                pd.DataFrame({"user": users[start + row], "item": items[best[row, place]]})
            )
        return pd.concat(parts)

    return lambda: partial(lists, learn(matrix, **settings))


def score(lists: pd.DataFrame, train: pd.DataFrame, test: pd.DataFrame) -> dict[str, float]:
    """Relevant are the user's liked test items that training has. Users with none are left out.

    So are users with no training ratings, whom the peers cannot serve.
    """
    known = test.item.isin(train.item.unique()) & test.user.isin(train.user.unique())
    relevant = test.loc[known & (test.rating >= train.rating.median()), ["user", "item"]]
    relevant, lists = relevant.astype(str), lists.astype(str)
    discounts = 1 / np.log2(np.arange(TOP) + 2)
    hits = lists.assign(gain=discounts[lists.groupby("user").cumcount()]).merge(relevant)
    counts = relevant.groupby("user").size()
    found = hits.groupby("user").gain.agg(["sum", "size"]).reindex(counts.index, fill_value=0)
    return {
        "ndcg": (found["sum"] / discounts.cumsum()[counts.clip(upper=TOP) - 1]).mean(),
        "recall": (found["size"] / counts).mean(),
        "share": lists.item[lists.user.isin(counts.index)].nunique() / train.item.nunique(),
    }


def measure(name: str, train_path: str, test_path: str, settings: dict) -> dict[str, float]:
    train = pd.read_parquet(train_path, columns=["user", "item", "rating"])
    ours = name in ("recommend", "predict")
    fit = ebmc(train, f"{name}_all") if ours else peer(train, name, **settings)
    began = time.perf_counter()
    lister = fit()
    fitted = time.perf_counter()
    lists = lister()
    costs = {"fit": fitted - began, "list": time.perf_counter() - fitted, "peak": peak_mib()}
    return costs | score(lists, train, pd.read_parquet(test_path))


if __name__ == "__main__":
    *words, grid = sys.argv[1:]
    with contextlib.redirect_stdout(sys.stderr):  # irspack prints its progress
        results = [measure(*words, settings) for settings in json.loads(grid)]
    print(json.dumps(results))
