"""Predictions and intervals for a block of users: at given cells, or at each user's best."""

from typing import NamedTuple

import numpy as np

from ebmc_cli.engine.products import dots
from ebmc_cli.model.quantiles import half_widths
from ebmc_cli.predictors.base import Predictor
from ebmc_cli.ratings.block import Block, offsets

# Users are scored a few at a time, so that their rows of M̂ stay within this many cells.
CELLS_AT_ONCE = 1 << 19
GROUP = 16


class Users(NamedTuple):
    """Some users' ratings, and their indices in the model (-1 for a new user)."""

    block: Block
    indices: np.ndarray


Interval = tuple[np.ndarray, np.ndarray]


def complete(predictor: Predictor, users: Users) -> np.ndarray:
    """These users' rows of M̂, not yet kept inside the scale."""
    return predictor.user_vectors(*users) @ predictor.item_vectors[:-1].T


def at_cells(predictor: Predictor, users: Users, targets: Block) -> Block:
    """`targets` with predictions as its values, not yet kept inside the scale."""
    return targets.with_values(
        dots(targets, predictor.user_vectors(*users), predictor.item_vectors)
    )


def at_item(predictor: Predictor, users: Users, item: int) -> Block:
    count = users.block.n_rows
    targets = Block(np.arange(count + 1), np.full(count, item, np.int32), np.zeros(count))
    return at_cells(predictor, users, targets)


def best_unrated(predictor: Predictor, users: Users, top: int | None) -> Block:
    """Best first. Ranking before clipping keeps an order among items at the top of the scale."""
    block, scores = users.block, complete(predictor, users)
    scores[block.rows(), block.items] = -np.inf
    items = _contenders(scores, top or scores.shape[1])
    order = np.argsort(-np.take_along_axis(scores, items, 1), kind="stable")[:, :top]
    items = np.take_along_axis(items, order, 1)
    values = np.take_along_axis(scores, items, 1)
    unrated = values > -np.inf
    return Block(offsets(unrated.sum(axis=1)), items[unrated].astype(np.int32), values[unrated])


def _contenders(scores: np.ndarray, top: int) -> np.ndarray:
    """For each row, ascending columns among which its `top` best must be."""
    rows, width = scores.shape
    if width <= 4 * top:
        return np.broadcast_to(np.arange(width), scores.shape)
    groups = width // GROUP
    if groups <= 4 * top:
        return np.sort(np.argpartition(scores, -top)[:, -top:])
    # The best columns lie in the groups with the best maxima, and a maximum is far cheaper to find.
    maxima = scores[:, : GROUP * groups].reshape(rows, GROUP, groups).max(axis=1)
    members = _contenders(maxima, top)[:, None, :] + groups * np.arange(GROUP)[:, None]
    rest = np.broadcast_to(np.arange(GROUP * groups, width), (rows, width % GROUP))
    columns = np.hstack([members.reshape(rows, -1), rest])
    return np.take_along_axis(columns, _contenders(np.take_along_axis(scores, columns, 1), top), 1)


def finish(
    predictor: Predictor, users: Users, scored: Block, *levels: float
) -> tuple[np.ndarray, list[Interval]]:
    """Predictions inside the scale, and an interval per level if the method has any."""
    spread = predictor.spread(users.block, scored) if levels and len(scored.items) else None
    intervals, limits = [], predictor.limits(scored.items)
    for level in levels if spread else ():
        assert spread is not None
        reach = spread.scale * half_widths(level, spread.dof)
        lower, upper = scored.values - reach, scored.values + reach
        intervals.append((lower.clip(*limits), upper.clip(*limits)))
    return scored.values.clip(*limits), intervals
