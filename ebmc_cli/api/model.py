"""The public Python API. What it imports at once is kept small, since every command starts here."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ebmc_cli import reporting
from ebmc_cli.errors import require
from ebmc_cli.model import answers, loading, scoring
from ebmc_cli.model.answers import Explanation, Prediction, Similar
from ebmc_cli.model.fitted import Fitted
from ebmc_cli.reading.options import ReadOptions
from ebmc_cli.settings import PREDICTION_FILES, Resources, Settings, require_choice, require_level

if TYPE_CHECKING:
    import pyarrow as pa

    from ebmc_cli.model.tables import Tables

PathLike = str | os.PathLike[str]
Id = str | int


class Model:
    """A fitted model, from `fit` or `load`. Ids are labels: the integer 42 means "42"."""

    def __init__(self, fitted: Fitted, resources: Resources) -> None:
        self._fitted, self._resources = fitted, resources

    def __repr__(self) -> str:
        return f"<ebmc model: {self.method}, {self._fitted.ratings.size}>"

    @property
    def method(self) -> str:
        """The method that ran, never "auto"."""
        return self._fitted.method

    @property
    def sigma2(self) -> float | list[float] | None:
        """The noise variance; one per item for `noise="per-item"`."""
        return self._fitted.fit.sigma2

    @property
    def iterations(self) -> int:
        return len(self._fitted.fit.history.log)

    @property
    def converged(self) -> bool:
        return self._fitted.fit.history.converged

    @property
    def users(self) -> list[str]:
        return self._fitted.ratings.users.labels()

    @property
    def items(self) -> list[str]:
        return self._fitted.ratings.items.labels()

    def covariance(self) -> np.ndarray:
        """Σ as a dense array, in the order of `items`."""
        return self._fitted.predictor.item_covariance.rows(np.arange(self._fitted.ratings.n_items))

    def complete(self) -> np.ndarray:
        """M̂ as a dense array, in the order of `users` and `items`."""
        self._fitted.verify()
        ratings, predictor = self._fitted.ratings, self._fitted.predictor
        users = scoring.Users(ratings.block(0, ratings.n_users), np.arange(ratings.n_users))
        return scoring.complete(predictor, users).clip(*predictor.limits(slice(ratings.n_items)))

    def predict(
        self, user: Id, item: Id | None = None, *, top: int = 10, level: float = 0.9
    ) -> list[Prediction]:
        """The user's best unrated items, best first, or the one item that is named."""
        _check(top, level)
        return answers.predict(
            self._fitted, str(user), None if item is None else str(item), top, level
        )

    def predict_pairs(
        self, pairs: object, *, level: float = 0.9, read: ReadOptions | None = None
    ) -> "pa.Table":
        """A row for each (user, item) of a file or a table, in its order."""
        return _joined(self._stream_pairs(pairs, level, read))

    def predict_all(
        self, item: Id | None = None, *, top: int | None = None, level: float = 0.9
    ) -> Iterator["pa.Table"]:
        """Every user's unrated items, best first, a few users at a time."""
        _check(top, level)
        return self._tables().ranked(top, self._item_index(item), level)

    def predict_new(
        self,
        ratings: object,
        item: Id | None = None,
        *,
        top: int | None = 10,
        level: float = 0.9,
        read: ReadOptions | None = None,
    ) -> "pa.Table":
        """The best unrated items of users whose ratings are given here, with no refit."""
        return _joined(self._stream_new(ratings, item, top, level, read))

    def explain(self, user: Id, item: Id) -> Explanation:
        """A prediction as the item's mean plus a term for each of the user's ratings."""
        return answers.explain(self._fitted, str(user), str(item))

    def similar(self, item: Id, *, top: int = 10) -> list[Similar]:
        """The items that Σ correlates most with this one."""
        _check(top)
        return answers.similar(self._fitted, str(item), top)

    def save(self, path: PathLike, *, predictions: str = "auto") -> None:
        """Write a model directory. An earlier model there is replaced whole, or not at all."""
        from ebmc_cli.model.saving import save

        require_choice("--predictions", predictions, PREDICTION_FILES)
        save(self._fitted, path, predictions, self._resources.thread_count, reporting.active.get())

    @property
    def _has_names(self) -> bool:
        return self._fitted.item_names is not None

    def _tables(self) -> "Tables":
        from ebmc_cli.model.tables import Tables

        return Tables(self._fitted, self._resources.thread_count)

    def _item_index(self, item: Id | None) -> int | None:
        return None if item is None else self._fitted.item_index(str(item))

    def _stream_pairs(
        self, pairs: object, level: float, read: ReadOptions | None
    ) -> Iterator["pa.Table"]:
        from ebmc_cli.reading.sources import read_pairs

        _check(None, level)
        reporter = reporting.active.get()
        return self._tables().pairs(
            read_pairs(pairs, read or ReadOptions(), reporter), level, reporter
        )

    def _stream_new(
        self,
        source: object,
        item: Id | None,
        top: int | None,
        level: float,
        read: ReadOptions | None,
        user: str | None = None,
    ) -> Iterator["pa.Table"]:
        """`user` picks one user of the file, or names the user if the file does not."""
        from ebmc_cli.ingest import read_ratings

        _check(top, level)
        require(
            self._fitted.predictor.takes_new_users,
            f"A model by {self.method} cannot take new users. Fit with the default method.",
        )
        reporter, read = reporting.active.get(), read or ReadOptions()
        new = read_ratings(source, read, self._resources, reporter, user or "new")
        return self._tables().for_new_users(new, user, top, self._item_index(item), level, reporter)


