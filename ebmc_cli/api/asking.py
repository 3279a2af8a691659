"""Turn the ids, files and filters that a caller gives into an audience and a question.

Ids given as Python values need no pyarrow, which keeps a question about one user quick.
"""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypedDict

import numpy as np

from ebmc_cli import reporting
from ebmc_cli.errors import EbmcError, either, option, read_option, require
from ebmc_cli.model.audience import Audience, Barred, NewRatings
from ebmc_cli.model.fitted import Fitted
from ebmc_cli.model.scoring import Question
from ebmc_cli.ratings.block import from_entries
from ebmc_cli.ratings.ids import listed
from ebmc_cli.ratings.matrix import Ratings
from ebmc_cli.reading.options import ReadOptions
from ebmc_cli.reporting import counted
from ebmc_cli.settings import Resources, require_at_least, require_level

if TYPE_CHECKING:
    from ebmc_cli.reading.catalogue import Catalogue

PathLike = str | os.PathLike[str]
Id = str | int
Ids = Id | Iterable[Id]
NEW_USER = "new"  # what new ratings that name no user are listed under


class Filters(TypedDict, total=False):
    """What a list may hold. They apply before the top N is cut."""

    items: object  # only these: a file, or ids
    exclude: object  # not these: a file, ids, or (user, item) pairs
    min_count: int | None  # only items with this many ratings


def labels_of(ids: object) -> list[str]:
    """One id or several, as the labels that a model has for them."""
    several = isinstance(ids, Iterable) and not isinstance(ids, str | bytes)
    return [_label(one) for one in (ids if several else [ids])]  # type: ignore[attr-defined]


def one_label(id_: object, name: str) -> str:
    labels = labels_of(id_)
    require(
        len(labels) == 1,
        f"{option(name)} takes one id here, and was given {len(labels):,}.",
        "Call it once for each.",
    )
    return labels[0]


def catalogue_of(fitted: Fitted) -> "Catalogue":
    from ebmc_cli.reading.catalogue import Catalogue

    lowest = float(fitted.predictor.bounds[0])
    known = lowest if np.isfinite(lowest) else None
    return Catalogue(fitted.ratings.items.arrow(), fitted.item_names, known, fitted.words)


