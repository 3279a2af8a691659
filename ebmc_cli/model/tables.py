"""Predictions for many users, as a stream of Arrow tables made in bounded memory."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import numpy as np
import pyarrow as pa
from threadpoolctl import threadpool_limits

from ebmc_cli.buffers import table_of, text_array, to_arrow
from ebmc_cli.engine.executor import threaded_map
from ebmc_cli.errors import EbmcError, require
from ebmc_cli.model import scoring
from ebmc_cli.model.fitted import Fitted
from ebmc_cli.model.scoring import CELLS_AT_ONCE, Users
from ebmc_cli.ratings.block import Block, offsets, runs
from ebmc_cli.ratings.ids import IdTable
from ebmc_cli.ratings.matrix import Ratings
from ebmc_cli.reading.batch import Batch
from ebmc_cli.reading.context import shown
from ebmc_cli.reporting import Reporter, counted
from ebmc_cli.writing.text import defuse

T = TypeVar("T")


def over_users(count: int, width: int, work: Callable[[int, int], T], threads: int) -> Iterator[T]:
    """Run `work(start, stop)` over `count` users, each of whom needs `width` numbers."""
    spans = runs(count, min(max(CELLS_AT_ONCE // width, 64), 8192))
    with threadpool_limits(1, "blas"):
        yield from threaded_map(lambda span: work(*span), spans, threads)


class Tables:
    def __init__(self, fitted: Fitted, threads: int) -> None:
        fitted.verify()
        self._fitted, self._threads = fitted, threads
        self._items = fitted.ratings.items.arrow()
        self._names = text_array([*fitted.item_names, ""]) if fitted.item_names else None

    def every_cell(self) -> Iterator[pa.Table]:
        """M̂ beside the given ratings."""
        ratings, predictor = self._fitted.ratings, self._fitted.predictor

        def work(start: int, stop: int) -> pa.Table:
            users = Users(ratings.block(start, stop), np.arange(start, stop))
            rows, items = np.indices((stop - start, ratings.n_items), np.int32).reshape(2, -1)
            observed = users.block.dense(ratings.n_items, np.nan).ravel()
            predictions = scoring.complete(predictor, users).ravel()
            return table_of(
                self._ids(ratings.users.arrow(start, stop), rows, items)
                | {
                    "prediction": to_arrow(
                        predictions.clip(*predictor.limits(items), out=predictions)
                    ),
                    "observed": to_arrow(observed, ~np.isnan(observed)),
                }
            )

        return over_users(ratings.n_users, ratings.n_items, work, self._threads)

    def ranked(self, top: int | None, item: int | None, level: float | None) -> Iterator[pa.Table]:
        """Each user's unrated items, best first, or the one item."""
        ratings = self._fitted.ratings

        def work(start: int, stop: int) -> pa.Table:
            users = Users(ratings.block(start, stop), np.arange(start, stop))
            return self._rank(users, ratings.users.arrow(start, stop), top, item, level)

        return over_users(ratings.n_users, ratings.n_items, work, self._threads)

    def for_new_users(
        self,
        new: Ratings,
        only: str | None,
        top: int | None,
        item: int | None,
        level: float,
        reporter: Reporter,
    ) -> Iterator[pa.Table]:
        """The same for users outside the model, or for the one of them that `only` names."""
        known = self._fitted.ratings.items.find_all(new.items.arrow())
        require(
            bool((known >= 0).any()),
            f"The model has none of these items, such as {new.items.label(0)!r}. Use the ids in "
            "its items.csv, or name the column with --item-col.",
        )
        if skipped := new.summary.item_counts[known < 0].sum():
            reporter.warn(f"Skipped {counted(skipped, 'rating')} of items that the model lacks.")
        lowest, highest = self._fitted.predictor.bounds
        margin = (highest - lowest) / 4
        if new.summary.lowest < lowest - margin or new.summary.highest > highest + margin:
            reporter.warn(
                f"The model's scale is {lowest:g} to {highest:g}. Some of these lie far off it."
            )
        first = 0 if only is None else new.users.find(only)
        if first is None:
            raise EbmcError(f"The new ratings have no user {only!r}. Leave out --user.")

        def work(start: int, stop: int) -> pa.Table:
            span = first + start, first + stop
            users = Users(_translate(new.block(*span), known), np.full(stop - start, -1))
            return self._rank(users, new.users.arrow(*span), top, item, level)

        count = new.n_users if only is None else 1
        return over_users(count, self._fitted.ratings.n_items, work, self._threads)

    def _rank(
        self, users: Users, labels: pa.Array, top: int | None, item: int | None, level: float | None
    ) -> pa.Table:
        if item is None:
            scored = scoring.best_unrated(self._fitted.predictor, users, top)
        else:
            scored = scoring.at_item(self._fitted.predictor, users, item)
        ids = self._ids(labels, scored.rows(), scored.items)
        return self._table(ids, self._figures(users, scored, level), scored.items)

    def pairs(
        self, batches: Iterable[Batch], level: float, reporter: Reporter
    ) -> Iterator[pa.Table]:
        """In the order given."""
        ratings, total, unknown, example = self._fitted.ratings, 0, 0, ""
        for batch in batches:
            user_ids, users = _look_up(ratings.users, batch.users)
            item_ids, items = _look_up(ratings.items, batch.items)
            cold = np.flatnonzero((users < 0) | (items < 0))
            total, unknown = total + len(users), unknown + len(cold)
            if len(cold) and not example:
                side, labels = ("user", user_ids) if users[cold[0]] < 0 else ("item", item_ids)
                example = f"{side} {shown(labels[cold[0]].as_py())}"
            items[items < 0] = ratings.n_items
            ids = {"user": user_ids, "item": item_ids}
            yield self._table(ids, self._at_pairs(users, items, level), items)
        if unknown:
            reporter.warn(
                f"{unknown:,} of {total:,} pairs have a user or an item that the model does not "
                f"know, such as {example}. They get the prior's prediction."
            )

    def _at_pairs(self, users: np.ndarray, items: np.ndarray, level: float) -> np.ndarray:
        order = np.argsort(users, kind="stable")
        distinct, counts = np.unique(users, return_counts=True)
        targets = Block(offsets(counts), items[order].astype(np.int32), np.zeros(len(order)))
        predictor = self._fitted.predictor

        def work(start: int, stop: int) -> np.ndarray:
            some = Users(self._fitted.ratings.rows(distinct[start:stop]), distinct[start:stop])
            return self._figures(
                some, scoring.at_cells(predictor, some, targets.slice(start, stop)), level
            )

        width = predictor.item_vectors.shape[1] + 1
        figures = np.empty((3, len(order)))
        figures[:, order] = np.hstack(list(over_users(len(distinct), width, work, self._threads)))
        return figures

    def _figures(self, users: Users, scored: Block, level: float | None) -> np.ndarray:
        """Rows of predictions, lower ends and upper ends, with NaN where there is no interval."""
        levels = [level] if level else []
        values, intervals = scoring.finish(self._fitted.predictor, users, scored, *levels)
        return np.vstack(
            [values, *(intervals[0] if intervals else np.full((2, len(values)), np.nan))]
        )

    def _ids(self, labels: pa.Array, rows: np.ndarray, items: np.ndarray) -> dict[str, pa.Array]:
        def coded(codes: np.ndarray, dictionary: pa.Array) -> pa.Array:
            indices = to_arrow(codes.astype(np.int32, copy=False))
            return pa.DictionaryArray.from_arrays(indices, dictionary, safe=False)

        return {"user": coded(rows, labels), "item": coded(items, self._items)}

    def _table(self, ids: dict[str, pa.Array], figures: np.ndarray, items: np.ndarray) -> pa.Table:
        columns = {name: column.cast(pa.string()) for name, column in ids.items()}
        for name, values in zip(("prediction", "lower", "upper"), figures, strict=True):
            columns[name] = to_arrow(values, ~np.isnan(values))
        if self._names is not None:
            columns["name"] = self._names.take(to_arrow(items))
        return table_of(columns)


def _look_up(table: IdTable, ids: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """Ids as text, and their indices. An unknown one may come from a CSV file that ebmc wrote."""
    ids = ids.cast(pa.string())
    found = table.find_all(ids)
    unknown = ids.filter(to_arrow(found < 0)).unique().to_pylist()
    originals = {
        label: label[1:]
        for label in unknown
        if label == defuse(label[1:]) and table.find(label[1:]) is not None
    }
    if not originals:
        return ids, found
    ids = text_array([originals.get(label, label) for label in ids.to_pylist()])
    return ids, table.find_all(ids)


def _translate(block: Block, known: np.ndarray) -> Block:
    """A block in the model's item indices, less the items that it lacks. Both orders agree."""
    kept = block.select(known[block.items] >= 0)
    return Block(kept.indptr, known[kept.items].astype(np.int32), kept.values)
