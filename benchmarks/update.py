"""`ebmc update` against a fresh fit: the cost on large files, and the drift over many updates.

    EBMC_DATA=folder python benchmarks/update.py [wide] [tall] [drift] [--keep FOLDER]
                                                 [--predictions auto none] [--shrink N]
                                                 [--updates N]

--keep holds the generated files between runs.
"""

import argparse
import multiprocessing
import tempfile
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from harness import EBMC, Shape, run, show, split_files

SHAPES = {"wide": Shape(70_000, 10_000, 10**7), "tall": Shape(500_000, 100, 10**7, even=True)}
ADDED = TESTED = 0.01
FIRST_SHARE, UPDATES, WARM_STARTS = 0.85, 30, 5


def apart(call: Callable, *arguments: object):
    """In another process, to keep this one small: its size would count in each command's peak."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(call, *arguments).result()


def cut(source: Path, count: int, files: list[Path]) -> None:
    """The generated order is random, so each slice is a random sample."""
    import pyarrow.parquet as pq

    table, added = pq.read_table(source), round(ADDED * count)
    parts = table[:count], table[count : count + added], table[count + added :]
    for path, part in zip(files, parts, strict=True):
        pq.write_table(part, path, use_dictionary=["item"])


def score(model, test) -> tuple[float, float]:
    """RMSE, and the share inside the 90% interval."""
    warnings.filterwarnings("ignore", ".* that the model does not know")
    found, truth = model.predict_pairs(test[["user", "item"]]).to_pandas(), test.rating.to_numpy()
    inside = (found.lower <= truth) & (truth <= found.upper)
    return ((found.prediction - truth) ** 2).mean() ** 0.5, inside.mean()


def errors(models: list[Path], test: Path) -> list[float]:
    import pandas as pd

    import ebmc_cli

    return [score(ebmc_cli.load(model), pd.read_parquet(test))[0] for model in models]


def inputs(shape: Shape, folder: Path) -> list[Path]:
    """The earlier ratings, today's, and some to test on."""
    source = shape._replace(ratings=round(shape.ratings * (1 + ADDED + TESTED))).file(folder)
    files = [folder / f"{source.stem}-{part}.parquet" for part in ("earlier", "today", "test")]
    if not files[-1].exists():
        apart(cut, source, shape.ratings, files)
    return files


def cost(shape: Shape, given: argparse.Namespace, scratch: Path) -> Iterator[list[str]]:
    earlier, today, test = inputs(shape, given.keep or scratch)
    models = stale, updated, fresh = [scratch / m for m in ("stale", "updated", "fresh")]
    run(EBMC, "fit", earlier, "-o", stale, "--predictions", "none")
    for predictions in given.predictions:
        option = "--predictions", predictions
        update = run(EBMC, "update", today, "-m", stale, "-o", updated, *option)
        fit = run(EBMC, "fit", earlier, today, "-o", fresh, *option)
        yield [
            str(shape),
            predictions,
            update.cost(),
            fit.cost(),
            f"{update.seconds / fit.seconds:.2f}",
            *(f"{rmse:.4f}" for rmse in apart(errors, models, test)),
        ]


def drift(updates: int) -> None:
    import numpy as np
    import pandas as pd

    import ebmc_cli

    train, test = map(pd.read_parquet, split_files("movielens-small"))
    order = np.random.default_rng(0).permutation(len(train))
    first, later = np.split(order, [int(FIRST_SHARE * len(train))])
    model = ebmc_cli.fit(train.iloc[first])
    scores = {f"a fit of {FIRST_SHARE:.0%}": score(model, test)}
    for day in np.array_split(later, updates):
        model = model.update(train.iloc[day])
    scores[f"then the rest in {updates} updates"] = score(model, test)
    model = ebmc_cli.fit(train)
    scores["a fresh fit of all"] = score(model, test)
    for count in range(1, WARM_STARTS + 1):
        model = ebmc_cli.fit(train, warm_start=model)
        scores[f"then warm start {count}"] = score(model, test)
    rows = [[name, f"{rmse:.4f}", f"{inside:.1%}"] for name, (rmse, inside) in scores.items()]
    show("movielens-small", ["", "test RMSE", "inside the 90% interval"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=[*SHAPES, "drift"])
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--predictions", nargs="+", default=["auto", "none"])
    parser.add_argument("--shrink", type=int, default=1, help="divides the users and ratings")
    parser.add_argument("--updates", type=int, default=UPDATES)
    given, rows = parser.parse_args(), []
    if unknown := set(given.parts) - {*SHAPES, "drift"}:
        parser.error(f"no such part: {', '.join(unknown)}")
    for users, items, ratings, *rest in filter(None, map(SHAPES.get, given.parts)):
        shape = Shape(users // given.shrink, items, ratings // given.shrink, *rest)
        with tempfile.TemporaryDirectory() as scratch:
            rows += cost(shape, given, Path(scratch))
    if rows:
        header = ["", "--predictions", "update", "fresh fit", "ratio"]
        show(f"Adding {ADDED:.0%}", [*header, "RMSE before", "updated", "fresh"], rows)
    if "drift" in given.parts:
        drift(given.updates)


if __name__ == "__main__":
    main()