@dataclass(frozen=True)
class Asking:
    fitted: Fitted
    resources: Resources
    read: ReadOptions

    def ask(
        self,
        audience: Audience,
        question: Question,
        item: Ids | None = None,
        *,
        items: object = None,
        exclude: object = None,
        min_count: int | None = None,
    ) -> tuple[Audience, Question]:
        """Narrow a question to the items that are named, or to those that pass the filters."""
        require_at_least("top", question.top, 1)
        require_at_least("min_count", min_count, 0)
        require_level(question.level or 0)
        given = {"items": items, "exclude": exclude, "min_count": min_count}
        filters = [name for name, value in given.items() if value is not None]
        if item is not None:
            if filters:
                raise EbmcError(
                    f"{option(filters[0])} narrows a list, and {option('item')} names the items.",
                    "Leave out one of them.",
                )
            targets = [self.fitted.item_index(label) for label in labels_of(item)]
            return audience, replace(question, targets=np.array(targets, np.int32))
        if not filters:
            return audience, question
        allowed = self.fitted.item_counts >= (min_count or 0)
        if items is not None:
            allowed &= self._marks(self._ids(items, "item"), "items")
        if exclude is not None:
            struck, bars = self._exclusions(exclude, audience)
            allowed, audience = allowed & ~struck, replace(audience, bars=bars)
        require(
            allowed.any(),
            f"No item of the model passes {' and '.join(map(option, filters))}.",
            f"Allow more. The most rated item has {self.fitted.item_counts.max():,} ratings.",
        )
        return audience, replace(question, allowed=allowed)

    def audience(
        self,
        user: Ids | None = None,
        users: object = None,
        new_ratings: object = None,
        with_history: bool = False,
    ) -> Audience:
        """`user` is ids, and `users` a file or ids. With neither, everyone."""
        require(
            user is None or users is None,
            f"{option('user')} and {option('users')} both say whom to answer for.",
            "Give only one.",
        )
        labels = None if user is None else labels_of(user)
        labels = labels if users is None else self._ids(users, "user")
        if new_ratings is not None:
            return self._newcomers(new_ratings, labels, with_history)
        require(
            not with_history,
            f"{option('with_history', True)} adds a user's history to new ratings, and has none.",
            f"Give {option('new_ratings')} too.",
        )
        if labels is None:
            return Audience(self.fitted, self.fitted.ratings.users)
        ids = listed(labels)
        return Audience(self.fitted, ids, self.fitted.find_users(ids))

    def _newcomers(self, source: object, labels: list[str] | None, with_history: bool) -> Audience:
        from ebmc_cli.ingest import read_ratings

        fitted, reporter = self.fitted, reporting.active.get()
        require(
            fitted.predictor.takes_new_users,
            f"A model by {fitted.method} cannot take new users.",
            f"Fit without {option('method')}.",
        )
        owner = labels[0] if labels and len(labels) == 1 else NEW_USER
        given = _as_rows(source), self.read, self.resources, reporter, owner
        new = read_ratings(*given, catalogue=catalogue_of(fitted))
        ids = new.users if labels is None else listed(labels)
        rows, indices = new.users.find_all(ids.arrow()), fitted.find_users(ids)
        returning = indices >= 0
        for absent in np.flatnonzero((rows < 0) & ~(returning & with_history))[:1]:
            raise EbmcError(
                f"The new ratings have no user {ids.label(int(absent))!r}.",
                f"Leave out {option('user')} and {option('users')}.",
            )
        if with_history and (indices == -1).all():
            reporter.warn(
                f"The model has none of these users, such as {ids.label(0)!r}, so there is no "
                f"history to add. If the ratings name no user, say whose with {option('user')}."
            )
        elif returning.any() and not with_history:
            reporter.note(
                f"The model knows {counted(returning.sum(), 'user')} of these, such as "
                f"{ids.label(int(returning.argmax()))!r}. That history is unused; "
                f"{option('with_history', True)} adds it."
            )
            indices[returning] = -1
        return Audience(fitted, ids, indices, NewRatings(new, rows, self._matched_items(new)))

    def _matched_items(self, new: Ratings) -> np.ndarray:
        from ebmc_cli.model.tables import look_up_items

        reporter, known = reporting.active.get(), look_up_items(self.fitted, new.items.arrow())[1]
        known[known > self.fitted.ratings.n_items] = -1
        require(
            (known >= 0).any(),
            f"The model has none of these items, such as {new.items.label(0)!r}.",
            f"Use the ids in {either('its items.csv', 'Model.items')}, or name the column with "
            f"{read_option('item_col')}.",
        )
        if skipped := new.summary.item_counts[known < 0].sum():
            reporter.warn(f"Skipped {counted(skipped, 'rating')} of items that the model lacks.")
        lowest, highest = self.fitted.predictor.bounds
        margin = (highest - lowest) / 4
        if new.summary.lowest < lowest - margin or new.summary.highest > highest + margin:
            reporter.warn(
                f"The model's scale is {lowest:g} to {highest:g}. Some of these lie far off it."
            )
        return known

    def _ids(self, source: object, side: str) -> list[str]:
        if isinstance(source, list | set | range | int):
            return labels_of(source)
        from ebmc_cli.reading.side.lists import read_id_list

        known = self._knows_user if side == "user" else self._knows_item
        return read_id_list(source, side, reporting.active.get(), self.read.encoding, known=known)

    def _knows_user(self, label: str) -> bool:
        return self.fitted.ratings.users.find(label) is not None

    def _knows_item(self, label: str) -> bool:
        return bool(self.fitted.items_called(label))

    def _marks(self, labels: list[str], name: str) -> np.ndarray:
        """Per item of the model, whether it is among these ids or titles."""
        n_items = self.fitted.ratings.n_items
        found = [[at for at in self.fitted.items_called(one) if at < n_items] for one in labels]
        self._report_strangers(np.array([bool(one) for one in found]), labels[:1], name)
        marks = np.zeros(n_items, bool)
        marks[[index for one in found for index in one]] = True
        return marks

    def _exclusions(self, source: object, audience: Audience) -> tuple[np.ndarray, Barred | None]:
        """The items struck out for everyone, and those barred for particular users."""
        if isinstance(source, list | set | int) and not _has_pairs(source):
            return self._marks(labels_of(source), "exclude"), None
        from ebmc_cli.buffers import to_numpy
        from ebmc_cli.model.tables import look_up, look_up_items
        from ebmc_cli.reading.side.lists import read_exclusions

        reporter, asked = reporting.active.get(), set[str]()
        if audience.indices is not None:
            asked.update(audience.ids.labels())
        users, items = read_exclusions(
            source,
            reporter,
            self.read.encoding,
            known_user=lambda label: label in asked or self._knows_user(label),
            known_item=self._knows_item,
        )
        if users is None:
            return self._marks(items.to_pylist(), "exclude"), None
        found = look_up_items(self.fitted, items)[1]
        rated = (found >= 0) & (found < self.fitted.ratings.n_items)
        self._report_strangers(rated, items[:1].to_pylist(), "exclude")
        ids, indices = look_up(self.fitted.ratings.users, users)
        coded = ids.dictionary_encode()
        names = listed(coded.dictionary.to_pylist())
        rows = names.find_all(audience.ids.arrow())
        if len(ids) and (indices < 0).all() and (rows < 0).all():
            reporter.warn(
                f"{option('exclude')} has users such as {names.label(0)!r}, and none is among "
                "the model's. Nothing was excluded."
            )
        # A last, empty row serves the users who have no exclusions.
        entries = to_numpy(coded.indices)[rated], found[rated], np.zeros(rated.sum())
        bars = Barred(from_entries(len(names) + 1, *entries), rows % (len(names) + 1))
        return np.zeros(self.fitted.ratings.n_items, bool), bars

    def _report_strangers(self, known: np.ndarray, example: list[str], name: str) -> None:
        if known.all():
            return
        reporter = reporting.active.get()
        if known.any():
            lacking = counted(len(known) - known.sum(), "item")
            reporter.note(f"{option(name)} names {lacking} that the model has no ratings of.")
            return
        mismatch = (
            f"{option(name)} has items such as {example[0]!r}, and none is among the model's, "
            f"such as {self.fitted.item_label(0)!r}."
        )
        require(name == "exclude", mismatch, "Give the model's ids, or exact titles.")
        reporter.warn(f"{mismatch} Nothing was excluded.")


def _label(id_: object) -> str:
    """A whole number in a column of floats, as pandas makes of one with blanks, is that integer."""
    return str(int(id_)) if isinstance(id_, float) and id_.is_integer() else str(id_)


def _has_pairs(source: object) -> bool:
    return isinstance(source, Iterable) and any(isinstance(one, tuple | list) for one in source)


def _as_rows(source: object) -> object:
    """A dict or a Series of one user's ratings by item, as (item, rating) rows."""
    if isinstance(source, Mapping) or (
        hasattr(source, "items") and getattr(source, "ndim", 0) == 1
    ):
        return [(_label(item), rating) for item, rating in source.items()]
    return source
