"""Top-10 lists from the whole catalogue: `recommend` beside tuned EASE, iALS and RP3beta.

    EBMC_DATA=folder python benchmarks/lists.py [--splits NAME ...] [--peers NAME ...] [--search]

Each runs in its own process. The peers are tuned in their favour: each gets the setting of its grid
that is best on the test ratings. BEST records those; --search finds them again.
"""

import argparse
import json
import sys
from itertools import product

from harness import HERE, run, show, split_files

LABELS = {
    "recommend": "ebmc recommend",
    "predict": "ebmc predict's order",
    "popular": "most liked",
    "ease": "EASE",
    "ease-dual": "EASE, solved over users",
    "ials": "iALS",
    "rp3beta": "RP3beta",
}
# Every combination is tried, on who rated what and on who liked what.
GRIDS = {
    "ease": {"reg": [50, 100, 200, 400, 800]},
    "ials": {"n_components": [48, 128], "alpha0": [0.1, 0.5], "reg": [0.003, 0.01]},
    "rp3beta": {"beta": [0, 0.3, 0.6], "top_k": [1000, None]},
}
BEST = {
    "movielens-small": {
        "ease": {"liked": True, "reg": 200},
        "ials": {"liked": True, "n_components": 128, "alpha0": 0.1, "reg": 0.01},
        "rp3beta": {"liked": True, "beta": 0.3, "top_k": 1000},
    },
    "movielens-small-latest": {
        "ease": {"liked": True, "reg": 200},
        "ials": {"liked": True, "n_components": 128, "alpha0": 0.1, "reg": 0.01},
        "rp3beta": {"liked": True, "beta": 0.3, "top_k": None},
    },
}
UNTUNED = {"recommend": {}, "predict": {}, "popular": {"liked": True}}
# With fewer users than items, EASE is also solved over users, which gives the same lists sooner.
FEW_USERS = ("movielens-small", "movielens-small-latest")

Settings = dict[str, float | None]


def measure(name: str, split: str, grid: list[Settings]) -> list[dict[str, float]]:
    words = HERE / "list_fit.py", name, *split_files(split), json.dumps(grid)
    return json.loads(run(sys.executable, *words).out)


def described(settings: Settings) -> str:
    return ", ".join(f"{key}={value}" for key, value in settings.items())


def search(name: str, split: str) -> Settings:
    axes = {"liked": [False, True], **GRIDS[name]}
    grid = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
    solver = "ease-dual" if name == "ease" and split in FEW_USERS else name
    scores = [figures["ndcg"] for figures in measure(solver, split, grid)]
    rows = [[described(tried), f"{ndcg:.4f}"] for tried, ndcg in zip(grid, scores, strict=True)]
    show(f"{split}: {LABELS[name]}", ["setting", "NDCG@10"], rows)
    return grid[scores.index(max(scores))]


def row(name: str, split: str, settings: Settings) -> list[str]:
    (figures,) = measure(name, split, [settings])
    return [
        LABELS[name],
        "" if name in UNTUNED else described(settings),
        *(f"{figures[key]:.4f}" for key in ("ndcg", "recall")),
        f"{figures['share']:.1%}",
        *(f"{figures[key]:.2f}" for key in ("fit", "list")),
        f"{figures['peak']:,.0f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--splits", nargs="+", default=list(BEST), help="others are searched")
    parser.add_argument("--peers", nargs="+", choices=LABELS, default=list(LABELS))
    parser.add_argument("--search", action="store_true")
    given = parser.parse_args()
    for split in given.splits:
        best, rows = UNTUNED | ({} if given.search else BEST.get(split, {})), []
        for name in given.peers:
            if name == "ease-dual" and split not in FEW_USERS:
                continue
            family = name.removesuffix("-dual")
            if family not in best:
                best[family] = search(family, split)
            rows.append(row(name, split, best[family]))
        header = ["", "setting", "NDCG@10", "recall@10", "items listed", "fit, s", "all lists, s"]
        show(split, [*header, "peak MiB"], rows)


if __name__ == "__main__":
    main()
