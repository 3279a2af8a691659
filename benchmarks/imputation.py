"""Columns in different units, and intervals for M.

python benchmarks/imputation.py [units] [noiseless]
"""

import sys
import warnings

import numpy as np
from harness import HERE, show
from threadpoolctl import threadpool_limits

import ebmc_cli

sys.path.append(str(HERE.parent / "tests"))
from support import completed, fit_method, low_rank, ratings_of


def hide_a_fifth(table: np.ndarray, seed: int) -> np.ndarray:
    return np.where(np.random.default_rng(seed).random(table.shape) < 0.2, np.nan, table)


def units() -> None:
    from sklearn.datasets import load_breast_cancer, load_wine
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

    def errors(table: np.ndarray, seed: int) -> list[float]:
        y, factors = hide_a_fifth(table, seed), np.ones(table.shape[1])
        factors[seed] = 1000 if seed % 2 else 0.001
        fills = [ebmc_cli.fit(y * by, threads=1).complete() / by for by in (1, factors)]
        fills += [IterativeImputer().fit_transform(y), np.nanmean(y, axis=0)]
        misses = (((fill - table) / table.std(axis=0))[np.isnan(y)] for fill in fills)
        return [np.sqrt(np.mean(miss**2)) for miss in misses]

    rows = []
    for name, load in ("breast cancer", load_breast_cancer), ("wine", load_wine):
        means = np.mean([errors(load().data, seed) for seed in range(10)], axis=0)
        rows.append([name, *(f"{mean:.4f}" for mean in means)])
    header = ["", "ebmc", "with a column rescaled", "IterativeImputer", "column means"]
    show("Standardised RMSE, a fifth hidden, ten masks", header, rows)


def noiseless() -> None:
    found = []
    for seed in range(10):
        truth, y = low_rank(1000, 100, 10, seed=seed)
        fit = fit_method(ratings := ratings_of(y), "auto")
        spread = fit.predictor.spread(ratings.block(0, len(y)), ratings_of(truth).block(0, len(y)))
        inside = np.abs(completed(fit, ratings) - truth) <= 1.645 * spread.sd.reshape(y.shape)
        found.append([inside[np.isnan(y)].mean(), inside[~np.isnan(y)].mean()])
    row = [f"{share:.1%}" for share in np.mean(found, axis=0)]
    show("90% intervals for M at Table 1's setting", ["hidden cells", "given cells"], [row])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (units, noiseless)}
    with threadpool_limits(1):
        for name in sys.argv[1:] or parts:
            parts[name]()
