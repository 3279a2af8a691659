"""Refit a model with more ratings, or without some users."""

from dataclasses import dataclass, replace

import numpy as np

from ebmc_cli.errors import EbmcError, either, option, read_option, require
from ebmc_cli.features.matching import Matcher
from ebmc_cli.features.sides import Sides
from ebmc_cli.fitting import WARM_STARTS, fit_ratings
from ebmc_cli.ingest import Reading, read_source, workspace
from ebmc_cli.model.fitted import Fitted
from ebmc_cli.model.origin import input_names, paths_in, sides_of
from ebmc_cli.ratings import merging
from ebmc_cli.ratings.ids import listed
from ebmc_cli.ratings.matrix import Ratings
from ebmc_cli.reading.options import ReadOptions
from ebmc_cli.reading.side.lists import read_id_list
from ebmc_cli.reporting import Reporter, counted
from ebmc_cli.settings import Resources, require_default_method

# Up to this many ratings a fresh fit takes a second or two, and owes nothing to the model's past.
FRESH_RATINGS = 1_000_000
# The reader gives this user to ratings that name none.
NOBODY = "(nobody)"


@dataclass(frozen=True)
class Update:
    old: Fitted
    read: ReadOptions
    resources: Resources
    reporter: Reporter

    def run(self, source: object, forget: object, tables: dict[str, object]) -> Fitted:
        """The old model itself if nothing changes. `tables` are titles and features, by option."""
        old, given = self.old, [source, forget, *tables.values()]
        require(
            any(one is not None for one in given),
            "There is nothing to update the model with.",
            f"Give new ratings, titles or features, or {option('forget_users')}.",
        )
        require_default_method(old.settings.method, tables)
        kept_sides, ratings, words, differs = sides_of(old), old.ratings, old.words, False
        if source is not None:
            reading = self._read(source)
            ratings, differs = self._merged(reading.ratings)
            words = words or dict(reading.labels)
        new_sides = Sides.read(tables, ratings, self.reporter, self.read.encoding)
        new_sides.check(ratings, kept_sides)
        sides, forgotten = kept_sides.updated(new_sides), False
        if forget is not None:
            ratings, sides, forgotten = self._without(forget, ratings, sides)
        if not (differs or forgotten or new_sides.tables):
            return old

        # A warm start would carry the trace of forgotten users' ratings.
        warm = len(ratings) > FRESH_RATINGS and not forgotten and old.method in WARM_STARTS
        warm = warm and ratings.n_items < 2 * old.ratings.n_items
        matched = Matcher(sides, self.reporter).match(ratings)
        fitted = fit_ratings(
            matched, old.settings, self.resources, self.reporter, None, old if warm else None
        )
        inputs = tuple(dict.fromkeys((*old.inputs, *input_names(paths_in(*given)))))
        return replace(fitted, source=old.source, inputs=inputs, words=words, read=old.read)

    def _read(self, source: object) -> Reading:
        """As the model's own ratings were read, unless the caller says otherwise."""
        usual, own = vars(ReadOptions()), self.old.read
        said = {
            name: value
            for name, value in vars(self.read).items()
            if value is not usual[name] and value != usual[name]
        }
        # What values mean holds in any file. Where they stand may not.
        meanings = ReadOptions(
            missing=own.missing,
            duplicates=own.duplicates,
            labels=own.labels or self.old.words or None,
        )
        plain, alike = replace(meanings, **said), replace(own, **{"labels": meanings.labels} | said)
        if inherited := [
            name for name in usual if name not in said and getattr(own, name) != usual[name]
        ]:
            self.reporter.note(
                f"Reading with the model's {', '.join(map(read_option, inherited))}."
            )
        try:
            return self._checked(read_source(source, alike, self.resources, self.reporter, NOBODY))
        except EbmcError:
            if plain == alike or "-" in map(str, paths_in(source)):
                raise
        self.reporter.note(
            "The model's choice of columns does not fit these ratings, so it is left out."
        )
        return self._checked(read_source(source, plain, self.resources, self.reporter, NOBODY))

    def _checked(self, reading: Reading) -> Reading:
        """What goes into a model cannot be taken out again, so a likely misread is refused."""
        new, old = reading.ratings, self.old.ratings
        require(
            new.users.find(NOBODY) is None,
            "The new ratings do not say whose they are.",
            f"Add a column of user ids, or name it with {read_option('user_col')}.",
        )
        lowest, highest = old.summary.lowest, old.summary.highest
        margin, scale = (
            (highest - lowest) / 4,
            f"The model's ratings run from {lowest:g} to {highest:g}",
        )
        if new.summary.lowest < lowest - margin or new.summary.highest > highest + margin:
            theirs = f"{scale}, and these from {new.summary.lowest:g} to {new.summary.highest:g}."
            require(
                lowest <= new.summary.mean <= highest or lowest == highest,
                f"{theirs} The model was left as it is.",
                "Put them on its scale, or check how they are read with "
                f"{either('ebmc preview', 'preview()')}.",
            )
            self.reporter.warn(
                f"{theirs} If a value means unrated, give it as {read_option('missing')}."
            )
        users, items = new.users.arrow(), new.items.arrow()
        if (old.users.find_all(users) < 0).all() and (old.items.find_all(items) < 0).all():
            require(
                (old.users.find_all(items) < 0).all() or (old.items.find_all(users) < 0).all(),
                "The users of the new ratings are the model's items, and the other way round.",
                f"Name the columns with {read_option('user_col')} and {read_option('item_col')}.",
            )
            self.reporter.warn(
                f"The new ratings have no user and no item in common with the model: it has ids "
                f"such as {old.items.label(0)!r}, and they such as {new.items.label(0)!r}."
            )
        if any(one.layout == "wide" and not one.roles for one in reading.verdicts):
            self.reporter.warn("The rows have no ids, so row n is taken for the model's user n.")
        if self.old.settings.use_time and new.times is None:
            self.reporter.warn("The model uses time, and the new ratings have none.")
        return reading

    def _merged(self, new: Ratings) -> tuple[Ratings, bool]:
        old = self.old.ratings
        self.reporter.stage("Merging the ratings")
        merged, changed, retimed = merging.merge(old, new, workspace(self.resources))
        added = len(merged) - len(old)
        self.reporter.note(
            f"{counted(added, 'rating')} added and {changed:,} changed, with "
            f"{counted(merged.n_users - old.n_users, 'new user')} and "
            f"{counted(merged.n_items - old.n_items, 'new item')}."
            + (
                f" The model had {rest:,} already, or newer ones."
                if (rest := len(new) - added - changed)
                else ""
            )
        )
        return merged, bool(added or changed or retimed)

    def _without(
        self, source: object, ratings: Ratings, sides: Sides
    ) -> tuple[Ratings, Sides, bool]:
        labels = listed(
            read_id_list(
                source, "user", self.reporter, self.read.encoding, known=self.old.knows_user
            )
        )
        found, gone = ratings.users.find_all(labels.arrow()), np.zeros(ratings.n_users, bool)
        gone[found[found >= 0]] = True
        require(
            not gone.all(),
            f"{option('forget_users')} names every user.",
            "Delete the model instead.",
        )
        fewer = sides.without_users(labels.arrow())
        if not gone.any() and fewer.rows == sides.rows:
            if len(labels):
                self.reporter.warn(
                    f"The model has none of the users to forget, such as {labels.label(0)!r}. "
                    f"Its users look like {ratings.users.label(0)!r}."
                )
            return ratings, sides, False
        kept = merging.without_users(ratings, gone, workspace(self.resources))
        self.reporter.note(
            f"Forgot {counted(int(gone.sum()), 'user')} and their "
            f"{counted(len(ratings) - len(kept), 'rating')}."
            + (
                f" {absent:,} more had no ratings in the model."
                if (absent := int(np.sum(found < 0)))
                else ""
            )
        )
        return kept, fewer, True
