"""Fit on one part of the ratings and score on the rest, for one method or for several."""

import re
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from ebmc_cli.engine.executor import Sums, add
from ebmc_cli.errors import EbmcError, require
from ebmc_cli.evaluation.baseline import fit_baseline
from ebmc_cli.evaluation.metrics import score, summarise
from ebmc_cli.fitting import fit_ratings
from ebmc_cli.ingest import workspace
from ebmc_cli.predictors.base import Predictor
from ebmc_cli.ratings import splits
from ebmc_cli.ratings.matrix import Ratings
from ebmc_cli.reporting import Reporter
from ebmc_cli.settings import Resources, Settings

DEFAULT_HOLDOUT = 0.2

Result = dict[str, Any]


@dataclass(frozen=True)
class Trial:
    """Ratings and one way to split them. With none given, a fifth is held out."""

    ratings: Ratings
    resources: Resources
    reporter: Reporter
    seed: int = 0
    holdout: float | None = None
    train_size: int | None = None
    folds: int | None = None
    test: Ratings | None = None
    level: float = 0.9

    def evaluate(self, settings: Settings) -> Result:
        def fit(train: Ratings) -> tuple[str, Predictor]:
            fitted = fit_ratings(train, settings, self.resources, self.reporter)
            return fitted.method, fitted.predictor

        return self._run(fit)

    def baseline(self) -> Result:
        return self._run(
            lambda train: ("baseline", fit_baseline(train, self.resources.thread_count))
        )

    def compare(self, all_settings: list[Settings], skipped: dict[str, str]) -> list[Result]:
        """A row per method, then the baseline. A method that fails says why in `error`."""
        baseline, rows = self.baseline(), []
        blank = dict.fromkeys(baseline) | {
            name: baseline[name] for name in ("n_train", "n_test", "n_cold")
        }
        for settings in all_settings:
            try:
                require(settings.method not in skipped, skipped.get(settings.method, ""))
                row = self.evaluate(settings)
                row |= {"method": settings.method, "ran": row["method"], "error": None}
            except EbmcError as error:
                row = blank | {"method": settings.method, "ran": None, "error": _cause(error)}
            rows.append(row)
        return [*rows, baseline | {"ran": "baseline", "error": None}]

    def _run(self, fit: Callable[[Ratings], tuple[str, Predictor]]) -> Result:
        """Over folds, errors are pooled; `n_train` and `fit_seconds` are an average fold's."""
        totals: Sums = {}
        methods, sizes, seconds = [], [], 0.0
        for train, test in self._splits():
            began = time.perf_counter()
            method, predictor = fit(train)
            seconds += time.perf_counter() - began
            methods.append(method)
            sizes.append(len(train))
            self.reporter.stage(f"Scoring {method}")
            add(totals, score(predictor, train, test, self.level, self.resources.thread_count))
        head = {
            "method": "/".join(dict.fromkeys(methods)),
            "n_train": round(sum(sizes) / len(sizes)),
        }
        tail = {"level": self.level, "fit_seconds": seconds / len(sizes), "folds": len(sizes)}
        return head | summarise(totals) | tail

    def _splits(self) -> Iterator[splits.Split]:
        space, total = workspace(self.resources), len(self.ratings)
        if self.test is not None:
            yield self.ratings, self.test
        elif self.folds is not None:
            yield from splits.folds(self.ratings, self.folds, self.seed, space)
        else:
            n_train = total - round((self.holdout or DEFAULT_HOLDOUT) * total)
            n_train = n_train if self.train_size is None else self.train_size
            yield splits.split(self.ratings, n_train, self.seed, space)


def _cause(error: EbmcError) -> str:
    """The message, less its advice to choose another method, which has no place in a comparison."""
    first, *rest = re.split(r"(?<=\.) ", str(error))
    return " ".join([first, *(part for part in rest if not re.search(r"--method\b", part))])


def disjoint(
    ratings: Ratings, test: Ratings, resources: Resources, reporter: Reporter
) -> splits.Split:
    """No cell on both sides. Shared cells leave the fit, unless that would leave it nothing."""
    train = splits.without(ratings, test, workspace(resources))
    if len(train) == 0:
        test = splits.without(test, ratings, workspace(resources))
        require(
            len(test) > 0, "Every rating is also in the --test file. Split them with --holdout."
        )
        reporter.warn(
            f"The --test file has every rated cell, so only its other {len(test):,} are scored."
        )
        return ratings, test
    if shared := len(ratings) - len(train):
        reporter.warn(
            f"{shared:,} test cells are also among the ratings, and are left out of the fit."
        )
    return train, test
