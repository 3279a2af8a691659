"""A model's answer to a query, for a few users at a time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ebmc_cli.data.block import Block, grid, part, runs
from ebmc_cli.engine import links, top
from ebmc_cli.methods import student
from ebmc_cli.methods.predictor import Predictor, Spread, Users
from ebmc_cli.methods.student import half_widths
from ebmc_cli.model.fitted import Fitted
from ebmc_cli.model.query.query import Query
from ebmc_cli.model.query.users import UserSet
from ebmc_cli.stages.ranking.ease import Ease

# Users are scored a few at a time, so that their rows of M̂ stay within this many cells.
CELLS_AT_ONCE = 1 << 19
# Recommendations come from this many of the items that a user is likeliest to take, or more.
SHORTLIST = 100
PROBABILITY_PREFIX = "p_"  # followed by a level, names the column of its probability


class Answer(NamedTuple):
    """Some cells, and figures for each by name. NaN stands where a method has no such figure.

    `because` holds items, with -1 for none.
    """

    cells: Block
    figures: dict[str, np.ndarray]


Interval = tuple[np.ndarray, np.ndarray]


def spans(count: int, width: int) -> Iterator[tuple[int, int]]:
    """Runs of `count` users, each of whom needs `width` numbers."""
    return runs(count, min(max(CELLS_AT_ONCE // width, 64), 8192))


def answer_for(users: UserSet, query: Query, start: int, stop: int) -> Answer:
    excluded = query.exclusions.of(start, stop) if query.exclusions else None
    return answer(users.fitted, users.users(start, stop), query, excluded)


def answer(fitted: Fitted, users: Users, query: Query, excluded: Block | None = None) -> Answer:
    """`excluded` holds, for each user, items that the user's list must not."""
    if query.targets is not None:
        return at_cells(fitted, users, grid(users.block.n_rows, query.targets, query.time), query)
    if query.liked is not None:
        return _recommended(fitted, users, query, excluded)
    scores = fitted.predictor.rows(users, query.time)
    if query.cold:
        cold = fitted.predictor.at(users, grid(len(scores), query.cold.items, query.time))
        scores = np.hstack([scores, cold.reshape(len(scores), len(query.cold.items))])
    _strike_out(scores, users, query, excluded)
    # Ranking before clipping keeps an order among items at the top of the scale.
    best = _as_items(top.best(scores, query.top), query)
    return _described(fitted, users, best.at_time(query.time), query)


def at_cells(fitted: Fitted, users: Users, targets: Block, query: Query) -> Answer:
    scored = targets.with_values(fitted.predictor.at(users, targets))
    return _described(fitted, users, scored, query)


def interval(predictor: Predictor, scored: Block, spread: Spread, level: float) -> Interval:
    reach, limits = spread.scale * half_widths(level, spread.dof), predictor.limits(scored.items)
    return (scored.values - reach).clip(*limits), (scored.values + reach).clip(*limits)


def _recommended(fitted: Fitted, users: Users, query: Query, excluded: Block | None) -> Answer:
    """score = how likely the user is to take the item × the chance that the rating is liked."""
    ease = fitted.ease
    assert ease is not None
    taken = ease.scores(users.block)
    taken = query.cold.with_scores(taken) if query.cold else taken
    _strike_out(taken, users, query, excluded)
    if fitted.abilities.predicts_ratings:
        shortlist = top.among_best(taken, query.top and max(SHORTLIST, 4 * query.top))
        cells, figures = _times_liking(fitted, ease, users, _as_items(shortlist, query), query)
    else:
        cells = _as_items(top.best(taken, query.top), query)
        unknown = np.full(len(cells.items), np.nan)
        figures = {
            "score": cells.values.astype(float),
            "prediction": unknown,
            "lower": unknown,
            "upper": unknown,
        }
    # A cold-start item has no ratings to count, and no item of the user's leads to it.
    is_rated = cells.items < fitted.ratings.n_items
    rated = cells.select(is_rated)
    counts, because = np.zeros(len(is_rated), np.int64), np.full(len(is_rated), -1)
    counts[is_rated] = fitted.item_counts[rated.items]
    because[is_rated] = _because(fitted, ease, users.block, rated)
    return Answer(cells, figures | {"count": counts, "because": because})


