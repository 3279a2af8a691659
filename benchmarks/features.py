"""What item features and times gain, and what they cost when they are noise.

EBMC_DATA=folder python benchmarks/features.py [--splits NAME ...] [--parts gains shuffled new]
"""

import argparse
from typing import NamedTuple

import numpy as np
import pandas as pd
from harness import ITEM_FILES, data_file, show, split_files

import ebmc_cli

NEW_ITEMS_SHARE = 0.1


class Split(NamedTuple):
    train: pd.DataFrame
    test: pd.DataFrame
    items: pd.DataFrame


def read(name: str) -> Split:
    train, test = map(pd.read_parquet, split_files(name))
    return Split(train, test, pd.read_csv(data_file(ITEM_FILES[name]), dtype={0: train.item.dtype}))


def cell(score, against=None) -> str:
    change = f" ({score.rmse / against.rmse - 1:+.2%})" if against else ""
    return f"{score.rmse:.4f}{change}, {score.coverage_90:.1%}"


def shuffled(frame: pd.DataFrame, column: str) -> pd.DataFrame:
    order = np.random.default_rng(0).permutation(len(frame))
    return frame.assign(**{column: frame[column].array[order]})


def gains(split: Split, plain) -> list[str]:
    options = {"test": split.test, "item_features": split.items}
    scores = (
        ebmc_cli.evaluate(split.train, **options, **more) for more in ({}, {"use_time": True})
    )
    return [cell(plain), *(cell(score, plain) for score in scores)]


def noise(split: Split, plain) -> list[str]:
    """Each item gets another's features, or each rating another's time."""
    items = shuffled(split.items, split.items.columns[0])
    train, test = (shuffled(part, "timestamp") for part in (split.train, split.test))
    scores = (
        ebmc_cli.evaluate(split.train, test=split.test, item_features=items),
        ebmc_cli.evaluate(train, test=test, use_time=True),
    )
    return [cell(plain), *(cell(score, plain) for score in scores)]


def new_items(split: Split, _) -> list[str]:
    ratings = pd.concat([split.train, split.test], ignore_index=True)
    ids = np.sort(ratings.item.unique())
    new = np.random.default_rng(0).choice(ids, int(NEW_ITEMS_SHARE * len(ids)), replace=False)
    held = ratings.item.isin(new)
    without, with_features = (
        ebmc_cli.evaluate(ratings[~held], test=ratings[held], **options)
        for options in ({}, {"item_features": split.items})
    )
    return [f"{held.sum():,}", cell(without), cell(with_features, without)]


PARTS = {
    "gains": (gains, "Features and time", ["no options", "with the items file", "and time"]),
    "shuffled": (noise, "Shuffled", ["no options", "shuffled features", "shuffled times"]),
    "new": (new_items, "Items held out whole", ["ratings", "no options", "with the items file"]),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--splits", nargs="+", choices=ITEM_FILES, default=list(ITEM_FILES))
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    given = parser.parse_args()
    splits = {name: read(name) for name in given.splits}
    plain = {name: ebmc_cli.evaluate(s.train, test=s.test) for name, s in splits.items()}
    for measure, title, header in map(PARTS.get, given.parts):
        rows = [[name, *measure(split, plain[name])] for name, split in splits.items()]
        show(f"{title}: test RMSE, and coverage of the 90% interval", ["", *header], rows)


if __name__ == "__main__":
    main()
