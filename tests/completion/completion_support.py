"""The generated tables that the tests of `complete` share, and ways to save and compare them."""

import csv

import numpy as np
import pandas as pd
from support import TABLES


def levels(rows=80, columns=5, seed=0, blank=0.15):
    """Answers from 1 to 5 that share one strong factor, with NaN for a blank."""
    generator = np.random.default_rng(seed)
    values = 3 + generator.normal(size=(rows, 1)) + 0.5 * generator.normal(size=(rows, columns))
    return np.where(generator.random(values.shape) < blank, np.nan, values.round().clip(1, 5))


def answers(rows=60, columns=6, seed=0):
    """The same as text, with a seventh of the cells empty."""
    values = levels(rows, columns, seed, 1 / 7)
    return np.vectorize(lambda value: "" if np.isnan(value) else f"{value:.0f}", "O")(values)


def survey_rows(cells):
    header = ["id", *(f"Q{at + 1}" for at in range(cells.shape[1]))]
    return [header, *([f"{at:04}", *row] for at, row in enumerate(cells.tolist()))]


def save(rows, path="in.csv", **dialect):
    with open(path, "w", newline="", encoding="utf-8") as file:
        csv.writer(file, **{"lineterminator": "\n"} | dialect).writerows(rows)
    return path


def rows_of(path, **dialect):
    with open(path, newline="", encoding="utf-8-sig") as file:
        return list(csv.reader(file, **dialect))


def changes(before, after):
    """The (row, column, old, new) of each cell that differs, in tables of one shape."""
    return [
        (row, column, old, new)
        for row, pair in enumerate(zip(before, after, strict=True))
        for column, (old, new) in enumerate(zip(*pair, strict=True))
        if old != new
    ]


def hide(frame, share=0.15, seed=0):
    return frame.mask(np.random.default_rng(seed).random(frame.shape) < share)


def filled(ebmc, name, *flags):
    """A sample table before and after `ebmc complete`, and all that the command printed."""
    done = ebmc("complete", TABLES / name, "-o", "out.csv", *flags)
    old = pd.read_csv(TABLES / name, sep=None, engine="python")
    return old, pd.read_csv("out.csv"), " ".join((done.err + done.out).split())
