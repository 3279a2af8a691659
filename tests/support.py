"""Shortcuts that many tests share."""

import numpy as np

from ebmc_cli.buffers import to_arrow
from ebmc_cli.engine.executor import ThreadExecutor
from ebmc_cli.methods import registry
from ebmc_cli.methods.base import Job
from ebmc_cli.ratings.indexing import index_ratings
from ebmc_cli.ratings.storage import Workspace
from ebmc_cli.reading.batch import Batch
from ebmc_cli.reporting import Reporter
from ebmc_cli.settings import Settings

ROOMY = Workspace(1 << 30)


class Recorder(Reporter):
    def __init__(self):
        self.notes, self.warnings = [], []

    def note(self, message):
        self.notes.append(message)

    def warn(self, message):
        self.warnings.append(message)


def ratings_of(matrix):
    """The entries of an array that are not NaN."""
    users, items = np.nonzero(~np.isnan(matrix))
    batch = Batch(to_arrow(users), to_arrow(items), matrix[users, items])
    return index_ratings([batch], "error", ROOMY, Reporter())


def fit_method(ratings, method, reporter=None, **settings):
    executor = ThreadExecutor(ratings, 2)
    try:
        job = Job(ratings, Settings(method, **settings), executor, reporter or Recorder())
        return registry.run(job)[1]
    finally:
        executor.close()


def completed(fit, ratings):
    """M̂ as a dense array."""
    users = np.arange(ratings.n_users)
    vectors = fit.predictor.user_vectors(ratings.rows(users), users)
    return vectors @ fit.predictor.item_vectors[:-1].T
