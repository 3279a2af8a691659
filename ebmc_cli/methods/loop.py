"""The loop that every iterative method runs in: step, log, test, checkpoint."""

import time
from collections.abc import Callable
from typing import Generic, NamedTuple

from ebmc_cli.errors import option
from ebmc_cli.methods.base import History, Job
from ebmc_cli.methods.state import S
from ebmc_cli.reporting import Iteration


class Step(NamedTuple, Generic[S]):
    """The outcome of one iteration. `stop_reason` is set when the method has converged."""

    state: S
    log_likelihood: float | None
    sigma2: float | None
    relative_change: float | None
    stop_reason: str | None = None


def iterate(
    job: Job,
    kind: type[S],
    start: Callable[[], S],
    step: Callable[[S], Step[S]],
    default_max_iter: int,
) -> tuple[S, History]:
    """`step` must depend on its state and the job alone, so that a resumed fit ends the same."""
    max_iter = job.settings.max_iter or default_max_iter
    restored = job.checkpoint.restore(kind) if job.checkpoint else None
    state, log = restored or (start(), [])
    if restored:
        job.reporter.note(f"Resuming after iteration {len(log)}.")
    while len(log) < max_iter:
        began = time.perf_counter()
        state, log_likelihood, sigma2, change, stop_reason = step(state)
        seconds = time.perf_counter() - began
        log.append(Iteration(len(log) + 1, log_likelihood, sigma2, change, seconds))
        job.reporter.iteration(log[-1])
        if stop_reason:
            return state, History(log, True, stop_reason)
        if job.checkpoint:
            job.checkpoint.offer(state, log, job.reporter)
    job.reporter.warn(
        f"{job.settings.method} reached {option('max_iter', max_iter)} before converging. The "
        f"model is usable but may be less accurate: try {option('max_iter', 4 * max_iter)}."
    )
    return state, History(log, False, "max_iter")
