"""The terms that were kept, with their weights."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from ebmc_cli.data.block import Block, grid, offsets, runs, times_of
from ebmc_cli.data.stored import Stored
from ebmc_cli.engine import links
from ebmc_cli.engine.products import CACHED_CELLS
from ebmc_cli.stages.residual_neighbours.similarities import ItemSimilarity, Pair, Timeline

NEIGHBOURS, TIME = "neighbours", "time"


class Term(NamedTuple):
    name: str  # NEIGHBOURS, TIME or a feature's
    likeness: ItemSimilarity | float  # for time, τ in seconds
    shrinkage: list[float]  # s of each of its terms


@dataclass(frozen=True, eq=False)
class ResidualNeighbours(Stored):
    """The linked kinds' rows stand end to end: a row per item, unknown and unrated ones too."""

    about: np.ndarray  # UTF-8 JSON: for each kind its name, its number of keys or τ, and its s
    starts: np.ndarray
    keys: np.ndarray
    weights: np.ndarray
    betas: np.ndarray  # for a cell with no time, and for one with a time
    narrowing: np.ndarray  # of the intervals, likewise

    shapes: ClassVar = {
        "about": ("bytes",),
        "starts": ("rows",),
        "keys": ("links",),
        "weights": ("links",),
        "betas": ("two", "terms"),
        "narrowing": ("two",),
    }
    dtypes: ClassVar = {"about": "|u1", "starts": "<i8", "keys": "<i4", "weights": "<f4"}

    @classmethod
    def of(
        cls, kinds: list[Term], betas: np.ndarray, narrowing: np.ndarray
    ) -> "ResidualNeighbours":
        about = [
            {"name": name, "softness": shrinkage}
            | (
                {"keys": one.n_keys, "by_item": one.by_item}
                if isinstance(one, ItemSimilarity)
                else {"span": one}
            )
            for name, one, shrinkage in kinds
        ]
        blocks = [one.rows for _, one, _ in kinds if isinstance(one, ItemSimilarity)]
        blocks.append(Block(np.zeros(1, np.int64), np.empty(0, np.int32), np.empty(0, np.float32)))
        counts, keys, weights = map(
            np.concatenate, zip(*((b.counts, b.items, b.values) for b in blocks), strict=True)
        )
        text = np.frombuffer(json.dumps(about).encode(), np.uint8)
        return cls(text, offsets(counts), keys, weights, betas, narrowing)

    @cached_property
    def kinds(self) -> list[Term]:
        about, whole = json.loads(self.about.tobytes()), Block(self.starts, self.keys, self.weights)
        height = whole.n_rows // max(sum("keys" in one for one in about), 1)
        kinds, first = [], 0
        for one in about:
            likeness: ItemSimilarity | float
            if "keys" in one:
                likeness = ItemSimilarity(
                    whole.slice(first, first + height), int(one["keys"]), one["by_item"]
                )
                first += height
            else:
                likeness = float(one["span"])
            kinds.append(Term(str(one["name"]), likeness, list(map(float, one["softness"]))))
        return kinds

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(kind.name for kind in self.kinds))

    def is_sound(self) -> bool:
        linked = (one for _, one, _ in self.kinds if isinstance(one, ItemSimilarity))
        count = sum(len(kind.shrinkage) for kind in self.kinds)
        return count == self.betas.shape[1] and all(
            links.are_sound(one.rows, one.n_keys) for one in linked
        )

    def at_cells(self, residuals: Block, targets: Block) -> np.ndarray:
        both = self.betas @ regressors(self.kinds, residuals, targets)
        return np.where(times_of(targets) > -np.inf, both[1], both[0])

    def add_to_all(self, rows: np.ndarray, residuals: Block, time: float | None) -> None:
        """`rows` is users × items."""
        moment = grid(residuals.n_rows, np.zeros(1), time)
        for (_, one, shrinkage), betas in self._weighted(time):
            if isinstance(one, ItemSimilarity):
                sums, totals = one.for_all(residuals, rows.shape[1])
            else:
                sums, totals = (x[:, None] for x in Timeline.of(residuals, moment).at_cells(one))
            for span in runs(len(rows), CACHED_CELLS // 4 // rows.shape[1]):
                some = slice(*span)
                for beta, soft in zip(betas, shrinkage, strict=True):
                    rows[some] += beta * sums[some] / (totals[some] + soft)

    def by_rating(self, residuals: Block, item: int, time: float | None) -> dict[str, np.ndarray]:
        """What each of one user's residuals adds, by the name of the kind."""
        found: dict[str, np.ndarray] = {}
        for (name, one, shrinkage), betas in self._weighted(time):
            if isinstance(one, ItemSimilarity):
                weights = one.weights(residuals, item)
            else:
                weights = np.exp(-np.abs(times_of(residuals) - (time or 0)) / one)
            slope = np.sum(betas / (weights.sum() + np.array(shrinkage)))
            found[name] = found.get(name, 0) + slope * weights * residuals.values
        return found

    def _weighted(self, time: float | None) -> Iterator[tuple[Term, np.ndarray]]:
        ends = offsets(np.array([len(kind.shrinkage) for kind in self.kinds], int))
        for kind, start, stop in zip(self.kinds, ends, ends[1:], strict=False):
            if (betas := self.betas[int(time is not None), start:stop]).any():
                yield kind, betas


def weighted_sums(kinds: list[Term], residuals: Block, targets: Block) -> Iterator[Pair]:
    timeline = None
    for _, one, _ in kinds:
        if isinstance(one, ItemSimilarity):
            yield one.at_cells(residuals, targets)
        elif targets.times is None:
            yield np.zeros(len(targets.items)), np.zeros(len(targets.items))
        else:
            timeline = timeline or Timeline.of(residuals, targets)
            yield timeline.at_cells(one)


def regressors(kinds: list[Term], residuals: Block, targets: Block) -> np.ndarray:
    """Terms × cells: each term's weighted mean of the residuals."""
    pairs = zip(kinds, weighted_sums(kinds, residuals, targets), strict=True)
    means = [sums / (totals + soft) for kind, (sums, totals) in pairs for soft in kind.shrinkage]
    return np.array(means).reshape(len(means), len(targets.items))
