"""Read a ratings file and fit one library, as its user would. Prints the figures as JSON.

python benchmarks/peer_fit.py NAME TRAIN [TEST] [--items FILE] [--sweeps N]

NAME is ebmc, surprise, myfm, myfm-ids, cmfrec, or cmfrec:K:LAMBDA for 15 iterations at that rank
and penalty. Given --items, ebmc and myfm use its genres and years, and the times of the ratings.
"""

import argparse
import json
import os
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from harness import peak_mib

COLUMNS = ["user", "item", "rating"]

# Each prepares its input, and returns the fit call, which returns a function from pairs to ratings.
Predict = Callable[[pd.DataFrame], np.ndarray]
Fit = Callable[[], Predict]


def ebmc(train: pd.DataFrame, items: str | None = None) -> Fit:
    import ebmc_cli
    import ebmc_cli.api.fit  # These load on first use, which would count in the fit's time.
    import ebmc_cli.model.fitting

    options = {"item_features": items, "use_time": True} if items else {}

    def fit() -> Predict:
        model = ebmc_cli.fit(train, **options)
        return lambda test: model.predict_pairs(test)["prediction"].to_numpy()

    return fit


def cmfrec(train: pd.DataFrame, **settings: Any) -> Fit:
    # cmfrec loads scikit-learn if it finds it, which its own users need not wait for.
    sys.modules["sklearn"] = None
    from cmfrec import CMF

    named = train.set_axis(["UserId", "ItemId", "Rating"], axis=1)

    def fit() -> Predict:
        model = CMF(verbose=False, nthreads=-1, **settings).fit(named)
        return lambda test: model.predict(test.user.to_numpy(), test.item.to_numpy())

    return fit


def myfm(train: pd.DataFrame, sweeps: int, **design_options: Any) -> Fit:
    from myfm import MyFMRegressor
    from myfm_design import Design

    design = Design(train, **design_options)
    (table, blocks), ratings = design.of(train), train.rating.to_numpy(float)

    def fit() -> Predict:
        model = MyFMRegressor(rank=16).fit(
            table, ratings, blocks, n_iter=sweeps, group_shapes=design.groups
        )
        return lambda test: model.predict(*design.of(test), n_workers=os.cpu_count())

    return fit


def surprise(train: pd.DataFrame) -> Fit:
    from surprise import SVD, Dataset, Reader

    reader = Reader(rating_scale=(train.rating.min(), train.rating.max()))
    trainset = Dataset.load_from_df(train, reader).build_full_trainset()

    def fit() -> Predict:
        model = SVD(random_state=0).fit(trainset)
        return lambda test: np.array(
            [model.predict(*pair).est for pair in zip(test.user, test.item, strict=True)]
        )

    return fit


def prepare(name: str, items: str | None, sweeps: int) -> Callable[[pd.DataFrame], Fit]:
    match name.split(":"):
        case ["cmfrec", rank, penalty]:
            return partial(cmfrec, k=int(rank), lambda_=float(penalty), niter=15)
        case ["myfm"] | ["myfm-ids"]:
            return partial(myfm, sweeps=sweeps, items=items, who_rated_what=name == "myfm")
    return {"ebmc": partial(ebmc, items=items), "cmfrec": cmfrec, "surprise": surprise}[name]


def rmse(found: np.ndarray, train: pd.DataFrame, test: pd.DataFrame) -> float:
    """A missing prediction counts as the mean rating, and all are clipped to the scale."""
    found = np.nan_to_num(found, nan=train.rating.mean())
    errors = found.clip(train.rating.min(), train.rating.max()) - test.rating
    return float(np.sqrt(np.mean(errors**2)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("name")
    parser.add_argument("train")
    parser.add_argument("test", nargs="?")
    parser.add_argument("--items")
    parser.add_argument("--sweeps", type=int, default=200)
    given = parser.parse_args()
    columns = None if given.items else COLUMNS
    train = pd.read_parquet(given.train, columns=columns)
    fit = prepare(given.name, given.items, given.sweeps)(train)
    began, cpu = time.perf_counter(), time.process_time()
    predict = fit()
    figures = {"fit": time.perf_counter() - began, "cpu": time.process_time() - cpu}
    if given.test:
        figures["peak"] = peak_mib()
        test = pd.read_parquet(given.test, columns=columns)
        began = time.perf_counter()
        found = predict(test)
        figures["predict"] = time.perf_counter() - began
        figures["rmse"] = rmse(found, train, test)
    print(json.dumps(figures))


if __name__ == "__main__":
    main()
