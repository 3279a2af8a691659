"""myFM's input in its strong form: Rendle's Bayesian timeSVD++ flipped, as relation blocks."""

import numpy as np
import pandas as pd
from myfm import RelationBlock
from scipy import sparse

DAY = 86_400


def one_hot(values: pd.Series, known: pd.Index) -> sparse.csr_matrix:
    """The first column is for any value that is not known."""
    parts = np.ones(len(values)), known.get_indexer(values) + 1, np.arange(len(values) + 1)
    return sparse.csr_matrix(parts, shape=(len(values), len(known) + 1))


def unit_rows(matrix: sparse.spmatrix) -> sparse.csr_matrix:
    """Scale each row of a 0/1 matrix to unit length."""
    matrix = sparse.csr_matrix(matrix, dtype=float)
    return sparse.diags(np.maximum(matrix.getnnz(axis=1), 1) ** -0.5) @ matrix


class Design:
    """A block for users and one for items: the id, and who rated what in training.

    With an items file, the item's block gains genres and year, and each rating gains its day.
    """

    def __init__(self, train: pd.DataFrame, items: str | None, who_rated_what: bool) -> None:
        self.ids = {side: pd.Index(train[side].unique()) for side in ("user", "item")}
        self.days, about = None, []
        if items:
            table = pd.read_csv(items, index_col=0, dtype={0: train.item.dtype})
            self.ids["item"] = self.ids["item"].union(table.index)
            self.days = pd.Index((train.timestamp // DAY).unique())
            table = table.reindex([None, *self.ids["item"]])
            about = [
                unit_rows(table.genres.str.get_dummies().to_numpy()),
                one_hot(table.year, pd.Index(table.year.dropna().unique())),
            ]
        parts = {side: [sparse.identity(len(ids) + 1)] for side, ids in self.ids.items()}
        if who_rated_what:
            by_user, by_item = (one_hot(train[side], ids) for side, ids in self.ids.items())
            rated = by_user.T @ by_item
            parts["user"].append(unit_rows(rated))
            parts["item"].append(unit_rows(rated.T))
        parts["item"] += about
        self.blocks = {side: sparse.hstack(parts[side], "csr") for side in parts}
        # Each group of columns has a prior of its own.
        self.groups = [] if self.days is None else [len(self.days) + 1]
        self.groups += [part.shape[1] for side in parts for part in parts[side]]

    def of(self, pairs: pd.DataFrame) -> tuple[sparse.csr_matrix | None, list[RelationBlock]]:
        table = None if self.days is None else one_hot(pairs.timestamp // DAY, self.days)
        return table, [
            RelationBlock(ids.get_indexer(pairs[side]) + 1, self.blocks[side])
            for side, ids in self.ids.items()
        ]
