"""Time and peak memory of `ebmc fit`, with no options, on large generated files.

    python benchmarks/scale.py [tall] [taller] [wide] [netflix] [cluster]
                               [--keep FOLDER] [--beside EXECUTABLE] [--fit-only]

It needs about 8 GB in the temporary folder, and as much memory to generate the files. --keep holds
them between runs. --beside times the fit of another `ebmc` too, such as an earlier version.
"""

import argparse
import csv
import json
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

from harness import EBMC, Shape, run, show

SHAPES = {
    "tall": Shape(500_000, 100, 10**7, even=True),
    "taller": Shape(5_000_000, 100, 10**8, even=True),
    "wide": Shape(100_000, 50_000, 10**7),
    "netflix": Shape(480_000, 17_770, 10**8),
}
CLUSTER_SHAPES = [
    Shape(5000, 100, 10**5, even=True),
    Shape(50_000, 100, 10**6, even=True),
    SHAPES["tall"],
]
LISTS = ("predict", "recommend")


def per_iteration(model: Path) -> float:
    with (model / "convergence.csv").open() as file:
        return statistics.median(float(row["seconds"]) for row in csv.DictReader(file))


def local(ebmc: Path, ratings: Path, lists: bool) -> list[str]:
    with tempfile.TemporaryDirectory() as scratch:
        model, listed = Path(scratch, "model"), Path(scratch, "top.parquet")
        fit = run(ebmc, "fit", ratings, "-o", model)
        about = json.loads((model / "model.json").read_text())
        options = "-m", model, "--all", "--top", 10, "-o", listed
        return [
            f"{about['method']}, rank {about['details']['rank']}, σ² {about['sigma2']:.3f}",
            f"{about['iterations']} × {per_iteration(model):.2f} s",
            fit.cost(),
            *(run(ebmc, command, *options).cost() if lists else "" for command in LISTS),
        ]


def cluster(folder: Path, kept: Path) -> None:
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
        for shape in CLUSTER_SHAPES:
            rows.append([str(shape)])
            for options in ((), ("--scheduler", address)):
                model = ("-o", folder / "model", "--predictions", "none")
                run(EBMC, "fit", shape.file(kept), *model, *options)
                rows[-1].append(f"{per_iteration(folder / 'model'):.3f}")
        show("Seconds per iteration", ["", "two threads", "two workers"], rows)
    finally:
        for process in processes:
            process.kill()
            process.wait()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=[*SHAPES, "cluster"])
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--beside", type=Path)
    parser.add_argument("--fit-only", action="store_true")
    given = parser.parse_args()
    if unknown := set(given.parts) - {*SHAPES, "cluster"}:
        parser.error(f"no such part: {', '.join(unknown)}")
    header = ["", "model", "iterations", "whole fit", *(f"{c} --all --top 10" for c in LISTS)]
    with tempfile.TemporaryDirectory() as scratch:
        kept = given.keep or Path(scratch)
        for shape in filter(None, map(SHAPES.get, given.parts)):
            rows = [["this ebmc", *local(EBMC, shape.file(kept), not given.fit_only)]]
            if given.beside:
                rows.append([str(given.beside), *local(given.beside, shape.file(kept), False)])
            show(str(shape), header, rows)
        if "cluster" in given.parts:
            cluster(Path(scratch), kept)


if __name__ == "__main__":
    main()
