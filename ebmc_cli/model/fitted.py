"""Everything that a model holds."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ebmc_cli.errors import EbmcError
from ebmc_cli.methods.base import Fit
from ebmc_cli.predictors.base import Predictor
from ebmc_cli.ratings.block import Block
from ebmc_cli.ratings.ids import IdTable
from ebmc_cli.ratings.matrix import Ratings
from ebmc_cli.settings import Settings


def _nothing_to_verify() -> None:
    """Not a lambda, so that a model fresh from a fit can pass between processes."""


@dataclass(frozen=True)
class Fitted:
    method: str  # the one that ran, where the settings may say auto
    settings: Settings
    fit: Fit
    ratings: Ratings
    item_counts: np.ndarray
    seconds: float
    item_names: list[str] | None = None
    source: str = ""
    # A large model opens without reading its ratings. Whoever reads them all calls this first.
    verify: Callable[[], None] = field(default=_nothing_to_verify, repr=False)

    @property
    def predictor(self) -> Predictor:
        return self.fit.predictor

    def user_index(self, user: str) -> int:
        users = self.ratings.users
        if (index := users.find(user)) is not None:
            return index
        raise _unknown(users, "user", user, "For a new user, use --new-ratings FILE.")

    def item_index(self, item: str) -> int:
        items = self.ratings.items
        if (index := items.find(item)) is not None:
            return index
        if self.item_names and not item.isdecimal():
            titled = np.flatnonzero(
                [item.casefold() in name.casefold() for name in self.item_names]
            )
            best = titled[np.argsort(-self.item_counts[titled], kind="stable")][:3]
            if len(best):
                listed = "; ".join(f"{items.label(at)!r} is {self.item_names[at]}" for at in best)
                raise EbmcError(f"The model has no item {item!r}. Give an id: {listed}.")
        raise _unknown(items, "item", item, "The model's items.csv lists them.")

    def item_name(self, item: int) -> str | None:
        return self.item_names[item] if self.item_names else None

    def row(self, user: int) -> Block:
        """One user's ratings, checked by themselves in place of `verify`."""
        first, last = self.ratings.indptr[user : user + 2]
        if 0 <= first < last <= len(self.ratings):
            block = self.ratings.block(user, user + 1)
            if is_sound(block, self.ratings.n_items):
                return block
        self.verify()
        raise EbmcError("The model's ratings are damaged. Fit it again.")


def _unknown(table: IdTable, kind: str, label: str, otherwise: str) -> EbmcError:
    near = " or ".join(map(repr, table.near(label)))
    examples = ", ".join(map(repr, table.labels(range(min(3, len(table))))))
    hint = f"Did you mean {near}?" if near else f"Its {kind}s look like {examples}."
    return EbmcError(f"The model has no {kind} {label!r}. {hint} {otherwise}")


def is_sound(block: Block, n_items: int) -> bool:
    """Whether each row is an ascending set of items, with finite ratings."""
    cells = block.rows() * n_items + block.items
    in_range = (block.items >= 0) & (block.items < n_items)
    return bool(in_range.all() and (np.diff(cells) > 0).all() and np.isfinite(block.values).all())
