"""Which items a list may hold."""

from collections.abc import Iterable
from typing import TypedDict

import numpy as np

from ebmc_cli import reporting
from ebmc_cli.api.ids import labels_of, listed_in
from ebmc_cli.data.block import from_entries
from ebmc_cli.data.ids import listed
from ebmc_cli.errors import option, require, require_at_least
from ebmc_cli.model.fitted import Fitted
from ebmc_cli.model.query.users import UserExclusions, UserSet
from ebmc_cli.reporting import counted


class Filters(TypedDict, total=False):
    """What a list may hold. They apply before the top N is cut."""

    items: object  # only these: a file, or ids
    exclude: object  # not these: a file, ids, or (user, item) pairs
    min_count: int | None  # only items with this many ratings


def apply(
    filters: Filters, user_set: UserSet, encoding: str | None
) -> tuple[np.ndarray, UserExclusions | None]:
    """Per item whether any list may hold it, and the items that particular users' lists may not."""
    fitted, bars = user_set.fitted, None
    require_at_least("min_count", filters.get("min_count"), 0)
    allowed = fitted.item_counts >= (filters.get("min_count") or 0)
    if "items" in filters:
        allowed &= _marks(fitted, listed_in(filters["items"], "item", fitted, encoding), "items")
    if "exclude" in filters:
        struck, bars = _exclusions(filters["exclude"], user_set, encoding)
        allowed &= ~struck
    require(
        allowed.any(),
        f"No item of the model passes {' and '.join(map(option, filters))}.",
        f"Allow more. The most rated item has {fitted.item_counts.max():,} ratings.",
    )
    return allowed, bars


def _marks(fitted: Fitted, labels: list[str], name: str) -> np.ndarray:
    """Per item of the model, whether it is among these ids or titles."""
    marks = np.zeros(fitted.ratings.n_items, bool)
    found = [[at for at in fitted.items_called(label) if at < len(marks)] for label in labels]
    _report_unknown(fitted, np.array([bool(one) for one in found]), labels[:1], name)
    marks[[index for one in found for index in one]] = True
    return marks


def _exclusions(
    source: object, user_set: UserSet, encoding: str | None
) -> tuple[np.ndarray, UserExclusions | None]:
    """The items struck out for everyone, and those barred for particular users."""
    fitted, reporter = user_set.fitted, reporting.active.get()
    if isinstance(source, list | set | int) and not _has_pairs(source):
        return _marks(fitted, labels_of(source), "exclude"), None
    from ebmc_cli.buffers import to_numpy
    from ebmc_cli.io.side.lists import read_exclusions
    from ebmc_cli.model.query.tables import look_up, look_up_items

    asked = set() if user_set.indices is None else set(user_set.ids.labels())
    users, items = read_exclusions(
        source,
        reporter,
        encoding,
        known_user=lambda label: label in asked or fitted.knows_user(label),
        known_item=fitted.knows_item,
    )
    if users is None:
        return _marks(fitted, items.to_pylist(), "exclude"), None
    found = look_up_items(fitted, items)[1]
    rated = (found >= 0) & (found < fitted.ratings.n_items)
    _report_unknown(fitted, rated, items[:1].to_pylist(), "exclude")
    ids, indices = look_up(fitted.ratings.users, users)
    coded = ids.dictionary_encode()
    names = listed(coded.dictionary.to_pylist())
    rows = names.find_all(user_set.ids.arrow())
    if len(ids) and (indices < 0).all() and (rows < 0).all():
        reporter.warn(
            f"{option('exclude')} has users such as {names.label(0)!r}, and none is among the "
            "model's. Nothing was excluded."
        )
    # A last, empty row serves the users who have no exclusions.
    entries = to_numpy(coded.indices)[rated], found[rated], np.zeros(rated.sum())
    bars = UserExclusions(from_entries(len(names) + 1, *entries), rows % (len(names) + 1))
    return np.zeros(fitted.ratings.n_items, bool), bars


def _report_unknown(fitted: Fitted, known: np.ndarray, example: list[str], name: str) -> None:
    if known.all():
        return
    reporter = reporting.active.get()
    if known.any():
        lacking = counted(len(known) - known.sum(), "item")
        reporter.note(f"{option(name)} names {lacking} that the model has no ratings of.")
        return
    mismatch = (
        f"{option(name)} has items such as {example[0]!r}, and none is among the model's, "
        f"such as {fitted.item_label(0)!r}."
    )
    require(name == "exclude", mismatch, "Give the model's ids, or exact titles.")
    reporter.warn(f"{mismatch} Nothing was excluded.")


def _has_pairs(source: object) -> bool:
    return isinstance(source, Iterable) and any(isinstance(one, tuple | list) for one in source)