def fit(
    ratings: object,
    *,
    method: str = "auto",
    max_iter: int | None = None,
    seed: int = 0,
    sigma2_init: float | None = None,
    tol_loglik: float | None = None,
    tol_change: float | None = None,
    noise: str | None = None,
    read: ReadOptions | None = None,
    item_names: PathLike | None = None,
    warm_start: Model | None = None,
    threads: int | None = None,
    memory_limit: int | str | None = None,
    temp_dir: PathLike | None = None,
    scheduler: str | None = None,
    checkpoint: PathLike | None = None,
    checkpoint_every: float = 5.0,
    resume: bool = False,
) -> Model:
    """Fit a path or several, an Arrow table, a data frame, a sparse matrix or an array with NaN.

    The keywords are the options of `ebmc fit`. A `checkpoint` file is kept while the fit runs,
    and is the caller's to remove once the model is safe.
    """
    from ebmc_cli import fitting
    from ebmc_cli.ingest import read_ratings
    from ebmc_cli.methods.checkpoint import Checkpoint
    from ebmc_cli.reading.sources import read_item_names

    settings = Settings(method, max_iter, seed, sigma2_init, tol_loglik, tol_change, noise)
    resources = Resources(threads, memory_limit, temp_dir, scheduler)
    reporter, read = reporting.active.get(), read or ReadOptions()
    require(checkpoint_every >= 0, "--checkpoint-every must be 0 seconds or more.")
    require(
        not resume or (checkpoint is not None and os.path.exists(checkpoint)),
        f"There is no checkpoint to resume from at {checkpoint}. Leave out --resume.",
    )
    require(
        warm_start is None or isinstance(warm_start, Model),
        "warm_start takes a Model. Open a model directory with load().",
    )
    titles = item_names and read_item_names(item_names, reporter, read.encoding)
    matrix = read_ratings(ratings, read, resources, reporter)
    names = fitting.match_names(titles, matrix, reporter) if titles else None
    saver = checkpoint and Checkpoint(Path(checkpoint), matrix, settings, checkpoint_every, resume)
    earlier = warm_start._fitted if warm_start else None
    fitted = fitting.fit_ratings(matrix, settings, resources, reporter, saver or None, earlier)
    return Model(replace(fitted, item_names=names, source=_source_name(ratings)), resources)


def load(
    path: PathLike,
    *,
    threads: int | None = None,
    memory_limit: int | str | None = None,
    temp_dir: PathLike | None = None,
) -> Model:
    """Open a model directory. Its own ratings stay on disk, whatever the memory limit."""
    return Model(loading.load(path), Resources(threads, memory_limit, temp_dir))


def _check(top: int | None, level: float = 0.9) -> None:
    require(top is None or top >= 1, "--top must be at least 1.")
    require_level(level)


def _joined(tables: Iterator["pa.Table"]) -> "pa.Table":
    import pyarrow as pa

    return pa.concat_tables(tables)


def _source_name(source: object) -> str:
    sources = source if isinstance(source, Sequence) and not isinstance(source, str) else [source]
    return ", ".join(
        Path(one).name if isinstance(one, str | os.PathLike) else type(one).__name__
        for one in sources
    )
