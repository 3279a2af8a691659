"""What the benchmark scripts share: running a process, timing a call, and printing a table."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).resolve().parent
EBMC = Path(sys.executable).with_name("ebmc")
# The splits that have times, and the file of each one's genres and years.
ITEM_FILES = {
    "movielens-small-timed": "movielens-small-items.csv",
    "movielens-small-latest": "movielens-small-items.csv",
    "movietweetings": "movietweetings-items.csv",
}


class Run(NamedTuple):
    seconds: float
    peak_mib: float
    out: str
    cpu_seconds: float

    def cost(self) -> str:
        return f"{self.seconds:.1f} s, {self.peak_mib:,.0f} MiB"


def data_file(name: str) -> Path:
    path = Path(os.environ.get("EBMC_DATA", "")).resolve() / name
    if not path.is_file():
        sys.exit(f"Set EBMC_DATA to the folder that holds {name}.")
    return path


def split_files(split: str) -> tuple[Path, Path]:
    return data_file(f"{split}-train.parquet"), data_file(f"{split}-test.parquet")


def peak_mib(usage: resource.struct_rusage | None = None) -> float:
    """Peak resident size, by default of this process so far."""
    usage = usage or resource.getrusage(resource.RUSAGE_SELF)
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 1024)


def run(*words: object, env: Mapping[str, str] | None = None) -> Run:
    """A whole process. Its peak memory is never below the caller's, so keep the caller small."""
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as errors:
        command, began = list(map(str, words)), time.perf_counter()
        child = subprocess.Popen(
            command, stdout=out, stderr=errors, env={**os.environ, **(env or {})}
        )
        _, status, usage = os.wait4(child.pid, 0)
        seconds, child.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(status)
        out.seek(0)
        errors.seek(0)
        if child.returncode:
            sys.exit(f"{' '.join(command)} failed:\n{errors.read()[-2000:]}")
        return Run(seconds, peak_mib(usage), out.read(), usage.ru_utime + usage.ru_stime)


class Shape(NamedTuple):
    """The arguments of generated.py."""

    users: int
    items: int
    ratings: int
    rank: int = 10
    even: bool = False

    def __str__(self) -> str:
        return f"{self.users:,} × {self.items:,}, {self.ratings:,} ratings"

    def file(self, folder: Path) -> Path:
        """Generated, unless the folder has it from an earlier run."""
        path = folder / ("-".join(map(str, self[:4])) + "-even" * self.even + ".parquet")
        if not path.exists():
            folder.mkdir(parents=True, exist_ok=True)
            partial = path.with_suffix(".partial")
            run(sys.executable, HERE / "generated.py", partial, *self[:4], *["--even"] * self.even)
            partial.rename(path)
        return path


def fastest(calls: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Each call's best time. The calls take turns, so that a noisy spell hits them all."""
    best = dict.fromkeys(calls, float("inf"))
    for _ in range(rounds):
        for name, call in calls.items():
            began = time.perf_counter()
            call()
            best[name] = min(best[name], time.perf_counter() - began)
    return best


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def show(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"### {title}\n\n{markdown(header, rows)}\n", flush=True)
