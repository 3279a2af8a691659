"""Merge, forget, and fit again."""

from dataclasses import dataclass, replace

import numpy as np

from ebmc_cli.data import merging
from ebmc_cli.data.ids import listed
from ebmc_cli.data.ratings import Ratings
from ebmc_cli.errors import option, require
from ebmc_cli.io.ingest import workspace
from ebmc_cli.io.options import ReadOptions
from ebmc_cli.io.side.information import SideInformation
from ebmc_cli.io.writing.destination import paths_in
from ebmc_cli.methods.settings import require_applicable
from ebmc_cli.model.fitted import Fitted
from ebmc_cli.model.fitting import fit_ratings
from ebmc_cli.model.matching import Matcher
from ebmc_cli.model.origin import input_names, side_information_of
from ebmc_cli.model.query.labels import labels_in
from ebmc_cli.model.update.incoming import read_new
from ebmc_cli.reporting import Reporter, counted
from ebmc_cli.resources import Resources

# Up to this many ratings a fresh fit takes a second or two, and owes nothing to the model's past.
FRESH_RATINGS = 1_000_000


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
        require_applicable(old.settings.method, tables)
        kept_side, ratings, words, differs = side_information_of(old), old.ratings, old.words, False
        reading = (
            None
            if source is None
            else read_new(source, old, self.read, self.resources, self.reporter)
        )
        if reading:
            ratings, differs = self._merged(reading.ratings)
            words = words or dict(reading.labels)
        new_side = SideInformation.read(tables, ratings, self.reporter, self.read.encoding)
        new_side.check(ratings, kept_side)
        side_information, forgotten = kept_side.updated(new_side), False
        differs |= any(
            table is not kept_side.tables.get(name)
            for name, table in side_information.tables.items()
        )
        if forget is not None:
            ratings, side_information, forgotten = self._without(forget, ratings, side_information)
        if not (differs or forgotten):
            return old

        # A warm start would carry the trace of forgotten users' ratings.
        warm = len(ratings) > FRESH_RATINGS and not forgotten and old.abilities.starts_warm
        warm = warm and ratings.n_items < 2 * old.ratings.n_items
        matched = Matcher(side_information, self.reporter).match(ratings)
        fitted = fit_ratings(
            matched, old.settings, self.resources, self.reporter, None, old if warm else None
        )
        inputs = tuple(dict.fromkeys((*old.inputs, *input_names(paths_in(*given)))))
        return replace(fitted, source=old.source, inputs=inputs, words=words, read=old.read)

    def _merged(self, new: Ratings) -> tuple[Ratings, bool]:
        old = self.old.ratings
        self.reporter.stage("Merging the ratings")
        given = new.items.arrow()
        items = self.old.items.respelled(given)[0]
        if pairs := [
            (a, b) for a, b in zip(given.to_pylist(), items.to_pylist(), strict=True) if a != b
        ]:
            self.reporter.note(
                f"Found {counted(len(pairs), 'item')} under another name: {pairs[0][0]!r} is the "
                f"model's {pairs[0][1]!r}{', and so on' * (len(pairs) > 1)}."
            )
        merged, changed, retimed = merging.merge(old, new, items, workspace(self.resources))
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
        self, source: object, ratings: Ratings, side_information: SideInformation
    ) -> tuple[Ratings, SideInformation, bool]:
        given = listed(labels_in(source, self.old.users, self.read.encoding, no_ratings=True))
        labels = listed(self.old.users.respelled(given.arrow())[0].to_pylist())
        found, gone = ratings.users.find_all(labels.arrow()), np.zeros(ratings.n_users, bool)
        gone[found[found >= 0]] = True
        require(
            not gone.all(),
            f"{option('forget_users')} names every user.",
            "Delete the model instead.",
        )
        fewer = side_information.without_users(labels.arrow())
        if not gone.any() and fewer.rows == side_information.rows:
            if len(labels):
                self.reporter.warn(
                    f"The model has none of the users to forget, such as {labels.label(0)!r}. "
                    f"Its users look like {ratings.users.label(0)!r}."
                )
            return ratings, side_information, False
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
