"""The share of test ratings inside the 90% interval, for all users and for calm and erratic ones.

    EBMC_DATA=folder python benchmarks/intervals.py

Calm and erratic users are the lowest and highest fifth by the standard deviation of their training
ratings.
"""

import warnings

import pandas as pd
from harness import show, split_files

import ebmc_cli

SPLITS = ("jester-500k", "jester-70", "movielens-small", "movietweetings", "bfi")


def coverages(split: str) -> list[str]:
    train, test = map(pd.read_parquet, split_files(split))
    found = ebmc_cli.fit(train).predict_pairs(test[["user", "item"]]).to_pandas()
    covered = test.rating.between(found.lower, found.upper)
    deviations = train.groupby("user").rating.std()
    own, (calm, erratic) = test.user.map(deviations), deviations.quantile([0.2, 0.8])
    groups = covered, covered[own <= calm], covered[own >= erratic]
    return [f"{group.mean():.1%}" for group in groups]


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".* that the model does not know")
    rows = [[f"`{split}`", *coverages(split)] for split in SPLITS]
    show("Coverage of the 90% interval", ["split", "all users", "calm", "erratic"], rows)
