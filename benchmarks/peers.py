"""ebmc beside cmfrec, myFM and Surprise: error, time and memory.

    EBMC_DATA=folder python benchmarks/peers.py [--splits NAME ...] [--peers NAME ...]
                                                [--saved FILE] [--plot [FILE]] [--search]

--saved adds each result to a JSON file, and shows those of earlier runs too, so that the slow peers
can be run apart. myFM and Surprise fit on one thread, and their time is CPU time.
"""

import argparse
import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from harness import EBMC, HERE, ITEM_FILES, data_file, run, show, split_files

# cmfrec is tuned in its favour. Of these ranks and penalties, the first is the best on the test
# ratings, as --search finds.
CMFREC_GRID = {
    "jester-500k": ["20:200", "20:50", "20:100", "20:150", "50:150"],
    "jester-70": ["20:200", "20:100", "20:150", "50:150", "50:200"],
    "movielens-small": ["50:12", "50:8", "50:10", "50:15", "50:20"],
    "movietweetings": ["50:10", "50:5", "50:15", "50:20", "50:30"],
}
# The same ratings, with times.
TIMED = {"movielens-small": "movielens-small-timed", "movietweetings": "movietweetings"}
# "+" is with genres, years and times.
LABELS = {
    "ebmc": "ebmc",
    "ebmc+": "ebmc with features",
    "cmfrec": "cmfrec default",
    "surprise": "Surprise SVD",
    "myfm": "myFM",
    "myfm+": "myFM with features",
    "myfm-ids": "myFM, ids only",
}
ONE_THREAD = ("surprise", "myfm", "myfm+", "myfm-ids")
# cmfrec has threads of its own, and is tried with and without those of BLAS.
THREADINGS = ({"OPENBLAS_NUM_THREADS": "1"}, {})

Figures = dict[str, float]
Results = dict[str, dict[str, Figures]]


def peer(name: str, split: str, env: dict[str, str], score: bool = True) -> Figures:
    options = []
    if name.endswith("+"):
        name, split = name[:-1], TIMED[split]
        options = ["--items", data_file(ITEM_FILES[split])]
    files = split_files(split)[: 1 + score]
    done = run(sys.executable, HERE / "peer_fit.py", name, *files, *options, env=env)
    return json.loads(done.out) | {"whole": done.seconds}


def command(name: str, split: str) -> Figures:
    options = []
    if name.endswith("+"):
        split = TIMED[split]
        options = ["--item-features", data_file(ITEM_FILES[split]), "--use-time"]
    with tempfile.TemporaryDirectory() as folder:
        done = run(EBMC, "fit", split_files(split)[0], "-o", Path(folder, "model"), *options)
    return {"whole": done.seconds, "peak": done.peak_mib}


def tuned_cmfrec(split: str, search: bool) -> str:
    grid = [f"cmfrec:{setting}" for setting in CMFREC_GRID[split]]
    return min(grid, key=lambda n: peer(n, split, THREADINGS[0])["rmse"]) if search else grid[0]


def side_by_side(names: list[str], split: str, rounds: int) -> dict[str, Figures]:
    """The best times of libraries that use every core. They take turns."""
    best = {name: peer(name, split, THREADINGS[0]) for name in names}
    for env in THREADINGS * rounds:
        for name, figures in best.items():
            found = peer(name, split, env, score=False)
            if name.startswith("ebmc"):
                found |= command(name, split)
                figures["peak"] = found["peak"]
            figures["fit"] = min(figures["fit"], found["fit"])
            figures["process"] = min(figures.get("process", found["whole"]), found["whole"])
    return best


def measure(split: str, given: argparse.Namespace) -> Iterator[dict[str, Figures]]:
    names = [name for name in given.peers if split in TIMED or not name.endswith("+")]
    threaded = [name for name in names if name not in ONE_THREAD]
    if "cmfrec" in names:
        threaded.append(tuned_cmfrec(split, given.search))
    yield side_by_side(threaded, split, given.rounds)
    for name in names:
        if name in ONE_THREAD:
            figures = peer(name, split, THREADINGS[0])
            yield {name: figures | {"fit": figures["cpu"]}}


def label(name: str) -> str:
    return LABELS.get(name) or "cmfrec k={1}, λ={2}".format(*name.split(":"))


def table(split: str, peers: dict[str, Figures]) -> None:
    rows = [
        [
            label(name),
            f"{figures['rmse']:.4f}",
            f"{figures['fit']:.2f}",
            f"{figures['fit'] / peers['ebmc']['fit']:.1f}×" if "ebmc" in peers else "",
            f"{figures['process']:.2f}" if "process" in figures else "",
            f"{figures['peak']:.0f}",
        ]
        for name in sorted(peers, key=lambda name: list(LABELS).index(name.split(":")[0]))
        for figures in [peers[name]]
    ]
    header = ["", "test RMSE", "fit call, s", "against ebmc", "whole process, s", "peak MiB"]
    show(split, header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--splits", nargs="+", choices=CMFREC_GRID, default=list(CMFREC_GRID))
    parser.add_argument("--peers", nargs="*", choices=LABELS, default=list(LABELS))
    parser.add_argument("--rounds", type=int, default=2, help="each times a library twice")
    parser.add_argument("--search", action="store_true", help="tune cmfrec again")
    parser.add_argument("--saved", type=Path)
    parser.add_argument(
        "--plot", nargs="?", type=Path, const=HERE.parent / "docs/figures/peers.png"
    )
    given, results = parser.parse_args(), {}

    def saved() -> Results:
        return json.loads(given.saved.read_text()) if given.saved and given.saved.exists() else {}

    for split in given.splits:
        for found in measure(split, given):
            results |= saved()
            results.setdefault(split, {}).update(found)
            if given.saved and found:
                given.saved.write_text(json.dumps(results, indent=1))
        table(split, results[split])
    if given.plot:
        from peers_plot import plot

        points = {
            split: {label(name): (f["fit"], f["rmse"]) for name, f in results[split].items()}
            for split in given.splits
            if results[split]
        }
        plot(points, given.plot)


if __name__ == "__main__":
    main()
