"""The same map and reduce on Dask distributed. Shards stay on the workers between iterations."""

import pickle
import pkgutil
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_limits

from ebmc_cli.engine.executor import Executor, P, Sums, Task
from ebmc_cli.errors import EbmcError
from ebmc_cli.ratings.matrix import Ratings
from ebmc_cli.reporting import Reporter
from ebmc_cli.version import __version__

if TYPE_CHECKING:
    from distributed import Future

CONNECT_SECONDS, WORKER_SECONDS, POLL_SECONDS = 5, 20, 2
MOST_LOSSES = 5  # in a row, with no shard finished in between
_VERSION = "ebmc_cli:__version__"


class Parcel:
    """Travels as one pickle. Dask would unpack tuples, and hand out read-only, unaligned arrays."""

    def __init__(self, content: Any) -> None:
        self.content = content

    def __getstate__(self) -> bytes:
        return pickle.dumps(self.content, protocol=4)

    def __setstate__(self, state: bytes) -> None:
        self.content = pickle.loads(state)


class DaskExecutor(Executor):
    def __init__(self, ratings: Ratings, address: str, threads: int, reporter: Reporter) -> None:
        try:
            import distributed
        except ImportError as error:
            raise EbmcError(
                "--scheduler needs Dask. Install ebmc with its cluster extra: "
                'pip install ".[cluster]" in the ebmc checkout.'
            ) from error
        super().__init__(ratings)
        self.threads, self._reporter, self._address = threads, reporter, address
        self._homes: dict[int, tuple[str, Future]] = {}
        self._checked: set[str] = set()
        self._losses = (CancelledError, OSError, distributed.KilledWorker)
        try:
            self._client = distributed.Client(
                address, timeout=CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise EbmcError(
                f"Cannot reach a Dask scheduler at {address}. Start one with `dask scheduler`, "
                "and give the address that it prints, such as tcp://HOST:8786."
            ) from error
        try:
            self._require_package(scheduler=True)
            workers = self._place()
        except BaseException:
            self.close()
            raise
        reporter.note(f"Running {len(self.shards)} shards on {len(workers)} workers at {address}.")

    def map(self, task: Task[P], parameters: P) -> Iterator[Sums]:
        done = losses = 0
        while done < len(self.shards):
            try:
                for sums in self._attempt(task, parameters, done):
                    done, losses = done + 1, 0
                    yield sums
            except self._losses as error:
                losses += 1
                if losses > MOST_LOSSES or self._client.status != "running":
                    raise EbmcError(
                        f"Lost the cluster at {self._address}. See its logs, start it again, and "
                        "continue with --resume."
                    ) from error

    def close(self) -> None:
        with suppress(OSError):
            self._client.close(timeout=CONNECT_SECONDS)

    def _attempt(self, task: Task[P], parameters: P, first: int) -> Iterator[Sums]:
        # Only a few shards run ahead, since their sums wait in the workers' memory.
        ahead = 2 * sum(self._place().values())
        (work,) = self._client.scatter(
            [Parcel((task, parameters))], hash=False, timeout=WORKER_SECONDS
        )
        running: dict[int, Future] = {}
        for wanted in range(first, len(self.shards)):
            for shard in range(wanted + len(running), min(wanted + ahead, len(self.shards))):
                worker, blocks = self._homes[shard]
                running[shard] = self._client.submit(_run, work, blocks, workers=worker, pure=False)
            yield self._wait(running.pop(wanted), self._homes[wanted][0])

    def _wait(self, future: "Future", worker: str) -> Sums:
        while True:
            try:
                return future.result(timeout=POLL_SECONDS).content
            except TimeoutError:
                if worker not in self._client.nthreads():
                    raise

    def _place(self) -> dict[str, int]:
        """Send each shard that has no living worker to the least loaded. Gives workers' threads."""
        workers = self._client.nthreads() or self._await_workers()
        if set(workers) - self._checked:
            self._require_package(scheduler=False)
            self._checked |= set(workers)
        alive = {
            shard: (worker, blocks)
            for shard, (worker, blocks) in self._homes.items()
            if worker in workers and blocks.status == "finished"
        }
        if len(alive) < len(self._homes):
            self._reporter.note("A worker was lost. Its ratings go to the others.")
        self._homes = alive
        for shard in sorted(set(range(len(self.shards))) - set(alive)):
            homes = [worker for worker, _ in self._homes.values()]
            worker = min(sorted(workers), key=lambda w: homes.count(w) / workers[w])
            parcel = Parcel([self.ratings.block(*span) for span in self.shards[shard]])
            sent = self._client.scatter([parcel], [worker], hash=False, timeout=WORKER_SECONDS)
            self._homes[shard] = worker, sent[0]
        return workers

    def _await_workers(self) -> dict[str, int]:
        self._reporter.note(f"Waiting up to {WORKER_SECONDS} s for a worker.")
        try:
            self._client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError as error:
            raise EbmcError(
                f"The scheduler has no workers. Start some with `dask worker {self._address}`."
            ) from error
        return self._client.nthreads()

    def _require_package(self, scheduler: bool) -> None:
        """Asks through the standard library, which answers even where ebmc is missing."""
        if scheduler:
            try:
                found = {
                    "The scheduler": self._client.run_on_scheduler(pkgutil.resolve_name, _VERSION)
                }
            except ImportError as error:
                found = {"The scheduler": error}
        else:
            answers = self._client.run(pkgutil.resolve_name, _VERSION, on_error="return")
            found = {f"The worker at {worker}": answer for worker, answer in answers.items()}
        for name, answer in found.items():
            if answer != __version__ and not isinstance(answer, OSError):
                has = f"has ebmc {answer}" if isinstance(answer, str) else "does not have ebmc"
                raise EbmcError(f"{name} {has}. Install ebmc {__version__} there, and restart it.")


@cache
def _hold_blas_to_one_thread() -> None:
    threadpool_limits(1, "blas")


def _run(work: Parcel, blocks: Parcel) -> Parcel:
    _hold_blas_to_one_thread()
    task, parameters = work.content
    return Parcel(task(blocks.content, parameters))
