"""Read the ratings of an update. They cannot be taken out again, so a likely misread is refused."""

from dataclasses import replace

import numpy as np

from ebmc_cli.data.ratings import Ratings
from ebmc_cli.errors import EbmcError, either, read_option, require
from ebmc_cli.io.expected import Expected
from ebmc_cli.io.ingest import Reading, read_source
from ebmc_cli.io.options import ReadOptions, given_in
from ebmc_cli.io.sources import NoRatingsError
from ebmc_cli.io.writing.destination import paths_in
from ebmc_cli.model.fitted import Fitted
from ebmc_cli.model.query.users import SCALE_MARGIN
from ebmc_cli.reporting import Reporter
from ebmc_cli.resources import Resources

# The reader gives this user to ratings that name none.
NOBODY = "(nobody)"
# A model of this many ratings has seen its whole scale, and this many new ones have a telling mean.
SETTLED, TELLING = 200, 5
LOOK = f"see how they are read with {either('ebmc preview', 'preview()')}"


def read_new(
    source: object, old: Fitted, read: ReadOptions, resources: Resources, reporter: Reporter
) -> Reading | None:
    """As the model's own ratings were read, unless `read` differs. None if there are none."""
    said, own = given_in(read), given_in(old.read)
    if inherited := [name for name in own if name not in said]:
        reporter.note(f"Reading with the model's {', '.join(map(read_option, inherited))}.")
    alike = replace(ReadOptions(labels=old.words or None), **own | said)
    # What values mean holds in any file. Where they stand may not.
    meanings = {name: getattr(alike, name) for name in ("missing", "duplicates", "labels")}
    plain, expected = (
        ReadOptions(**meanings | said),
        Expected(times_are_steps=old.ratings.times_are_steps),
    )
    try:
        try:
            reading = read_source(
                source,
                alike,
                resources,
                reporter,
                NOBODY,
                expected=expected,
            )
        except EbmcError:
            if plain == alike or "-" in map(str, paths_in(source)):
                raise
            reporter.note("The model's columns do not fit these ratings, so they are found afresh.")
            reading = read_source(
                source,
                plain,
                resources,
                reporter,
                NOBODY,
                expected=expected,
            )
    except NoRatingsError as error:
        reporter.warn(f"{error.cause} None are added.")
        return None
    _check_ids(reading, old, reporter)
    _check_scale(reading.ratings, old, reporter)
    has_dates = old.ratings.times is not None and not old.ratings.times_are_steps
    require(
        not (has_dates and reading.ratings.times_are_steps),
        "The model's times are dates, and those of the new ratings are small numbers. They would "
        "count as older than any that the model has.",
        f"Write them as 2024-03-31, or name another column with {read_option('time_col')}.",
    )
    if old.settings.use_time and reading.ratings.times is None:
        reporter.warn("The model uses time, and the new ratings have none.")
    return reading


def _check_ids(reading: Reading, old: Fitted, reporter: Reporter) -> None:
    new, own = reading.ratings, old.ratings
    require(
        new.users.find(NOBODY) is None,
        "The new ratings do not say whose they are.",
        f"Add a column of user ids, or name it with {read_option('user_col')}.",
    )
    if any(one.layout == "wide" and not one.roles for one in reading.schemas):
        reporter.warn("The rows have no ids, so row n is taken for the model's user n.")
    users, items = new.users.arrow(), new.items.arrow()
    if (own.users.find_all(users) >= 0).any():
        return
    for schema in reading.schemas:
        if schema.header and schema.user is not None and "user" in schema.by_position:
            raise EbmcError(
                f"The column {schema.label(schema.user)!r} was taken for the users by its place "
                "alone, and has none of the model's.",
                f"If they are all new, name it with {read_option('user_col')}. Otherwise {LOOK}.",
            )
    if (old.items.find(new.items) == old.items.unknown).all():
        require(
            (own.users.find_all(items) < 0).all() or (own.items.find_all(users) < 0).all(),
            "The users of the new ratings are the model's items, and the other way round.",
            f"Name the columns with {read_option('user_col')} and {read_option('item_col')}.",
        )
        reporter.warn(
            "The new ratings have no user and no item in common with the model: it has items "
            f"such as {own.items.label(0)!r}, and they such as {new.items.label(0)!r}."
        )


def _check_scale(new: Ratings, old: Fitted, reporter: Reporter) -> None:
    own, theirs = old.ratings.summary, new.summary
    margin = SCALE_MARGIN * (own.highest - own.lowest)
    strays = [
        x
        for x in (theirs.lowest, theirs.highest)
        if not own.lowest - margin <= x <= own.highest + margin
    ]
    shifted = len(new) >= TELLING and not own.lowest <= theirs.mean <= own.highest
    if not (strays or shifted):
        return
    cause = (
        f"The model's ratings run from {own.lowest:g} to {own.highest:g}, and these from "
        f"{theirs.lowest:g} to {theirs.highest:g}."
    )
    # On a continuous scale, such as of counts, a new extreme is to be expected now and then.
    discrete = old.levels is not None and old.levels.covers(np.arange(old.ratings.n_items)).all()
    if len(old.ratings) < SETTLED or not (shifted or discrete):
        reporter.warn(cause)
        return
    drop = "" if shifted else f"Drop a slip with {read_option('missing', f'{strays[0]:.15g}')}. "
    raise EbmcError(
        f"{cause} The model was left as it is.",
        f"{drop}Put them on its scale, or {LOOK}. If the scale has changed, fit afresh.",
    )
