"""Print the NDCG@10 of a file of lists on the events that follow a log.

python benchmarks/log_score.py LISTS.parquet LOG.parquet LATER.parquet
"""

import sys

import pandas as pd
from list_fit import TOP, score

if __name__ == "__main__":
    lists, log, later = (pd.read_parquet(path, columns=["user", "item"]) for path in sys.argv[1:])
    figures = score(lists.groupby("user").head(TOP), log.assign(rating=1), later.assign(rating=1))
    print(f"{figures['ndcg']:.4f}")
