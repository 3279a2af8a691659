"""Imputation: pooled intervals, what draws keep, columns in different units, and intervals for M.

EBMC_DATA=folder python benchmarks/imputation.py [pooling] [keeping] [units] [noiseless]
"""

import sys
import time
import warnings
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from harness import HERE, data_file, show
from scipy import stats
from threadpoolctl import threadpool_limits

import ebmc_cli
from ebmc_cli.imputation.draws import Draws
from ebmc_cli.resources import Resources

sys.path.append(str(HERE.parent / "tests"))
from support import completed, fit_method, low_rank, ratings_of

USERS, ITEMS, DRAWS = 300, 8, 10
SHARES = np.array([0.05, 0.1, 0.2, 0.3, 0.35])

Imputer = Callable[[np.ndarray, int], list[np.ndarray]]


def survey(users: int, items: int, generator: np.random.Generator) -> np.ndarray:
    """Skewed answers from 1 to 5, on two traits that correlate by 0.4. Some items are reversed."""
    covariates = generator.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], users)
    latent = 0.75 * covariates[:, np.arange(items) * 2 // items]
    latent += np.sqrt(1 - 0.75**2) * generator.normal(size=latent.shape)
    answers = np.digitize(latent, stats.norm.ppf(SHARES.cumsum()[:-1])) + 1.0
    answers[:, 3::4] = 6 - answers[:, 3::4]
    return answers


def hide_at_random(table: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """The first answer is always given. The higher it is, the more of the rest is not: 30%."""
    hidden = generator.random(table.shape) < 0.3 + 0.1 * (table[:, :1] - SHARES @ np.arange(1, 6))
    hidden[:, 0] = False
    return np.where(hidden, np.nan, table)


def hide_a_fifth(table: np.ndarray, seed: int) -> np.ndarray:
    return np.where(np.random.default_rng(seed).random(table.shape) < 0.2, np.nan, table)


def by_ebmc(y: np.ndarray, seed: int) -> list[np.ndarray]:
    ratings = ratings_of(y)
    draws = Draws(ratings, seed, Resources(threads=1))
    return [draws.draw(number).fill(ratings.block(0, len(y))) for number in range(DRAWS)]


def iterative(**options: object):
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

    return IterativeImputer(**options)


def by_iterative_imputer(y: np.ndarray, seed: int) -> list[np.ndarray]:
    seeds = range(seed * DRAWS, (seed + 1) * DRAWS)
    return [
        iterative(sample_posterior=True, max_iter=5, random_state=one).fit_transform(y)
        for one in seeds
    ]


def by_miceforest(y: np.ndarray, seed: int) -> list[np.ndarray]:
    from miceforest import ImputationKernel

    kernel = ImputationKernel(pd.DataFrame(y).add_prefix("q"), DRAWS, random_state=seed)
    kernel.mice(3, num_threads=1)
    return [kernel.complete_data(number).to_numpy() for number in range(DRAWS)]


def analyse(table: np.ndarray) -> np.ndarray:
    """The second item's mean and its slope on the third, then their variances (HC1)."""
    y, x = table[~np.isnan(table[:, 1:3]).any(axis=1), 1:3].T
    x, count = x - x.mean(), len(x)
    slope = x @ y / (x @ x)
    scores = x * (y - y.mean() - slope * x) / (x @ x)
    return np.array([[y.mean(), slope], [y.var(ddof=1) / count, scores @ scores / (1 - 2 / count)]])


def pool(tables: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Rubin's rules, with Barnard and Rubin's degrees of freedom: estimates and half widths."""
    estimates, variances = np.array([analyse(table) for table in tables]).swapaxes(0, 1)
    count, dof = len(tables), np.array([USERS - 1.0, USERS - 2.0])
    total = variances.mean(axis=0)
    if count > 1:
        between = (1 + 1 / count) * estimates.var(axis=0, ddof=1)
        total = total + between
        lost = between / total
        dof = 1 / (lost**2 / (count - 1) + (dof + 3) / ((dof + 1) * dof * (1 - lost)))
    return estimates.mean(axis=0), stats.t.ppf(0.975, dof) * np.sqrt(total)


def pooling() -> None:
    """The peers are slow, so they get the first of the surveys only."""
    truth = analyse(survey(2_000_000, ITEMS, np.random.default_rng(10**6)))[0]

    def row(name: str, imputer: Imputer | None, count: int) -> list[str]:
        found, began = [], time.process_time()
        for seed in range(count):
            table = survey(USERS, ITEMS, generator := np.random.default_rng(seed))
            found.append(
                pool(imputer(hide_at_random(table, generator), seed) if imputer else [table])
            )
        seconds = (time.process_time() - began) / count
        estimates, reaches = np.array(found).swapaxes(0, 1)
        covered = (np.abs(estimates - truth) <= reaches).mean(axis=0)
        figures = zip(
            covered, estimates.mean(axis=0) - truth, 2 * reaches.mean(axis=0), strict=True
        )
        cells = [cell for c, b, w in figures for cell in (f"{c:.1%}", f"{b:+.3f}", f"{w:.3f}")]
        return [name, str(count), *cells, f"{seconds:.2f} s"]

    rows = [
        row("nothing hidden", None, 500),
        row("complete cases", lambda y, _: [y], 500),
        row("ebmc", by_ebmc, 500),
        row("IterativeImputer", by_iterative_imputer, 100),
        row("miceforest", by_miceforest, 20),
    ]
    header = [
        "",
        "surveys",
        "mean covered",
        "bias",
        "width",
        "slope covered",
        "bias",
        "width",
        "CPU",
    ]
    show(f"Pooled 95% intervals, {DRAWS} draws", header, rows)


def keeping() -> None:
    parts = pd.concat(
        pd.read_parquet(data_file(f"bfi-{part}.parquet")) for part in ("train", "test")
    )
    user, item, rating = parts.columns
    bfi = parts.pivot(index=user, columns=item, values=rating).dropna().to_numpy(float)

    def rows() -> Iterator[list[str]]:
        for name, table in ("bfi", bfi), ("generated", survey(5000, 20, np.random.default_rng(0))):
            y, truth, levels = hide_a_fifth(table, 0), np.corrcoef(table.T), np.unique(table)
            drawn = np.array(by_ebmc(y, 0))
            errors = np.array([np.corrcoef(one.T) - truth for one in drawn])
            shares = [
                (drawn == level).mean(axis=1) - (table == level).mean(axis=0) for level in levels
            ]
            figures = errors.mean(axis=0), errors, pd.DataFrame(y).corr().to_numpy() - truth, shares
            yield [
                f"{name}, {len(y):,} × {y.shape[1]}",
                *(f"{np.abs(f).max():.3f}" for f in figures),
            ]

    header = ["", "correlation, pooled", "in any one draw", "of the given answers", "share"]
    show("The largest difference from the whole table, a fifth hidden", header, rows())


def units() -> None:
    from sklearn.datasets import load_breast_cancer, load_wine

    def errors(table: np.ndarray, seed: int) -> list[float]:
        y, factors = hide_a_fifth(table, seed), np.ones(table.shape[1])
        factors[seed] = 1000 if seed % 2 else 0.001
        fills = [ebmc_cli.fit(y * by, threads=1).complete() / by for by in (1, factors)]
        fills += [iterative().fit_transform(y), np.nanmean(y, axis=0)]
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
    parts = {part.__name__: part for part in (pooling, keeping, units, noiseless)}
    with threadpool_limits(1):
        for name in sys.argv[1:] or parts:
            parts[name]()
