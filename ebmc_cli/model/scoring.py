"""What is asked of a model, and its answer for a block of users."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ebmc_cli.choice.model import Choice
from ebmc_cli.engine import links
from ebmc_cli.model import ranking
from ebmc_cli.model.fitted import Fitted
from ebmc_cli.model.quantiles import half_widths
from ebmc_cli.predictors import student
from ebmc_cli.predictors.base import Predictor, Spread, Users
from ebmc_cli.ratings.block import Block, grid, part, runs

# Users are scored a few at a time, so that their rows of M̂ stay within this many cells.
CELLS_AT_ONCE = 1 << 19
# Recommendations come from this many of the items that a user is likeliest to take, or more.
SHORTLIST = 100
CHANCE = "p_"  # followed by a level, names the column of its probability


@dataclass(frozen=True, eq=False)
class Question:
    """With no `targets`, each user's best unrated items."""

    level: float | None = 0.9  # of the intervals; None for none
    top: int | None = None
    targets: np.ndarray | None = None
    allowed: np.ndarray | None = None  # per item, whether a list may hold it
    time: float | None = None
    sd: bool = False
    probabilities: bool = False
    liked: float | None = None  # if given, items are recommended: chosen, and rated this or higher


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


def answer(fitted: Fitted, users: Users, question: Question, barred: Block | None = None) -> Answer:
    """`barred` holds, for each user, items that the user's list must not."""
    if question.targets is not None:
        return at_cells(
            fitted, users, grid(users.block.n_rows, question.targets, question.time), question
        )
    if question.liked is not None:
        return _recommended(fitted, users, question, barred)
    scores = fitted.predictor.rows(users, question.time)
    _strike_out(scores, users, question, barred)
    # Ranking before clipping keeps an order among items at the top of the scale.
    return _described(
        fitted, users, ranking.best(scores, question.top).at_time(question.time), question
    )


def at_cells(fitted: Fitted, users: Users, targets: Block, question: Question) -> Answer:
    scored = targets.with_values(fitted.predictor.at(users, targets))
    return _described(fitted, users, scored, question)


def interval(predictor: Predictor, scored: Block, spread: Spread, level: float) -> Interval:
    reach, limits = spread.scale * half_widths(level, spread.dof), predictor.limits(scored.items)
    return (scored.values - reach).clip(*limits), (scored.values + reach).clip(*limits)


def _recommended(fitted: Fitted, users: Users, question: Question, barred: Block | None) -> Answer:
    """score = how likely the user is to take the item × the chance that the rating is liked."""
    choice, predictor = fitted.choice, fitted.predictor
    assert choice is not None
    assert question.liked is not None
    taken = choice.scores(users.block)
    _strike_out(taken, users, question, barred)
    shortlist = ranking.among_best(taken, question.top and max(SHORTLIST, 4 * question.top))
    scored = shortlist.with_values(predictor.at(users, shortlist))
    spread = predictor.spread(users.block, scored) if len(scored.items) else None
    # With no intervals, the spread of all the ratings stands in.
    scale = spread.scale if spread else choice.units[1]
    margins = (scored.values - choice.threshold(question.liked)) / np.maximum(
        scale, 1e-9 * choice.units[1]
    )
    scores = shortlist.values * student.cdf(margins, spread.dof if spread else np.array(np.inf))
    indptr, places = ranking.best_entries(shortlist.with_values(scores), question.top)
    cells = Block(indptr, scored.items[places], scored.values[places])
    spread = spread and Spread(*(part(figure, places) for figure in spread))  # type: ignore[arg-type]
    return Answer(
        cells,
        {
            "score": scores[places],
            **_figures(fitted, users, cells, spread, question),
            "count": fitted.item_counts[cells.items],
            "because": _because(fitted, choice, users.block, cells),
        },
    )


def _because(fitted: Fitted, choice: Choice, block: Block, cells: Block) -> np.ndarray:
    """Where choice is random the score is the chance of a liking, which ratings raise through Σ."""
    if not choice.is_random:
        return choice.because(block, cells)
    every = np.arange(fitted.ratings.n_items)
    covariances = fitted.predictor.item_covariance.rows(every).astype(np.float32)
    typical = fitted.predictor.rows(Users(fitted.rows(np.full(1, -1)), np.full(1, -1)))[0]
    # Only a rating above the item's usual is a reason that a user would accept.
    above = block.with_values((block.values - typical[block.items]).clip(0))
    sigma = grid(len(every), every).with_values(covariances.ravel())
    return links.at_cells(sigma, len(every), above, above.values, cells).strongest


def _strike_out(scores: np.ndarray, users: Users, question: Question, barred: Block | None) -> None:
    for block in filter(None, (users.block, barred)):
        scores[block.rows(), block.items] = -np.inf
    if question.allowed is not None:
        np.copyto(scores, -np.inf, where=~question.allowed)


def _described(fitted: Fitted, users: Users, scored: Block, question: Question) -> Answer:
    wanted = question.level and len(scored.items)
    spread = fitted.predictor.spread(users.block, scored) if wanted else None
    return Answer(scored, _figures(fitted, users, scored, spread, question))


def _figures(
    fitted: Fitted, users: Users, scored: Block, spread: Spread | None, question: Question
) -> dict[str, np.ndarray]:
    predictor, unknown = fitted.predictor, np.full(len(scored.items), np.nan)
    values = scored.values.clip(*predictor.limits(scored.items))
    figures = {"prediction": values, "lower": unknown, "upper": unknown}
    if spread and question.level:
        figures["lower"], figures["upper"] = interval(predictor, scored, spread, question.level)
    if question.sd:
        figures["sd"] = unknown if spread is None or spread.sd is None else spread.sd
    if question.probabilities and (levels := fitted.scale):
        chances = levels.chances(users.block, scored, spread) if spread else None
        covered = np.where(levels.covers(scored.items), 0, np.nan)
        for value in levels.all_values:
            figures[f"{CHANCE}{value:.12g}"] = covered + chances.of(value) if chances else unknown
    return figures
