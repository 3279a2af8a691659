"""Fit one of implicit's models to a log, and write everyone's top 20, as a user's script would.

python benchmarks/log_peers.py als|bm25 LOG.parquet LISTS.parquet
"""

import sys

import numpy as np
import pandas as pd
from implicit.als import AlternatingLeastSquares
from implicit.nearest_neighbours import BM25Recommender
from scipy import sparse

TOP = 20


def main(name: str, source: str, output: str) -> None:
    log = pd.read_parquet(source)
    (rows, users), (columns, items) = pd.factorize(log.user), pd.factorize(log.item)
    matrix = sparse.csr_matrix((np.ones(len(log), np.float32), (rows, columns)))
    if name == "als":
        model = AlternatingLeastSquares(factors=64, random_state=0, num_threads=1)
    else:
        model, matrix = BM25Recommender(num_threads=1), matrix.astype(float)
    model.fit(matrix, show_progress=False)
    best, scores = model.recommend(np.arange(len(users)), matrix, N=TOP)
    lists = {"user": np.repeat(users, TOP), "item": items[best.ravel()], "score": scores.ravel()}
    pd.DataFrame(lists).to_parquet(output)


if __name__ == "__main__":
    main(*sys.argv[1:])
