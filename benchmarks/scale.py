"""Time and peak memory of `ebmc fit`, with no options, on large generated files.

    python benchmarks/scale.py [tall] [wide] [netflix] [cluster]

It needs about 8 GB in the temporary folder, and as much memory to generate the files.
"""

import csv
import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from harness import EBMC, HERE, run, show

# Users, items, ratings and rank.
SETS = {
    "tall": [(500_000, 100, 10**7, 10, "--even"), (5_000_000, 100, 10**8, 10, "--even")],
    "wide": [(100_000, 50_000, 10**7, 10)],
    "netflix": [(480_000, 17_770, 10**8, 10)],
}
CLUSTER_SETS = [
    (5000, 100, 10**5, 10, "--even"),
    (50_000, 100, 10**6, 10, "--even"),
    SETS["tall"][0],
]


def generate(folder: Path, shape: tuple) -> str:
    run(sys.executable, HERE / "generated.py", folder / "r.parquet", *shape)
    return "{:,} × {:,}, {:,} ratings".format(*shape)


def per_iteration(model: Path) -> float:
    with (model / "convergence.csv").open() as file:
        return statistics.median(float(row["seconds"]) for row in csv.DictReader(file))


def local(folder: Path, shape: tuple) -> list[str]:
    name, model = generate(folder, shape), folder / "model"
    fit = run(EBMC, "fit", folder / "r.parquet", "-o", model)
    about = json.loads((model / "model.json").read_text())
    top = run(EBMC, "predict", "-m", model, "--all", "--top", 10, "-o", folder / "top.parquet")
    return [
        name,
        f"{about['method']}, rank {about['details']['rank']}, σ² {about['sigma2']:.3f}",
        f"{about['iterations']} × {per_iteration(model):.2f} s",
        *(f"{done.seconds:.0f} s, {done.peak_mib:,.0f} MiB" for done in (fit, top)),
    ]


def cluster(folder: Path) -> None:
    """Two one-thread workers on this machine against two local threads: the cost of Dask itself."""
    dask, file = EBMC.with_name("dask"), folder / "scheduler.json"
    shared = ["--scheduler-file", file, "--host", "127.0.0.1", "--no-dashboard"]
    shared += ["--dashboard-address", "127.0.0.1:0"]
    roles = [["scheduler", "--port", "0"], *[["worker", "--nthreads", "1", "--no-nanny"]] * 2]
    processes = [
        subprocess.Popen([dask, *role, *shared], stderr=subprocess.DEVNULL) for role in roles
    ]
    try:
        time.sleep(10)
        address, rows = json.loads(file.read_text())["address"], []
        for shape in CLUSTER_SETS:
            rows.append([generate(folder, shape)])
            for options in ((), ("--scheduler", address)):
                model = ("-o", folder / "model", "--predictions", "none")
                run(EBMC, "fit", folder / "r.parquet", *model, *options)
                rows[-1].append(f"{per_iteration(folder / 'model'):.3f}")
        show("Seconds per iteration", ["", "two threads", "two workers"], rows)
    finally:
        for process in processes:
            process.kill()
            process.wait()


if __name__ == "__main__":
    wanted = sys.argv[1:] or [*SETS, "cluster"]
    with tempfile.TemporaryDirectory() as scratch:
        results = [local(Path(scratch), shape) for part in wanted for shape in SETS.get(part, [])]
        if results:
            show("Large files", ["", "model", "iterations", "whole fit", "top 10 for all"], results)
        if "cluster" in wanted:
            cluster(Path(scratch))
