"""Whether the columns behave as users, items and ratings do."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from ebmc_cli.audit.case import Case
from ebmc_cli.errors import read_option
from ebmc_cli.ratings.matrix import Ratings
from ebmc_cli.reading.context import listed, shown
from ebmc_cli.reading.detection.rivals import BY_CHANCE
from ebmc_cli.reading.verdict import Verdict

# Anything can happen in fewer rows.
_LEAST_ROWS = 20
# Files that overlap, and logs of ratings over time, may repeat most pairs, but hardly this share.
_NEARLY_ALL = 0.9
_ID_OPTIONS = f"{read_option('user_col')} and {read_option('item_col')}"


def repeats(case: Case) -> Iterator[str]:
    verdict, options, lost = case.verdict, case.options, case.rows - len(case.ratings)
    if verdict is None or case.rows < _LEAST_ROWS or 2 * lost <= case.rows:
        return
    if options.duplicates != "last" or (options.user_col and (options.item_col or case.is_matrix)):
        return
    cause = f"most ratings ({lost:,} of {case.rows:,}) repeat a user-item pair{_ids_in(verdict)}."
    if case.is_matrix:
        remedy = f"Name the column of ids with {read_option('user_col')}, or give "
        remedy += f"{read_option('layout', 'triplets')} if each row is one rating."
    else:
        remedy = f"Name the columns with {_ID_OPTIONS}, or give {read_option('layout', 'wide')} "
        remedy += "if each column is an item."
    is_log = verdict.time is not None and verdict.width == len(verdict.roles)
    excused = (is_log or len(case.verdicts) > 1) and lost <= _NEARLY_ALL * case.rows
    if case.guessed("user", "item") and options.layout == "auto" and not excused:
        raise case.error(cause, remedy)
    yield f"{cause} Is that meant? {remedy}"


def shared_labels(case: Case) -> Iterator[str]:
    """Two respondents may have one name, and then the second replaces the first."""
    verdict, lost = case.verdict, case.rows - len(case.ratings)
    if not (verdict and case.is_matrix and case.guessed("user") and len(case.verdicts) == 1):
        return
    if verdict.user is not None and 0 < 2 * lost <= case.rows and case.options.duplicates == "last":
        skip = read_option("skip_columns", str(verdict.user + 1))
        yield (
            f"rows with the same label in {shown(verdict.label(verdict.user))} are read as one "
            f"user's. If they are not, leave that column out with {skip}."
        )


def too_few_ids(case: Case) -> Iterator[str]:
    """One user or item in all, or a new one on every row, in a column taken by position."""
    verdict, ratings = case.verdict, case.ratings
    if verdict is None or case.is_matrix or case.is_new or case.rows < _LEAST_ROWS:
        return
    for role, count in (("user", ratings.n_users), ("item", ratings.n_items)):
        is_serial = count == case.rows and bool(verdict.rivals)
        if case.guessed(role) and (count == 1 or is_serial):
            holds = f"a new {role} on every row" if is_serial else f"only one {role}"
            label = shown(verdict.label(verdict.roles[role]))
            cause = f"{label} was taken by position, and holds {holds}."
            remedy = f"Name the columns with {_ID_OPTIONS}, and {read_option('rating_col')}."
            if verdict.rivals and case.options.layout == "auto":
                raise case.error(cause, remedy)
            yield f"{cause} {remedy}"


def fixed_rating(case: Case) -> Iterator[str]:
    """A "rating" that is the same for all of an item's rows describes the item, like its genre."""
    verdict = case.verdict
    if verdict is None or verdict.rating is None or case.is_new:
        return
    if not (side := _fixed_within(case.ratings)):
        return
    cause = f"the rating, {shown(verdict.label(verdict.rating))}, never varies within {side}."
    if verdict.rivals and case.guessed("rating"):
        raise case.error(cause, f"Choose it with {read_option('rating_col')}: {_rivals(verdict)}.")
    yield f"{cause} If the wrong column was read, choose one with {read_option('rating_col')}."


def rivals(case: Case) -> Iterator[str]:
    verdict = case.verdict
    if verdict and verdict.rating is not None and verdict.rivals and case.guessed("rating"):
        chosen = read_option("rating_col", verdict.reference(verdict.rating))
        yield (
            f"{shown(verdict.label(verdict.rating))} was taken as the rating by position, and "
            f"{_rivals(verdict)} as well. Confirm it with {chosen}, or name the other. "
            f"If each of them is an item, give {read_option('layout', 'wide')}."
        )


def _ids_in(verdict: Verdict) -> str:
    sides = [(role, at) for role, at in verdict.roles.items() if role in ("user", "item")]
    found = " and ".join(f"{role}s in {shown(verdict.label(at))}" for role, at in sides)
    return f", with {found}" if found else ""


def _rivals(verdict: Verdict) -> str:
    verb = "fits" if len(verdict.rivals) == 1 else "fit"
    return f"{listed([verdict.label(at) for at in verdict.rivals])} {verb}"


def _fixed_within(ratings: Ratings) -> str | None:
    """Real ratings vary both ways within the first few users, which ends the search."""
    sides = {"an item": ratings.n_items, "a user": ratings.n_users}
    of_item = np.full(ratings.n_items, np.nan)
    first_few = ratings.block(0, min(ratings.n_users, 200))
    for block in chain([first_few], ratings.blocks()):
        earlier = of_item[block.items]
        of_item[block.items] = block.values
        if (of_item[block.items] != block.values).any() or (abs(earlier - block.values) > 0).any():
            sides.pop("an item", None)
        if (np.repeat(block.values[block.indptr[:-1]], block.counts) != block.values).any():
            sides.pop("a user", None)
        if not sides:
            return None
    counts = np.unique(ratings.values[: min(len(ratings), 1 << 16)], return_counts=True)[1]
    agreement = float(np.square(counts / counts.sum()).sum())
    for side, groups in sides.items():
        if (
            len(ratings) - groups >= _LEAST_ROWS
            and agreement ** (len(ratings) - groups) < BY_CHANCE
        ):
            return side
    return None
