"""The whole fit call on wide catalogues, against cmfrec at k=50 with 15 iterations.

    EBMC_DATA=folder python benchmarks/wide.py [--rounds N]

Three sets are generated, with long-tailed counts and factors of falling strength.
"""

import argparse
import statistics
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
import peer_fit
from generated import distinct_cells
from harness import fastest, show, split_files

# Users and items, ratings, the true rank, and the factors' total variance.
GENERATED = [
    ((3000, 3000), 123_000, 1, 0.1),
    ((4700, 6900), 336_000, 40, 0.5),
    ((6000, 3700), 900_000, 18, 0.5),
]
TEST_RATINGS = 50_000
PEER = {"k": 50, "lambda_": 12.0, "niter": 15}


def generate(
    shape: tuple[int, int], count: int, rank: int, variance: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Training and test ratings. Factor k has a variance in proportion to 1 / k."""
    generator = np.random.default_rng(0)
    users, items = np.divmod(
        distinct_cells(generator, shape, count + TEST_RATINGS, False), shape[1]
    )
    strengths = 1 / np.arange(1, rank + 1)
    ratings = 3 + generator.normal(0, 0.8, len(users))
    ratings += generator.normal(0, 0.4, shape[0])[users] + generator.normal(0, 0.4, shape[1])[items]
    for size in np.sqrt(variance * strengths / strengths.sum()):
        ratings += (
            generator.normal(0, size, shape[0])[users] * generator.normal(size=shape[1])[items]
        )
    table = pd.DataFrame({"user": users, "item": items, "rating": ratings.round(2)})
    return table[:count], table[count:]


def data_sets() -> Iterator[tuple[str, pd.DataFrame, pd.DataFrame]]:
    for name in ("movielens-small", "movietweetings"):
        train, test = (pd.read_parquet(file)[peer_fit.COLUMNS] for file in split_files(name))
        yield name, train, test
    for shape, count, rank, variance in GENERATED:
        name = f"{count:,} ratings, {shape[0]:,} × {shape[1]:,}, rank {rank}"
        yield name, *generate(shape, count, rank, variance)


def against_peer(rounds: int) -> None:
    rows, ratios = [], []
    for name, train, test in data_sets():
        fits = {"ebmc": peer_fit.ebmc(train), "cmfrec": peer_fit.cmfrec(train, **PEER)}
        errors = [f"{peer_fit.rmse(fit()(test), train, test):.4f}" for fit in fits.values()]
        ours, theirs = fastest(fits, rounds).values()
        ratios.append(ours / theirs)
        rows.append([name, f"{ours:.2f}", f"{theirs:.2f}", f"{ratios[-1]:.2f}×", *errors])
    rows.append(["geometric mean", "", "", f"{statistics.geometric_mean(ratios):.2f}×", "", ""])
    header = ["ratings", "ebmc, s", "cmfrec, s", "ratio", "ebmc RMSE", "cmfrec RMSE"]
    show("Wide catalogues", header, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=3)
    warnings.filterwarnings("ignore", ".* that the model does not know")
    against_peer(parser.parse_args().rounds)
