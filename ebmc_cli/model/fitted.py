"""Everything that a model holds."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ebmc_cli.data.block import Block, part
from ebmc_cli.data.ids import IdTable, listed
from ebmc_cli.data.ratings import Ratings
from ebmc_cli.data.storage import Vector
from ebmc_cli.data.stored import Stored
from ebmc_cli.data.vocabulary import ColdIds
from ebmc_cli.errors import EbmcError, either, option, require
from ebmc_cli.io.options import ReadOptions
from ebmc_cli.methods.base import Fit
from ebmc_cli.methods.predictor import Predictor
from ebmc_cli.methods.settings import Settings
from ebmc_cli.stages.cold_items import ColdItemVectors
from ebmc_cli.stages.ordinal.model import OrdinalModel
from ebmc_cli.stages.predictor import StagedPredictor
from ebmc_cli.stages.ranking.ease import Ease
from ebmc_cli.stages.residual_neighbours.terms import ResidualNeighbours

if TYPE_CHECKING:
    import pyarrow as pa

FEW_IDS = 1000
# What is learned after the method's own fit. By the prefix of its files: its field and its type.
PARTS: dict[str, tuple[str, type[Stored]]] = {
    "choice": ("ease", Ease),
    "levels": ("ordinal", OrdinalModel),
    "terms": ("neighbours", ResidualNeighbours),
    "unrated_items": ("cold_items", ColdIds),
    "unrated_vectors": ("cold_vectors", ColdItemVectors),
    "unrated_users": ("cold_users", ColdIds),
}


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
    inputs: tuple[str, ...] = ()  # the names of the files that it was built from
    read: ReadOptions = field(default_factory=ReadOptions)  # how its ratings were read
    # Where it was loaded from, the versions that wrote it, and which predictions are there.
    folder: Path | None = None
    versions: dict[str, object] = field(default_factory=dict)
    predictions: str = "auto"
    ease: Ease | None = None  # None in format 1, and from the paper's methods
    ordinal: OrdinalModel | None = None  # the same, and where the scale is continuous
    neighbours: ResidualNeighbours | None = None
    # Those with features and no ratings. The k-th is item `n_items` + 1 + k, or user -2 - k.
    cold_items: ColdIds | None = None
    cold_vectors: ColdItemVectors | None = None
    cold_users: ColdIds | None = None
    side_information: dict[str, Vector] = field(
        default_factory=dict
    )  # as `SideInformation.packed` gives them
    words: dict[str, float] = field(default_factory=dict)  # the number of each worded answer
    # A large model opens without reading its ratings. Whoever reads them all calls this first.
    verify: Callable[[], None] = field(default=lambda: None, repr=False)

    @cached_property
    def predictor(self) -> Predictor:
        if self.neighbours or self.cold_vectors:
            return StagedPredictor(self.fit.predictor, self.neighbours, self.cold_vectors)
        return self.fit.predictor

    @property
    def parts(self) -> dict[str, Stored]:
        found = {prefix: getattr(self, name) for prefix, (name, _) in PARTS.items()}
        return {name: part for name, part in found.items() if part is not None}

    @cached_property
    def levels(self) -> OrdinalModel | None:
        """The levels that were learned, or else plain ones. None if ratings are continuous."""
        if self.ordinal:
            return self.ordinal
        from ebmc_cli.stages.ordinal.fit import plain_ordinal

        self.verify()
        return plain_ordinal(self.ratings)

    def liked(self, given: float | None) -> float:
        """The lowest rating that counts as liked."""
        assert self.ease is not None
        if given is None:
            return self.ease.liked
        highest = self.ease.scale[-1] if len(self.ease.scale) else self.predictor.bounds[1]
        require(
            given <= highest,
            f"No rating reaches {option('liked', given)}.",
            f"Give at most {highest:g}, or leave it out for {self.ease.liked:g}.",
        )
        return given

    def user_index(self, user: str) -> int:
        if (index := int(self.find_users(listed([user]))[0])) != -1:
            return index
        how = either("--new-ratings FILE", "predict_new(ratings)")
        raise unknown(self.ratings.users, "user", user, f"For a new user, use {how}.")

    def knows_user(self, label: str) -> bool:
        return self.ratings.users.find(label) is not None

    def knows_item(self, label: str) -> bool:
        return bool(self.items_called(label))

    def find_users(self, ids: IdTable) -> np.ndarray:
        """The index of each, or -1. A few are found without importing pyarrow."""
        found = _find(self.ratings.users, ids)
        if self.cold_users and (found < 0).any():
            return np.where(found < 0, -2 - _find(self.cold_users.ids, ids), found)
        return found

    def find_items(self, ids: "pa.Array") -> np.ndarray:
        found = self.ratings.items.find_all(ids)
        if self.cold_items and (found < 0).any():
            beyond = self.cold_items.ids.find_all(ids)
            return np.where((found < 0) & (beyond >= 0), self.ratings.n_items + 1 + beyond, found)
        return found

    def items_called(self, item: str) -> list[int]:
        """The item of that id, or else those of exactly that title."""
        if (index := self.ratings.items.find(item)) is not None:
            return [index]
        if self.cold_items and (index := self.cold_items.ids.find(item)) is not None:
            return [self.ratings.n_items + 1 + index]
        return self._by_title.get(item, [])

    def find_item(self, item: str) -> int | None:
        called = self.items_called(item)
        if len(called) > 1:
            raise EbmcError(f"Several items are called {item!r}.", self._give_an_id(called))
        return called[0] if called else None

    def item_index(self, item: str) -> int:
        if (index := self.find_item(item)) is not None:
            return index
        if self.item_names and not item.isdecimal():
            wanted = item.casefold()
            if like := [at for at, name in enumerate(self.item_names) if wanted in name.casefold()]:
                raise EbmcError(f"The model has no item {item!r}.", self._give_an_id(like))
        listing = either("The model's items.csv", "Model.items")
        raise unknown(self.ratings.items, "item", item, f"{listing} lists them.")

    def rated_item_index(self, item: str) -> int:
        index = self.item_index(item)
        require(
            index < self.ratings.n_items,
            f"Item {item!r} has features but no ratings, so it is not in Σ.",
            "Name an item that has been rated.",
        )
        return index

    def item_label(self, item: int) -> str:
        if self.cold_items and item > self.ratings.n_items:
            return self.cold_items.ids.label(item - self.ratings.n_items - 1)
        return self.ratings.items.label(item)

    def item_name(self, item: int) -> str | None:
        if self.item_names and self.cold_items and item > self.ratings.n_items:
            return self.cold_items.names.label(item - self.ratings.n_items - 1)
        return self.item_names[item] if self.item_names else None

    def rows(self, users: np.ndarray) -> Block:
        """Some users' ratings, checked by themselves in place of `verify`. Below 0, none."""
        known = users[users >= 0]
        first, last = self.ratings.indptr[known], self.ratings.indptr[known + 1]
        if ((first >= 0) & (first < last) & (last <= len(self.ratings))).all():
            block = self.ratings.rows(users.clip(-1))
            if self.cold_users and block.covariates is not None:
                block.covariates[users < -1] = part(
                    self.cold_users.covariates, -2 - users[users < -1]
                )
            if is_sound(block, self.ratings.n_items):
                return block
        self.verify()
        raise EbmcError("The model's ratings are damaged.", "Fit it again.")

    @cached_property
    def _by_title(self) -> dict[str, list[int]]:
        titled: dict[str, list[int]] = {}
        others = self.cold_items.names.labels() if self.cold_items else []
        for index, name in enumerate([*(self.item_names or ()), "", *others]):
            titled.setdefault(name, []).append(index)
        titled.pop("", None)
        return titled

    def _give_an_id(self, items: list[int]) -> str:
        best = sorted(items, key=lambda at: -self.item_counts[at : at + 1].sum())[:3]
        named = "; ".join(f"{self.item_label(at)!r} is {self.item_name(at)}" for at in best)
        return f"Give an id: {named}."


def _find(table: IdTable, ids: IdTable) -> np.ndarray:
    if len(ids) > FEW_IDS:
        return table.find_all(ids.arrow())
    return np.array([-1 if at is None else at for at in map(table.find, ids.labels())], np.int64)


def unknown(table: IdTable, kind: str, label: str, otherwise: str) -> EbmcError:
    near = " or ".join(map(repr, table.near(label)))
    examples = ", ".join(map(repr, table.labels(range(min(3, len(table))))))
    hint = f"Did you mean {near}?" if near else f"Its {kind}s look like {examples}."
    return EbmcError(f"The model has no {kind} {label!r}.", f"{hint} {otherwise}")


def is_sound(block: Block, n_items: int) -> bool:
    """Whether each row is an ascending set of items, with finite ratings."""
    cells = block.rows() * n_items + block.items
    in_range = (block.items >= 0) & (block.items < n_items)
    return bool(in_range.all() and (np.diff(cells) > 0).all() and np.isfinite(block.values).all())
