"""Read a ratings file and fit one library, as its user would. Prints the figures as JSON.

python benchmarks/peer_fit.py NAME TRAIN [TEST]
"""

import json
import os
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

# Each prepares its input, and returns the fit call, which returns a function from pairs to ratings.
Predict = Callable[[pd.DataFrame], np.ndarray]
Fit = Callable[[], Predict]


def ebmc(train: pd.DataFrame) -> Fit:
    import ebmc_cli
    import ebmc_cli.fitting

    def fit() -> Predict:
        model = ebmc_cli.fit(train)
        return lambda test: model.predict_pairs(test)["prediction"].to_numpy()

    return fit


def cmfrec(train: pd.DataFrame, **settings: Any) -> Fit:
    from cmfrec import CMF

    named = train.set_axis(["UserId", "ItemId", "Rating"], axis=1)

    def fit() -> Predict:
        model = CMF(verbose=False, nthreads=-1, **settings).fit(named)
        return lambda test: model.predict(test.user.to_numpy(), test.item.to_numpy())

    return fit


def myfm(train: pd.DataFrame) -> Fit:
    from myfm import MyFMRegressor
    from scipy import sparse

    users, items = pd.Index(train.user.unique()), pd.Index(train.item.unique())
    groups = [len(users) + 1, len(items) + 1]  # the first of each is for an unknown id

    def one_hot(pairs: pd.DataFrame) -> sparse.csr_matrix:
        codes = np.c_[users.get_indexer(pairs.user), items.get_indexer(pairs.item) + groups[0]] + 1
        parts = np.ones(codes.size), codes.ravel(), 2 * np.arange(len(pairs) + 1)
        return sparse.csr_matrix(parts, shape=(len(pairs), sum(groups)))

    features, ratings = one_hot(train), train.rating.to_numpy()

    def fit() -> Predict:
        model = MyFMRegressor(rank=16).fit(features, ratings, n_iter=200, group_shapes=groups)
        return lambda test: model.predict(one_hot(test), n_workers=os.cpu_count())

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


def prepare(name: str) -> Callable[[pd.DataFrame], Fit]:
    """A library's name, or cmfrec:K:LAMBDA for 15 iterations at that rank and penalty."""
    library, *settings = name.split(":")
    if settings:
        return partial(cmfrec, k=int(settings[0]), lambda_=float(settings[1]), niter=15)
    return {"ebmc": ebmc, "cmfrec": cmfrec, "myfm": myfm, "surprise": surprise}[library]


def main() -> None:
    name, train_path, *test_path = sys.argv[1:]
    train = pd.read_parquet(train_path)
    fit = prepare(name)(train)
    began = time.perf_counter()
    predict = fit()
    figures = {"fit": time.perf_counter() - began}
    if test_path:
        import resource

        figures["peak"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        test = pd.read_parquet(test_path[0])
        began = time.perf_counter()
        found = np.nan_to_num(predict(test), nan=train.rating.mean())
        figures["predict"] = time.perf_counter() - began
        errors = found.clip(train.rating.min(), train.rating.max()) - test.rating
        figures["rmse"] = float(np.sqrt(np.mean(errors**2)))
    print(json.dumps(figures))


if __name__ == "__main__":
    main()
