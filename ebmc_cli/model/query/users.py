"""The users whom a question is about: the model's own, new ones, or both."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ebmc_cli.data.block import Block, overlaid, renumber
from ebmc_cli.data.ids import IdTable
from ebmc_cli.data.ratings import Ratings
from ebmc_cli.methods.predictor import Users
from ebmc_cli.model.fitted import Fitted


class NewRatings(NamedTuple):
    ratings: Ratings
    rows: np.ndarray  # each listed user's row in them, or -1
    items: np.ndarray  # the model's index of each of their items, or -1


class UserExclusions(NamedTuple):
    """Items that particular users must not be offered."""

    items: Block
    rows: np.ndarray  # each listed user's row in that block


@dataclass(frozen=True, eq=False)
class UserSet:
    fitted: Fitted
    ids: IdTable  # in the order asked for, so not to be searched
    indices: np.ndarray | None = (
        None  # as `Fitted.find_users` gives them; None for all of its users in order
    )
    new: NewRatings | None = None
    bars: UserExclusions | None = None

    def __len__(self) -> int:
        return len(self.ids)

    def users(self, start: int, stop: int) -> Users:
        if self.indices is None:
            return Users(self.fitted.ratings.block(start, stop), np.arange(start, stop))
        indices = self.indices[start:stop]
        block = self.fitted.rows(indices)
        if self.new:
            given = self.new.ratings.rows(self.new.rows[start:stop])
            block = overlaid(block, renumber(given, self.new.items))[0]
        return Users(block, indices)

    def excluded(self, start: int, stop: int) -> Block | None:
        return self.bars.items.take(self.bars.rows[start:stop]) if self.bars else None
