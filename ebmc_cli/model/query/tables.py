"""Answers for many users, as a stream of Arrow tables made in bounded memory."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import TypeVar

import numpy as np
import pyarrow as pa

from ebmc_cli.buffers import table_of, text_array, to_arrow
from ebmc_cli.data.batch import Batch
from ebmc_cli.data.block import Block, offsets
from ebmc_cli.data.ids import IdTable
from ebmc_cli.engine.blas import blas_is_threaded, one_blas_thread
from ebmc_cli.engine.executor import threaded_map
from ebmc_cli.io.context import shown
from ebmc_cli.io.writing.text import defuse
from ebmc_cli.methods.predictor import Users
from ebmc_cli.model.fitted import Fitted
from ebmc_cli.model.query import scoring
from ebmc_cli.model.query.scoring import Query
from ebmc_cli.model.query.users import UserSet
from ebmc_cli.reporting import Reporter

T = TypeVar("T")
Figures = dict[str, np.ndarray]


def over_users(count: int, width: int, work: Callable[[int, int], T], threads: int) -> Iterator[T]:
    """Run `work(start, stop)` over `count` users, each of whom needs `width` numbers."""
    # With no users it runs once all the same, so that a result has its columns.
    spans = scoring.spans(count, width) if count else [(0, 0)]
    if not blas_is_threaded():
        yield from threaded_map(lambda span: work(*span), spans, threads)
        return
    # The caller's code runs between two results, and must find its own BLAS setting there.
    rest = iter(spans)
    while some := list(islice(rest, 4 * threads)):
        with one_blas_thread():
            results = list(threaded_map(lambda span: work(*span), some, threads))
        yield from results


class Tables:
    def __init__(self, fitted: Fitted, threads: int) -> None:
        fitted.verify()
        self._fitted, self._threads = fitted, threads
        self._items = fitted.ratings.items.arrow()
        # By item index: the rated items, an unknown item, then those with features alone.
        others = fitted.cold_items
        self._labels = _end_to_end(self._items, others.ids if others else None)
        self._names = None
        if fitted.item_names:
            self._names = _end_to_end(
                text_array(fitted.item_names), others.names if others else None
            )

    def every_cell(self) -> Iterator[pa.Table]:
        """M̂ beside the given ratings."""
        ratings, predictor = self._fitted.ratings, self._fitted.predictor

        def work(start: int, stop: int) -> pa.Table:
            users = Users(ratings.block(start, stop), np.arange(start, stop))
            rows, items = np.indices((stop - start, ratings.n_items), np.int32).reshape(2, -1)
            observed = users.block.dense(ratings.n_items, np.nan).ravel()
            predictions = predictor.rows(users)
            predictions.clip(*predictor.limits(slice(ratings.n_items)), out=predictions)
            columns = {
                "user": _coded(rows, ratings.users.arrow(start, stop)),
                "item": _coded(items, self._items),
                "prediction": to_arrow(predictions.ravel()),
                "observed": to_arrow(observed, ~np.isnan(observed)),
            }
            return table_of(columns)

        return over_users(ratings.n_users, ratings.n_items, work, self._threads)

    def answers(self, user_set: UserSet, query: Query) -> Iterator[pa.Table]:
        def work(start: int, stop: int) -> pa.Table:
            users, excluded = user_set.users(start, stop), user_set.excluded(start, stop)
            cells, figures = scoring.answer(self._fitted, users, query, excluded)
            ids = {
                "user": user_set.ids.arrow(start, stop).take(to_arrow(cells.rows())),
                "item": self._labels.take(to_arrow(cells.items)),
            }
            return self._table(ids, figures, cells.items)

        return over_users(len(user_set), self._fitted.ratings.n_items, work, self._threads)

    def pairs(
        self, batches: Iterable[Batch], query: Query, reporter: Reporter
    ) -> Iterator[pa.Table]:
        """In the order given."""
        ratings, total, unknown, example = self._fitted.ratings, 0, 0, ""
        for batch in batches:
            user_ids, users = look_up(ratings.users, batch.users)
            item_ids, items = look_up_items(self._fitted, batch.items)
            if self._fitted.cold_users:
                others = self._fitted.cold_users.ids.find_all(user_ids)
                users = np.where(users < 0, -2 - others, users)
            cold = np.flatnonzero((users == -1) | (items < 0))
            total, unknown = total + len(users), unknown + len(cold)
            if len(cold) and not example:
                side, labels = ("user", user_ids) if users[cold[0]] == -1 else ("item", item_ids)
                example = f"{side} {shown(labels[cold[0]].as_py())}"
            items[items < 0] = ratings.n_items
            ids = {"user": user_ids, "item": item_ids}
            yield self._table(ids, self._at_pairs(users, items, batch.times, query), items)
        if unknown:
            reporter.warn(
                f"{unknown:,} of {total:,} pairs have a user or an item that the model does not "
                f"know, such as {example}. They get the prior's prediction."
            )

    def _at_pairs(
        self, users: np.ndarray, items: np.ndarray, times: np.ndarray | None, query: Query
    ) -> Figures:
        fitted, order = self._fitted, np.argsort(users, kind="stable")
        distinct, counts = np.unique(users, return_counts=True)
        targets = Block(offsets(counts), items[order].astype(np.int32), np.zeros(len(order)))
        targets = targets.at_time(query.time)
        if times is not None:
            otherwise = -np.inf if query.time is None else query.time
            targets = targets._replace(times=np.where(times > -np.inf, times, otherwise)[order])

        def work(start: int, stop: int) -> Figures:
            some = Users(fitted.rows(distinct[start:stop]), distinct[start:stop])
            return scoring.at_cells(fitted, some, targets.slice(start, stop), query).figures

        width = fitted.predictor.item_vectors.shape[1] + 1
        parts = list(over_users(len(distinct), width, work, self._threads))
        places = np.empty_like(order)
        places[order] = np.arange(len(order))
        return {name: np.concatenate([part[name] for part in parts])[places] for name in parts[0]}

    def _table(self, ids: dict[str, pa.Array], figures: Figures, items: np.ndarray) -> pa.Table:
        columns = ids | {
            name: to_arrow(values, ~np.isnan(values)) for name, values in figures.items()
        }
        if (causes := figures.get("because")) is not None:
            columns["because"] = self._items.take(to_arrow(causes, causes >= 0))
        if self._names is not None:
            columns["name"] = self._names.take(to_arrow(items))
        return table_of(columns)


def look_up(table: IdTable, ids: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """Ids as text, and their indices. An unknown one may come from a CSV file that ebmc wrote."""

    def original(label: str) -> str | None:
        defused = label == defuse(label[1:]) and table.find(label[1:]) is not None
        return label[1:] if defused else None

    ids = ids.cast(pa.string())
    return _respelled(table.find_all, ids, table.find_all(ids), original)


def look_up_items(fitted: Fitted, ids: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """The same for items, which may go by their exact titles."""

    def id_of(title: str) -> str | None:
        index = fitted.find_item(title)
        return None if index is None else fitted.item_label(index)

    ids = look_up(fitted.ratings.items, ids)[0]
    found = fitted.find_items(ids)
    return _respelled(fitted.find_items, ids, found, id_of) if fitted.item_names else (ids, found)


def _respelled(
    find: Callable[[pa.Array], np.ndarray],
    ids: pa.Array,
    found: np.ndarray,
    respell: Callable[[str], str | None],
) -> tuple[pa.Array, np.ndarray]:
    unknown = ids.filter(to_arrow(found < 0)).unique().to_pylist()
    better = {label: other for label in unknown if (other := respell(label)) is not None}
    if not better:
        return ids, found
    ids = text_array([better.get(label, label) for label in ids.to_pylist()])
    return ids, find(ids)


def _end_to_end(rated: pa.Array, unrated: IdTable | None) -> pa.Array:
    return pa.concat_arrays([rated, text_array([""]), *([unrated.arrow()] if unrated else [])])


def _coded(codes: np.ndarray, dictionary: pa.Array) -> pa.Array:
    return pa.DictionaryArray.from_arrays(to_arrow(codes), dictionary, safe=False)
