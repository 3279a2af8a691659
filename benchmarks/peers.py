"""ebmc's default beside cmfrec, myFM and Surprise: error, time and memory, in one run.

EBMC_DATA=folder python benchmarks/peers.py [--splits NAME ...] [--without myfm ...]
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

from harness import EBMC, HERE, data_file, fastest, run, show

# cmfrec is tuned in its favour: it gets the best of these on the test ratings.
CMFREC_GRID = {
    "jester-500k": ["20:50", "20:100", "20:150", "20:200", "50:150"],
    "jester-70": ["20:100", "20:150", "20:200", "50:150", "50:200"],
    "movielens-small": ["50:8", "50:10", "50:12", "50:15", "50:20"],
}
# cmfrec has threads of its own, and is tried with and without those of BLAS.
THREADINGS = ({"OPENBLAS_NUM_THREADS": "1"}, {})
ROUNDS = 3

Figures = dict[str, float]


def peer(name: str, split: str, env: dict[str, str], score: bool = True) -> Figures:
    files = [data_file(f"{split}-{part}.parquet") for part in ("train", "test")[: 1 + score]]
    return json.loads(run(sys.executable, HERE / "peer_fit.py", name, *files, env=env).out)


def measure(split: str, without: list[str]) -> dict[str, Figures]:
    grid = [f"cmfrec:{setting}" for setting in CMFREC_GRID[split]]
    tuned = min(grid, key=lambda name: peer(name, split, THREADINGS[0])["rmse"])
    quick = {name: peer(name, split, THREADINGS[0]) for name in ("ebmc", "cmfrec", tuned)}
    best_threading = {}
    for env in THREADINGS * ROUNDS:
        for name, figures in quick.items():
            if (seconds := peer(name, split, env, score=False)["fit"]) < figures["fit"]:
                figures["fit"], best_threading[name] = seconds, env
    train = data_file(f"{split}-train.parquet")
    with tempfile.TemporaryDirectory() as folder:
        whole = {
            name: lambda name=name: peer(
                name, split, best_threading.get(name, THREADINGS[0]), False
            )
            for name in ("cmfrec", tuned)
        }
        whole["ebmc"] = lambda: run(EBMC, "fit", train, "-o", Path(folder, "model"))
        for name, seconds in fastest(whole, 2 * ROUNDS).items():
            quick[name]["whole"] = seconds
        quick["ebmc"]["peak"] = whole["ebmc"]().peak_mib
    return quick | {
        name: peer(name, split, {}) for name in ("surprise", "myfm") if name not in without
    }


def label(name: str) -> str:
    library, *settings = name.split(":")
    plain = {"myfm": "myFM", "surprise": "Surprise SVD", "cmfrec": "cmfrec default"}
    return "cmfrec k={}, λ={}".format(*settings) if settings else plain.get(library, library)


def plot(results: dict[str, dict[str, Figures]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4 * len(results), 3.8), layout="constrained")
    for axes, (split, peers) in zip(
        figure.subplots(1, len(results), squeeze=False)[0], results.items(), strict=True
    ):
        for marker, (name, figures) in zip("*sDo^", peers.items(), strict=False):
            size = 14 if name == "ebmc" else 7
            axes.plot(figures["fit"], figures["rmse"], marker, markersize=size, label=label(name))
        axes.set(title=split, xscale="log", xlabel="seconds in the fit call", ylabel="test RMSE")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.margins(0.12)
        axes.legend(fontsize=8)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--splits", nargs="+", choices=CMFREC_GRID, default=list(CMFREC_GRID))
    parser.add_argument("--without", nargs="+", choices=["myfm", "surprise"], default=[])
    options, results = parser.parse_args(), {}
    for split in options.splits:
        peers = results[split] = measure(split, options.without)
        rows = [
            [
                label(name),
                f"{figures['rmse']:.4f}",
                f"{figures['fit']:.2f}",
                f"{figures['fit'] / peers['ebmc']['fit']:.1f}×",
                f"{figures['whole']:.2f}" if "whole" in figures else "",
                f"{figures['peak']:.0f}",
            ]
            for name, figures in peers.items()
        ]
        show(
            split,
            ["", "test RMSE", "fit call, s", "against ebmc", "whole process, s", "peak MiB"],
            rows,
        )
    if len(results) == len(CMFREC_GRID) and not options.without:
        plot(results, HERE.parent / "docs/figures/peers.png")


if __name__ == "__main__":
    main()
