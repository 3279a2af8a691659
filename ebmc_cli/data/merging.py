"""Add ratings to others, and take users out, a block at a time."""

import math
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ebmc_cli.buffers import to_arrow
from ebmc_cli.data.block import Block, even_spans, offsets, overlaid, renumber
from ebmc_cli.data.ids import IdTable
from ebmc_cli.data.interning import sorted_table
from ebmc_cli.data.ratings import BLOCK_RATINGS, Ratings
from ebmc_cli.data.splits import subset
from ebmc_cli.data.storage import Spool, Workspace


class Merged(NamedTuple):
    ratings: Ratings
    changed: int  # cells whose rating is now another
    retimed: int  # cells with the same rating and a later time


class Union(NamedTuple):
    """Two tables of ids as one, and the index in it of each id of either."""

    ids: IdTable
    of_old: np.ndarray
    of_new: np.ndarray

    @classmethod
    def of(cls, old: IdTable, labels: pa.Array) -> "Union":
        known, ids, places = old.find_all(labels), old, np.arange(len(old))
        if (known < 0).any():
            both = pa.concat_arrays([old.arrow(), labels.filter(to_arrow(known < 0))])
            ids, places = sorted_table(both)
            known[known < 0] = np.arange(len(old), len(both))
        return cls(ids, places[: len(old)].astype(np.int32), places[known].astype(np.int32))


def merge(old: Ratings, new: Ratings, item_ids: pa.Array, workspace: Workspace) -> Merged:
    """`item_ids` are those of `new`, as `old` would spell them."""
    users, items = Union.of(old.users, new.users.arrow()), Union.of(old.items, item_ids)
    new_rows = np.full(len(users.ids), -1)
    new_rows[users.of_new] = np.arange(new.n_users)
    counts = np.zeros(len(users.ids), np.int64)
    counts[users.of_old] = np.diff(old.indptr)
    sizes = counts.copy()
    sizes[users.of_new] += np.diff(new.indptr)

    total, timed = len(old) + len(new), old.times is not None or new.times is not None
    columns, values, times = (
        Spool(kind, workspace, total > workspace.capacity) for kind in (np.int32, float, float)
    )
    changed = retimed = 0
    for start, stop in even_spans(offsets(sizes), math.ceil(total / BLOCK_RATINGS)):
        # The union keeps the order of the old ids, so these are a run of the old rows.
        own = old.block(*np.searchsorted(users.of_old, (start, stop)))
        own = Block(offsets(counts[start:stop]), items.of_old[own.items], own.values, own.times)
        block, replaced = overlaid(own, renumber(new.rows(new_rows[start:stop]), items.of_new))
        changed, retimed = changed + replaced.values, retimed + replaced.times
        counts[start:stop] = block.counts
        columns.append(block.items)
        values.append(block.values)
        if block.times is not None:
            times.append(block.times)
    vectors = columns.finish(), values.finish(), times.finish() if timed else None
    merged = Ratings(users.ids, items.ids, offsets(counts), *vectors, id_types=old.id_types)
    return Merged(merged, changed, retimed)


def without_users(ratings: Ratings, gone: np.ndarray, workspace: Workspace) -> Ratings:
    """`gone` marks users. Items that only they rated go too."""
    counts = np.diff(ratings.indptr)
    masks = (np.repeat(~gone[slice(*span)], counts[slice(*span)]) for span in ratings.spans())
    return subset(ratings, masks, workspace)
