"""From a source of ratings to a fitted model: the steps that fit, evaluate and compare share."""

import time
from contextlib import closing
from dataclasses import replace

from threadpoolctl import threadpool_limits

from ebmc_cli.choice.fit import fit_choice
from ebmc_cli.choice.model import Choice
from ebmc_cli.engine import kernel
from ebmc_cli.engine.executor import Executor, ThreadExecutor
from ebmc_cli.errors import option, require
from ebmc_cli.levels.fit import fit_levels
from ebmc_cli.methods import registry
from ebmc_cli.methods.base import Job, WarmStart
from ebmc_cli.methods.checkpoint import Checkpoint
from ebmc_cli.methods.independence import screened
from ebmc_cli.model.fitted import Fitted
from ebmc_cli.ratings.matrix import Ratings
from ebmc_cli.reporting import Reporter
from ebmc_cli.settings import Resources, Settings

DEFAULT_METHODS = ("full", "factor")
# The methods that can start from a model by each method.
WARM_STARTS = {"paper": ("paper",), "full": ("auto", "full"), "factor": ("auto", "factor")}


def match_names(titles: dict[str, str], ratings: Ratings, reporter: Reporter) -> list[str]:
    names = [titles.get(item, "") for item in ratings.items.labels()]
    require(
        any(names),
        f"{option('item_names')} has ids such as {next(iter(titles))!r}, and none is among the "
        f"items, such as {ratings.items.label(0)!r}.",
        "Give a file of the same ids with their titles.",
    )
    if nameless := names.count(""):
        reporter.note(f"{nameless:,} of {len(names):,} items have no name.")
    return names


def fit_ratings(
    ratings: Ratings,
    settings: Settings,
    resources: Resources,
    reporter: Reporter,
    checkpoint: Checkpoint | None = None,
    earlier: Fitted | None = None,
) -> Fitted:
    if not kernel.built:
        reporter.note(f"Using the NumPy kernel, which is many times slower. {kernel.HOW_TO_BUILD}")
    began, ratings = time.perf_counter(), ratings.keyed()
    warm_start = _warm_start(earlier, ratings, settings) if earlier else None
    with closing(_executor(ratings, resources, reporter)) as executor:
        job = Job(ratings, settings, executor, reporter, checkpoint, warm_start)
        method, fit = registry.run(job)
        fitted = Fitted(method, settings, fit, ratings, ratings.summary.item_counts, 0.0)
        if method in DEFAULT_METHODS:
            with threadpool_limits(1, "blas"):
                fitted = _later_stages(job, fitted)
    return replace(fitted, seconds=time.perf_counter() - began)


def _later_stages(job: Job, fitted: Fitted) -> Fitted:
    fit = screened(job, fitted.fit)
    choice = _choice(job.executor, job.reporter)
    return replace(
        fitted, fit=fit, choice=choice, levels=fit_levels(job, fit.judge or fit.predictor)
    )


def with_choice(fitted: Fitted, threads: int, reporter: Reporter) -> Fitted:
    """A model that can recommend, though it was fitted without a model of choice."""
    if fitted.choice:
        return fitted
    fitted.verify()
    with closing(ThreadExecutor(fitted.ratings.keyed(), threads)) as executor:
        return replace(fitted, choice=_choice(executor, reporter))


def _choice(executor: Executor, reporter: Reporter) -> Choice:
    reporter.stage("Learning what users choose")
    return fit_choice(executor)


def _executor(ratings: Ratings, resources: Resources, reporter: Reporter) -> Executor:
    if resources.scheduler is None:
        return ThreadExecutor(ratings, resources.thread_count)
    from ebmc_cli.engine.cluster import DaskExecutor

    return DaskExecutor(ratings, resources.scheduler, resources.thread_count, reporter)


def _warm_start(earlier: Fitted, ratings: Ratings, settings: Settings) -> WarmStart:
    afresh = f"leave out {option('warm_start')}"
    require(
        earlier.method in WARM_STARTS,
        f"{option('warm_start')} needs a model by paper, full or factor, not by {earlier.method}.",
        "Leave it out.",
    )
    require(
        settings.method in WARM_STARTS[earlier.method],
        f"The model to start from is by {earlier.method}.",
        f"Add {option('method', earlier.method)}, or {afresh}.",
    )
    earlier.verify()
    old_index = earlier.ratings.items.find_all(ratings.items.arrow())
    require(
        (old_index >= 0).mean() >= 0.5,
        "Most of these items are not in the model to start from.",
        f"To fit them afresh, {afresh}.",
    )
    return WarmStart(earlier.method, earlier.fit, old_index)
