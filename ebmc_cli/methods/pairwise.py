"""Pearson's correlation between items, from the users who rated both."""

import numpy as np

from ebmc_cli.data.block import Block
from ebmc_cli.data.ratings import Ratings
from ebmc_cli.engine.products import CACHED_CELLS, scatter

# Shrink as if this many more users had shown no correlation, so that two raters cannot give 1.
PRIOR_RATERS = 10


def correlations(ratings: Ratings, items: np.ndarray) -> np.ndarray:
    """A row for each of `items`, and a column for every item."""
    distinct, inverse = np.unique(items, return_inverse=True)
    products, item_squares, own_squares, raters = np.zeros((4, ratings.n_items, len(distinct)))
    for block in ratings.blocks():
        centred = block.with_values(block.values - ratings.summary.item_means.take(block.items))
        for piece in centred.pieces(CACHED_CELLS // max(len(distinct), 1)):
            table = columns(piece, distinct, ratings.n_items)
            rated, values = 1.0 - np.isnan(table), np.nan_to_num(table)
            scatter(piece, values, products, piece.values)
            scatter(piece, rated, item_squares, piece.values**2)
            scatter(piece, values**2, own_squares)
            scatter(piece, rated, raters)
    sizes = np.sqrt(item_squares) * np.sqrt(own_squares)
    result = (products / np.where(sizes > 0, sizes, np.inf) * raters / (raters + PRIOR_RATERS)).T
    diagonal = np.arange(len(distinct)), distinct
    result[diagonal] = result[diagonal] > 0
    return result[inverse]


def columns(block: Block, items: np.ndarray, n_items: int) -> np.ndarray:
    """The block's ratings of these distinct items as a table, with NaN where there is none."""
    places = np.full(n_items, len(items), np.int32)
    places[items] = np.arange(len(items))
    return block._replace(items=places.take(block.items)).dense(len(items) + 1, np.nan)[:, :-1]
