"""Ratings that came as no table, laid out as one: a row for each user, a column for each item."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from ebmc_cli.buffers import text_array, to_arrow
from ebmc_cli.data.block import runs
from ebmc_cli.data.ratings import Ratings
from ebmc_cli.io.sheets.sheet import Piece, Sheet, rows_in_a_piece, words_by_level
from ebmc_cli.io.word_scales import Scale, key

# Each column of a piece has a cost of its own, which a few rows would not repay.
LEAST_ROWS = 128


def matrix_sheet(
    ratings: Ratings, items: list[str], words: Scale, users: list[str] | None = None
) -> Sheet:
    """`items` and `users` have those of `ratings`, and perhaps more. `words` spell the levels."""
    place_of = {item: place for place, item in enumerate(items)}
    places = np.array([place_of[item] for item in ratings.items.labels()])
    spelled, ids = level_words(words), ratings.users.arrow() if users is None else text_array(users)
    rows = np.arange(len(ids)) if users is None else ratings.users.find_all(ids)

    def pieces() -> Iterator[Piece]:
        for start, stop in runs(len(ids), max(LEAST_ROWS, rows_in_a_piece(len(items)))):
            block = ratings.block(start, stop) if users is None else ratings.rows(rows[start:stop])
            answers = np.full((block.n_rows, len(items)), np.nan, order="F")
            answers[block.rows(), places[block.items]] = block.values
            cells = [ids[start:stop], *(_cells(c, spelled) for c in answers.T)]
            yield Piece(cells, answers, np.zeros(answers.shape, bool), np.ones(len(answers), bool))

    blanks = np.full(len(items), len(ids))
    blanks[places] -= ratings.summary.item_counts
    names = ["user", *items]
    return Sheet(
        names=names,
        places=list(range(1, len(names))),
        ids=items,
        height=len(ids),
        pieces=pieces,
        types=[pa.string(), *[pa.string() if spelled else pa.float64()] * len(items)],
        blanks=blanks,
        above=[list(names)],
        heading_row=0,
        words=dict.fromkeys(range(len(items)), spelled) if spelled else {},
    )


def level_words(words: Scale) -> dict[float, object]:
    """The word of each level. None at all if there are two scales, whose items are not known."""
    spelled = words_by_level(words)
    return spelled if len(spelled) == len(set(map(key, words))) else {}


def _cells(values: np.ndarray, words: dict[float, object]) -> pa.Array:
    if not words:
        return to_arrow(values, ~np.isnan(values))
    texts = [None if x != x else words.get(x, f"{x:g}") for x in values.tolist()]
    return pa.array(texts, pa.string())
