"""Turn the ids, files and filters that a caller gives into an audience and a question.

Ids given as Python values need no pyarrow, which keeps a question about one user quick.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Unpack, cast

import numpy as np

from ebmc_cli import reporting
from ebmc_cli.api.ids import Ids, label_of, labels_of, listed_in
from ebmc_cli.data.ids import listed
from ebmc_cli.data.ratings import Ratings
from ebmc_cli.errors import EbmcError, either, option, read_option, require, require_at_least
from ebmc_cli.io.options import ReadOptions
from ebmc_cli.model.fitted import Fitted
from ebmc_cli.model.query import filters
from ebmc_cli.model.query.filters import Filters
from ebmc_cli.model.query.query import require_level
from ebmc_cli.model.query.scoring import Query
from ebmc_cli.model.query.users import NewRatings, UserSet
from ebmc_cli.reporting import counted
from ebmc_cli.resources import Resources

if TYPE_CHECKING:
    from ebmc_cli.io.catalogue import Catalogue

NEW_USER = "new"  # what new ratings that name no user are listed under


def catalogue_of(fitted: Fitted) -> "Catalogue":
    from ebmc_cli.io.catalogue import Catalogue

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
        user_set: UserSet,
        query: Query,
        item: Ids | None = None,
        **given: Unpack[Filters],
    ) -> tuple[UserSet, Query]:
        """Narrow a question to the items that are named, or to those that pass the filters."""
        require_at_least("top", query.top, 1)
        require_level(query.level or 0)
        for name in given.keys() - Filters.__optional_keys__:
            raise TypeError(f"unexpected keyword argument {name!r}")
        given = cast(Filters, {name: value for name, value in given.items() if value is not None})
        if item is not None:
            for name in given:
                raise EbmcError(
                    f"{option(name)} narrows a list, and {option('item')} names the items.",
                    "Leave out one of them.",
                )
            targets = [self.fitted.item_index(label) for label in labels_of(item)]
            return user_set, replace(query, targets=np.array(targets, np.int32))
        if not given:
            return user_set, query
        allowed, bars = filters.apply(given, user_set, self.read.encoding)
        return replace(user_set, bars=bars), replace(query, allowed=allowed)

    def user_set(
        self,
        user: Ids | None = None,
        users: object = None,
        new_ratings: object = None,
        with_history: bool = False,
        instead: str = "the prior's prediction",
    ) -> UserSet:
        """`user` is ids, and `users` a file or ids. With neither, everyone.

        `instead` is what a user whom the model lacks will get.
        """
        require(
            user is None or users is None,
            f"{option('user')} and {option('users')} both say whom to answer for.",
            "Give only one.",
        )
        labels = None if user is None else labels_of(user)
        labels = (
            labels if users is None else listed_in(users, "user", self.fitted, self.read.encoding)
        )
        if new_ratings is not None:
            return self._newcomers(new_ratings, labels, with_history)
        require(
            not with_history,
            f"{option('with_history', True)} adds a user's history to new ratings, and has none.",
            f"Give {option('new_ratings')} too.",
        )
        if labels is None:
            return UserSet(self.fitted, self.fitted.ratings.users)
        ids = listed(labels)
        indices = self.fitted.find_users(ids)
        if len(unknown := np.flatnonzero(indices == -1)):
            label = ids.label(unknown[0])
            near = " or ".join(map(repr, self.fitted.ratings.users.near(label)))
            lacking = f"user {label!r}, who gets"
            if len(ids) > 1:
                lacking = f"{len(unknown):,} of {len(ids):,} users, such as {label!r}. They get"
            hint = f" Did you mean {near}?" if near else ""
            reporting.active.get().warn(f"The model has no ratings by {lacking} {instead}.{hint}")
        return UserSet(self.fitted, ids, indices)

    def _newcomers(self, source: object, labels: list[str] | None, with_history: bool) -> UserSet:
        from ebmc_cli.io.ingest import read_ratings

        fitted, reporter = self.fitted, reporting.active.get()
        require(
            fitted.predictor.takes_new_users,
            f"A model by {fitted.method} cannot take new users.",
            f"Fit without {option('method')}.",
        )
        owner = labels[0] if labels and len(labels) == 1 else NEW_USER
        given = _as_rows(source), self.read, self.resources, reporter, owner
        new = read_ratings(
            *given, catalogue=catalogue_of(fitted), times_are_steps=fitted.ratings.times_are_steps
        )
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
        return UserSet(fitted, ids, indices, NewRatings(new, rows, self._matched_items(new)))

    def _matched_items(self, new: Ratings) -> np.ndarray:
        from ebmc_cli.model.query.tables import look_up_items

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
                f"The model's scale is {lowest:g} to {highest:g}. Some of these lie far off it. "
                "If they are on another scale, give every mark its number, as in "
                f"{read_option('labels', '1=0.5,2=1,3=1.5')}."
            )
        return known


def _as_rows(source: object) -> object:
    """A dict or a Series of one user's ratings by item, as (item, rating) rows."""
    if isinstance(source, Mapping) or (
        hasattr(source, "items") and getattr(source, "ndim", 0) == 1
    ):
        return [(label_of(item), rating) for item, rating in source.items()]
    return source
