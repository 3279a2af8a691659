"""Fit and score the methods. A fit sees the training ratings only."""

import math
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from paper_experiments import JESTER_SIGMA2, Setting

import ebmc_cli
from ebmc_cli.evaluation.simulation import Simulation
from ebmc_cli.methods.settings import methods_taking

Errors = dict[str, float]


class Trial(NamedTuple):
    """One fit. One that failed has no errors."""

    seed: int
    errors: Errors
    seconds: float
    remark: str


class Point(NamedTuple):
    """Every method's trials at one setting, all on the same matrices."""

    part: str
    value: float | None
    trials: dict[str, list[Trial]]

    @property
    def repeats(self) -> int:
        return max(map(len, self.trials.values()))

    def mean(self, method: str, measure: str) -> float:
        """Over the fits that did not fail."""
        figures = [
            (trial.errors | {"seconds": trial.seconds})[measure]
            for trial in self.trials[method]
            if trial.errors
        ]
        return float(np.mean(figures)) if figures else math.nan


def simulated(
    setting: Setting, methods: Sequence[str], repeats: int, cap: float
) -> dict[str, list[Trial]]:
    """Seeds from 0, until there are `repeats` of them or the next would end past `cap` seconds."""
    trials: dict[str, list[Trial]] = {method: [] for method in methods}
    began = time.perf_counter()
    for seed in range(repeats):
        simulation = replace(setting.simulation, seed=seed)
        given = _dense(simulation, simulation.ratings())
        score = partial(_errors, _dense(simulation, simulation.truth()), np.isnan(given))
        for method in methods:
            trials[method].append(_trial(given, method, setting.sigma2_init, seed, score))
        if (time.perf_counter() - began) * (seed + 2) / (seed + 1) > cap:
            break
    return trials


def jester(train: Path, test: Path, methods: Sequence[str]) -> dict[str, list[Trial]]:
    ratings, held_out = pq.read_table(train), pq.read_table(test)

    def score(model: ebmc_cli.Model) -> Errors:
        actual = held_out["rating"].to_numpy()
        predicted = model.predict_pairs(held_out)["prediction"].to_numpy()
        return {"error": _relative(predicted, actual), "RMSE": _rms(predicted - actual)}

    return {method: [_trial(ratings, method, JESTER_SIGMA2, 0, score)] for method in methods}


def _trial(
    ratings: object,
    method: str,
    sigma2: float,
    seed: int,
    score: Callable[[ebmc_cli.Model], Errors],
) -> Trial:
    sigma2_init = sigma2 if method in methods_taking("sigma2_init") else None
    with warnings.catch_warnings():
        # The one warning that matters here, not converging, is read from the model.
        warnings.simplefilter("ignore", UserWarning)
        began = time.perf_counter()
        try:
            # The rivals use one thread, so every method gets one.
            model = ebmc_cli.fit(
                ratings, method=method, sigma2_init=sigma2_init, seed=seed, threads=1
            )
        except ebmc_cli.EbmcError as error:
            remark = "diverged" if "diverged" in str(error) else f"refused ({error})"
            return Trial(seed, {}, time.perf_counter() - began, remark)
        seconds = time.perf_counter() - began
        remark = "" if model.converged else f"stopped at {model.iterations:,} iterations"
        return Trial(seed, score(model), seconds, remark)


def _errors(truth: np.ndarray, unobserved: np.ndarray, model: ebmc_cli.Model) -> Errors:
    """A row or column with no rating is absent from the model, and is predicted as zero."""
    estimate = np.zeros_like(truth)
    estimate[np.ix_(np.array(model.users, int), np.array(model.items, int))] = model.complete()
    return {
        "error1": _relative(estimate, truth),
        "error2": _relative(estimate[unobserved], truth[unobserved]),
    }


def _dense(simulation: Simulation, tables: Iterable[pa.Table]) -> np.ndarray:
    matrix = np.full((simulation.users, simulation.items), np.nan)
    for table in tables:
        users, items, values = (column.to_numpy() for column in table.columns)
        matrix[users - 1, items - 1] = values
    return matrix


def _relative(estimate: np.ndarray, truth: np.ndarray) -> float:
    return _rms(estimate - truth) / _rms(truth)


def _rms(values: np.ndarray) -> float:
    return math.sqrt(np.mean(np.square(values)))
