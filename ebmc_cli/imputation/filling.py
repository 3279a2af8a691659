"""The values that go into a table's blanks: predictions, median levels or draws."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from ebmc_cli.data.block import Block, from_entries, offsets
from ebmc_cli.data.ratings import Ratings
from ebmc_cli.errors import option, require, require_at_least
from ebmc_cli.methods.predictor import Users
from ebmc_cli.model.fitted import Fitted
from ebmc_cli.model.query.scoring import spans
from ebmc_cli.resources import Resources

if TYPE_CHECKING:
    from ebmc_cli.imputation.draws import Draw, Draws

# From some rows' answers, with NaN for a blank, and the first row's place in the table, to the new
# value of each cell, with NaN for one that stays as it is.
Fill = Callable[[np.ndarray, int], np.ndarray]


@dataclass(frozen=True)
class FillOptions:
    round: bool = False
    draws: int | None = None
    denoise: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        require_at_least("draws", self.draws, 1)
        require_at_least("seed", self.seed, 0)
        require(
            not (self.draws and self.denoise),
            f"{option('draws')} keeps the given answers, and {option('denoise', True)} "
            "replaces them.",
            "Leave out one of the two.",
        )

    @property
    def on_levels(self) -> bool:
        return self.round or bool(self.draws)

    def drawn_from(self, ratings: Ratings, resources: Resources) -> "Draws | None":
        if not self.draws:
            return None
        from ebmc_cli.imputation.draws import Draws

        return Draws(ratings, self.seed, resources)


@dataclass(frozen=True, eq=False)
class Filler:
    """Fills each row from that row's own answers, so that a table can come in pieces."""

    fitted: Fitted
    items: np.ndarray  # the model's index of each column, or -1 for one that stays as it is
    request: FillOptions
    draws: "Draws | None" = None
    own_users: bool = False  # whether the rows are the model's users, in its order

    def versions(self) -> Iterator[Fill]:
        """One for each whole table to write."""
        if self.draws is None:
            yield self.fill
            return
        for number in range(self.request.draws or 0):
            yield partial(self.fill, draw=self.draws.draw(number))

    def fill(
        self, answers: np.ndarray, first_row: int = 0, draw: "Draw | None" = None
    ) -> np.ndarray:
        fills = np.full(answers.shape, np.nan)
        known = np.flatnonzero(self.items >= 0)
        known = known[np.argsort(self.items[known], kind="stable")]
        for start, stop in spans(len(answers), self.fitted.ratings.n_items):
            given = answers[start:stop, known]
            fills[start:stop, known] = self._rows(given, self.items[known], first_row + start, draw)
        return fills

    @cached_property
    def whole(self) -> np.ndarray:
        """Per column, whether every fill is a whole number."""
        if not self.request.on_levels:
            return np.zeros(len(self.items), bool)
        return self._whole_items[self.items]

    @cached_property
    def rounded(self) -> np.ndarray:
        """Per column, whether there is anything to round to: levels, or whole numbers."""
        scale = self.fitted.levels
        covered = scale.covers(self.items) if scale else False
        return (self._whole_items[self.items] | covered) & (self.items >= 0)

    def on_levels(self, block: Block, scored: Block) -> np.ndarray:
        """The median level at each cell of `scored`, whose values are predictions."""
        predictor, scale = self.fitted.predictor, self.fitted.levels
        values = scored.values.clip(*predictor.limits(scored.items))
        if scale and len(values):
            spread = predictor.spread(block, scored)
            if spread:
                values = scale.probabilities(block, scored, spread).median(values)
            else:
                values = scale.nearest(scored.with_values(values))
        return np.where(self._whole_items[scored.items], values.round(), values)

    def _rows(
        self, given: np.ndarray, items: np.ndarray, first_row: int, draw: "Draw | None"
    ) -> np.ndarray:
        """`items` are those of `given`'s columns, ascending."""
        blank, predictor = np.isnan(given), self.fitted.predictor
        users = self._users(given, items, first_row)
        wanted = np.ones_like(blank) if self.request.denoise else blank
        if draw:
            values = draw.fill(users.block, first_row)[:, items]
            values = np.where(self._whole_items[items], values.round(), values)
        elif self.request.round:
            values = predictor.rows(users)[:, items]
            cells = items[np.nonzero(wanted)[1]].astype(np.int32)
            scored = Block(offsets(wanted.sum(axis=1)), cells, values[wanted])
            values[wanted] = self.on_levels(users.block, scored)
        else:
            values = predictor.rows(users)[:, items].clip(*predictor.limits(items))
        # Adding zero turns −0 into 0.
        return np.where(wanted, values + 0.0, np.nan)

    def _users(self, given: np.ndarray, items: np.ndarray, first_row: int) -> Users:
        if self.own_users:
            indices = np.arange(first_row, first_row + len(given))
            return Users(self.fitted.ratings.block(first_row, first_row + len(given)), indices)
        rows, columns = np.nonzero(~np.isnan(given))
        block = from_entries(len(given), rows, items[columns], given[rows, columns])
        return Users(block, np.full(len(given), -1))

    @cached_property
    def _whole_items(self) -> np.ndarray:
        ratings, scale = self.fitted.ratings, self.fitted.levels
        whole = np.ones(ratings.n_items, bool)
        for block in ratings.blocks():
            whole[block.items[block.values % 1 != 0]] = False
        if scale is None:
            return whole
        items = np.arange(ratings.n_items)
        whole_sets = (scale.values % 1 == 0).all(axis=1)
        return np.where(scale.covers(items), whole_sets[scale.sets(items)], whole)
