"""One rating a row: user, item, rating and perhaps a time."""

from collections.abc import Iterator

import numpy as np

from ebmc_cli.buffers import text_array, to_arrow
from ebmc_cli.reading.batch import Batch
from ebmc_cli.reading.cells.ids import compact, read_ids
from ebmc_cli.reading.cells.ratings import RatingParser
from ebmc_cli.reading.cells.times import TimeParser
from ebmc_cli.reading.columns import Columns, find_columns
from ebmc_cli.reading.context import Context
from ebmc_cli.reading.table import Block, Table
from ebmc_cli.reporting import counted


def read_triplets(table: Table, context: Context) -> Iterator[Batch]:
    columns = find_columns(table, context)
    roles = [
        f"{role}={table.label(at)}" for role, at in columns._asdict().items() if at is not None
    ]
    noun = "pairs" if context.pairs_only else "triplets"
    context.layout = f"{noun}, {table.kind} ({', '.join(roles)})"
    return triplet_batches(table, columns, context)


def triplet_batches(table: Table, columns: Columns, context: Context) -> Iterator[Batch]:
    chosen = [at for at in columns if at is not None]
    rating_parser, time_parser = RatingParser(context), TimeParser(context)
    gaps = _Gaps(context)
    for block in table.blocks(chosen):
        items, has_item = read_ids(block, chosen.index(columns.item), table.padded, context)
        if columns.user is None:
            users, has_user = text_array([context.default_user or ""] * len(items)), has_item
        else:
            users, has_user = read_ids(block, 0, table.padded, context)
        if columns.rating is None:
            ratings = np.zeros(len(items))
        else:
            ratings = rating_parser.parse(block.columns[chosen.index(columns.rating)], block.where)
        times = None if columns.time is None else time_parser.parse(block.columns[-1])
        keep = gaps.complete_rows(block, has_user, has_item, ~np.isnan(ratings))
        if keep is not None:
            mask = to_arrow(keep)
            users, items = compact(users.filter(mask)), compact(items.filter(mask))
            ratings, times = ratings[keep], None if times is None else times[keep]
        if len(ratings):
            yield Batch(users, items, ratings, times)
    gaps.report()


class _Gaps:
    """Accounts for the rows that lack a user, an item or a rating."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._orphans = self._rated = 0
        self._first_orphan = ""

    def complete_rows(
        self,
        block: Block,
        has_user: np.ndarray | None,
        has_item: np.ndarray | None,
        rated: np.ndarray,
    ) -> np.ndarray | None:
        """Which rows to keep, or None for all."""
        self._rated += int(np.count_nonzero(rated))
        if has_user is None and has_item is None and rated.all():
            return None
        context = self._context
        has_user, has_item = (np.ones_like(rated) if m is None else m for m in (has_user, has_item))
        blank = ~(has_user | has_item)
        if not context.pairs_only:
            blank &= ~rated
        keep = has_user & has_item & rated
        orphans = rated & ~keep & ~blank
        context.skip(int(blank.sum()), "blank {rows}")
        context.skip(int((~rated & ~blank).sum()), "{rows} with no rating")
        if orphans.any():
            self._first_orphan = self._first_orphan or block.where(int(orphans.argmax()))
            self._orphans += int(orphans.sum())
            if context.pairs_only:
                raise context.error(
                    "the user or the item is blank. Fill it in or delete the row.",
                    self._first_orphan,
                )
        return keep

    def report(self) -> None:
        rows = counted(self._orphans, "row")
        if self._orphans > max(self._rated / 2, 5):
            raise self._context.error(
                f"most ratings ({rows}) have no user or item. Put the ids on every row, or choose "
                "other columns with --user-col and --item-col.",
                self._first_orphan,
            )
        if self._orphans:
            self._context.warn(
                f"skipped {rows} with a rating but no user or item, first on "
                f"{self._first_orphan}. Fill in the ids to keep them."
            )
