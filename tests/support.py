"""Shortcuts that many tests share."""

import sys
from pathlib import Path

import numpy as np

from ebmc_cli.buffers import to_arrow
from ebmc_cli.data.batch import Batch
from ebmc_cli.data.indexing import index_ratings
from ebmc_cli.data.storage import Workspace
from ebmc_cli.engine.executor import ThreadExecutor
from ebmc_cli.errors import for_shell
from ebmc_cli.methods import runner
from ebmc_cli.methods.base import Job
from ebmc_cli.methods.settings import Settings
from ebmc_cli.reporting import Reporter

ROOMY = Workspace(1 << 30)
ROOT = Path(__file__).parent.parent
SAMPLE = ROOT / "sample_data" / "ratings.parquet"
SURVEY = SAMPLE.with_name("survey.csv")
INPUTS = ROOT / "tests" / "reading" / "inputs"
EXPORTS, LOGS, TABLES = INPUTS / "exports", INPUTS / "logs", INPUTS / "tables"
JSON = ("--format", "json")
# -P keeps the working directory off the path, so that the installed package is the one that runs.
PYTHON = [sys.executable, "-P"]
EBMC = [*PYTHON, "-m", "ebmc_cli"]


def signalling_ebmc(iteration, number, process=0):
    """Like EBMC, but a fit signals a process, by default its own, at the end of that iteration."""
    program = f"""
import os
from ebmc_cli.cli import main, terminal
def iteration(self, row):
    if row.iteration == {iteration}:
        os.kill({process} or os.getpid(), {int(number)})
terminal.TerminalReporter.iteration = iteration
main.run()
"""
    return [*PYTHON, "-c", program]


class Recorder(Reporter):
    def __init__(self):
        self.notes, self.warnings = [], []

    def note(self, message):
        self.notes.append(for_shell(message))

    def warn(self, message):
        self.warnings.append(for_shell(message))


def ratings_of(matrix):
    """The entries of an array that are not NaN."""
    users, items = np.nonzero(~np.isnan(matrix))
    batch = Batch(to_arrow(users), to_arrow(items), matrix[users, items])
    return index_ratings([batch], "error", ROOMY, Reporter())


def cells_of(ratings):
    """The rating of each (user, item), in the stored order."""
    block = ratings.block(0, ratings.n_users)
    cells = zip(ratings.users.labels(block.rows()), ratings.items.labels(block.items), strict=True)
    return dict(zip(cells, block.values.tolist(), strict=True))


def fit_method(ratings, method, reporter=None, **settings):
    ratings = ratings.keyed()
    executor = ThreadExecutor(ratings, 2)
    try:
        job = Job(ratings, Settings(method, **settings), executor, reporter or Recorder())
        return runner.run(job)[1]
    finally:
        executor.close()


def completed(fit, ratings):
    """M̂ as a dense array."""
    users = np.arange(ratings.n_users)
    vectors = fit.predictor.user_vectors(ratings.rows(users), users)
    return vectors @ fit.predictor.item_vectors[:-1].T


def low_rank(users, items, rank, noise=1.0, observed=0.5, seed=0):
    """The paper's generator: the truth, and noisy ratings with NaN. No row or column is empty."""
    generator = np.random.default_rng(seed)
    truth = generator.normal(size=(users, rank)) @ generator.normal(size=(rank, items))
    seen = generator.random(truth.shape) < observed
    seen[np.arange(users), generator.integers(items, size=users)] = True
    seen[generator.integers(users, size=items), np.arange(items)] = True
    noisy = truth + np.sqrt(noise) * generator.normal(size=truth.shape)
    return truth, np.where(seen, noisy, np.nan)


def write_ratings(path, matrix):
    """A shuffled CSV file in which ids count from 0."""
    cells = np.random.default_rng(0).permutation(np.argwhere(~np.isnan(matrix)))
    rows = (f"{user},{item},{float(matrix[user, item])!r}\n" for user, item in cells)
    path.write_text("user,item,rating\n" + "".join(rows))
    return path


def snapshot(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def shop(users=400, items=120):
    """Rows of (user, item, rating, time) with what a low rank misses, and the items' features.

    Users choose mostly within one group of items. Each has a taste for every series of three items,
    and a mood for every sitting. An item's rating level follows its year.
    """
    import pandas as pd  # The kernel's tests also run where pandas is not installed.

    generator, groups = np.random.default_rng(0), 6
    group, year = np.arange(items) % groups, generator.integers(1970, 2020, items)
    series = np.arange(items) // groups // 3 * groups + group
    probability = np.where(generator.integers(groups, size=(users, 1)) == group, 0.6, 0.08)
    taken = generator.random((users, series.max() + 1))[:, series] < probability
    taken &= generator.random((users, items)) < 0.85
    user, item = np.nonzero(taken)
    sitting = generator.integers(3, size=len(user))
    rating = 3 + (year[item] - 1995) / 25 + generator.normal(0, 0.3, users)[user]
    rating += generator.normal(0, 0.6, (users, series.max() + 1))[user, series[item]]
    mood = generator.normal(0, 0.5, (users, 3))[user, sitting]
    rating += mood + generator.normal(0, 0.4, len(user))
    time = 1_600_000_000 + 86_400 * (30 * sitting + user) + generator.integers(200, size=len(user))
    ratings = pd.DataFrame(
        {"user": user, "item": item, "rating": rating.round().clip(1, 5), "timestamp": time}
    )
    features = {"item": np.arange(items), "title": [f"The Tale of No. {at}" for at in range(items)]}
    tags = [f"s{one}|g{other}" for one, other in zip(series, group, strict=True)]
    return ratings, pd.DataFrame(features | {"tags": tags, "year": year})