def _times_liking(
    fitted: Fitted, ease: Ease, users: Users, shortlist: Block, query: Query
) -> Answer:
    """The best of a shortlist, once each score is multiplied by the chance of a liked rating."""
    predictor = fitted.predictor
    assert query.liked is not None
    scored = shortlist.with_values(predictor.at(users, shortlist))
    spread = predictor.spread(users.block, scored) if len(scored.items) else None
    # With no intervals, the spread of all the ratings stands in.
    scale = spread.scale if spread else ease.units[1]
    margins = (scored.values - ease.threshold(query.liked)) / np.maximum(
        scale, 1e-9 * ease.units[1]
    )
    scores = shortlist.values * student.cdf(margins, spread.dof if spread else np.array(np.inf))
    indptr, places = top.best_entries(shortlist.with_values(scores), query.top)
    cells = Block(indptr, scored.items[places], scored.values[places])
    spread = spread and Spread(*(part(figure, places) for figure in spread))  # type: ignore[arg-type]
    return Answer(cells, {"score": scores[places], **_figures(fitted, users, cells, spread, query)})


def _as_items(columns: Block, query: Query) -> Block:
    return query.cold.as_items(columns) if query.cold else columns


def _because(fitted: Fitted, ease: Ease, block: Block, cells: Block) -> np.ndarray:
    """If users rate items at random, only P(liked) counts, and ratings raise that through Σ."""
    if not ease.is_random:
        return ease.because(block, cells)
    if not fitted.abilities.predicts_ratings:
        return np.full(len(cells.items), -1)
    every = np.arange(fitted.ratings.n_items)
    covariances = fitted.predictor.item_covariance.rows(every).astype(np.float32)
    typical = fitted.predictor.rows(fitted.rows(np.array([fitted.users.unknown])))[0]
    # Only a rating above the item's usual is a reason that a user would accept.
    above = block.with_values((block.values - typical[block.items]).clip(0))
    sigma = grid(len(every), every).with_values(covariances.ravel())
    return links.at_cells(sigma, len(every), above, above.values, cells).strongest


def _strike_out(scores: np.ndarray, users: Users, query: Query, excluded: Block | None) -> None:
    for block in filter(None, (users.block, excluded)):
        scores[block.rows(), block.items] = -np.inf
    if query.allowed is not None:
        np.copyto(scores, -np.inf, where=~query.allowed)


def _described(fitted: Fitted, users: Users, scored: Block, query: Query) -> Answer:
    wanted = query.level and len(scored.items)
    spread = fitted.predictor.spread(users.block, scored) if wanted else None
    return Answer(scored, _figures(fitted, users, scored, spread, query))


def _figures(
    fitted: Fitted, users: Users, scored: Block, spread: Spread | None, query: Query
) -> dict[str, np.ndarray]:
    predictor, unknown = fitted.predictor, np.full(len(scored.items), np.nan)
    values = scored.values.clip(*predictor.limits(scored.items))
    figures = {"prediction": values, "lower": unknown, "upper": unknown}
    if spread and query.level:
        figures["lower"], figures["upper"] = interval(predictor, scored, spread, query.level)
    if query.sd:
        figures["sd"] = unknown if spread is None or spread.sd is None else spread.sd
    if query.probabilities and (levels := fitted.levels):
        probabilities = levels.probabilities(users.block, scored, spread) if spread else None
        covered = np.where(levels.covers(scored.items), 0, np.nan)
        for value in levels.all_values:
            figures[f"{PROBABILITY_PREFIX}{value:.12g}"] = (
                covered + probabilities.of(value) if probabilities else unknown
            )
    return figures


def matrix_rows(fitted: Fitted, users: Users) -> np.ndarray:
    """These users' rows of M̂, kept inside the scale."""
    rows = fitted.predictor.rows(users)
    return rows.clip(*fitted.predictor.limits(slice(fitted.ratings.n_items)), out=rows)
