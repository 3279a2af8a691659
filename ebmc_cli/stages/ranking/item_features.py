"""How alike two items are by their features, and the scores of items that have only features."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from ebmc_cli.data.block import Block, from_entries, offsets
from ebmc_cli.data.stored import Stored
from ebmc_cli.engine import candidates, links
from ebmc_cli.engine.candidates import Candidates, Prior
from ebmc_cli.engine.products import gather, scatter

if TYPE_CHECKING:
    from ebmc_cli.data.encoding import Design

# A number's encoding weighs this much beside a column of tags. Nearness in a number, such as a
# year, says less than shared tags do: at equal weights, the features found few more sequels.
NUMBER_WEIGHT = 1 / 8
# A cold-start item's score grows as this plus its similarity to the user's items. On items whose
# ratings were all held out, results were flat from 0.01 to 0.1.
UNRELATED = 0.03


@dataclass(frozen=True, eq=False)
class ItemFeatures(Stored):
    """A sparse vector for each item, whose dot products are similarities from 0 to 1.

    There is a row for each index of the items' `Vocabulary`, so cold-start items have one too.
    """

    starts: np.ndarray
    keys: np.ndarray
    values: np.ndarray

    shapes: ClassVar = {"starts": ("rows+1",), "keys": ("entries",), "values": ("entries",)}
    dtypes: ClassVar = {"starts": "<i8", "keys": "<i4", "values": "<f4"}

    @classmethod
    def of(cls, features: list[tuple["Design", bool]]) -> "ItemFeatures":
        """From each feature's design, as `encoding.links` gives it, and whether it is of tags."""
        blocks = [design.rows for design, _ in features]
        shares = np.array([1 if is_tags else NUMBER_WEIGHT for _, is_tags in features])
        scales = np.sqrt(shares / shares.sum())
        firsts = offsets(np.array([design.n_keys for design, _ in features]))[:-1]
        joined = from_entries(
            blocks[0].n_rows,
            np.concatenate([block.rows() for block in blocks]),
            np.concatenate([one.items + first for one, first in zip(blocks, firsts, strict=True)]),
            np.concatenate([one.values * scale for one, scale in zip(blocks, scales, strict=True)]),
        )
        return cls(joined.indptr, joined.items, joined.values.astype(np.float32))

    @cached_property
    def vectors(self) -> Block:
        return Block(self.starts, self.keys, self.values.astype(float))

    @cached_property
    def n_keys(self) -> int:
        return int(self.keys.max(initial=0)) + 1

    @cached_property
    def by_key(self) -> Block:
        return links.by_key(self.vectors, self.n_keys)

    def is_sound(self) -> bool:
        return links.are_sound(self.vectors, self.n_keys)

    def similarities(self, sources: np.ndarray, targets: Block) -> np.ndarray:
        """Between each row's source and each of its targets."""
        profile, stored = self.vectors.take(sources), Block(self.starts, self.keys, self.values)
        return links.at_cells(stored, self.n_keys, profile, profile.values, targets).sums

    def cold_start(
        self, evidence: Block, prior: Prior, allowed: np.ndarray, excluded: Block, size: int
    ) -> Candidates:
        """The best of the `allowed` cold-start items, on the scale of the rated items' scores.

        Such an item is taken to be as popular as the rated items that are like it. That score is
        then raised by its similarity to the user's items.
        """
        is_wanted = allowed & (np.arange(len(allowed)) > len(prior.base))
        factors = self._smoothed(prior.base * prior.factors) * is_wanted
        own = Prior(np.full(evidence.n_rows, UNRELATED), np.ones(len(allowed)), factors)
        postings = self.by_key.select(is_wanted[self.by_key.items])
        found, _ = candidates.best(self._profiles(evidence), postings, own, excluded, size)
        scores = found.values * prior.shares[found.rows()] / UNRELATED
        return Candidates(found.with_values(scores), np.full(len(scores), -1, np.int32))

    def _smoothed(self, values: np.ndarray) -> np.ndarray:
        """For every item, the mean of the rated items' values, weighted by similarity."""
        rated = self.vectors.slice(0, len(values))
        by_item = np.column_stack([values, np.ones(len(values))])
        by_key = np.zeros((self.n_keys, 2))
        scatter(rated, by_item, by_key, rated.values)
        totals, masses = gather(self.vectors, by_key, self.vectors.values).T
        # One typical item is added, for an item that is like no other.
        return (totals + values.mean()) / (masses + 1)

    def _profiles(self, history: Block) -> Block:
        """The mean of the vectors of each row's items, weighted by the row's values."""
        own = self.vectors.take(history.items)
        weights = history.values / history.row_sums(history.values)[history.rows()]
        cells, places = np.unique(history.rows()[own.rows()] << 32 | own.items, return_inverse=True)
        sums = np.bincount(places, own.values * weights[own.rows()], len(cells)).astype(float)
        return from_entries(history.n_rows, cells >> 32, cells & 0xFFFFFFFF, sums)
