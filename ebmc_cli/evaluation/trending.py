"""The baselines for lists: the most liked items of all time, and of the last seven days."""

import math
from dataclasses import dataclass

import numpy as np

from ebmc_cli.data.block import Block, last_times, times_of
from ebmc_cli.data.events import with_first_times
from ebmc_cli.data.ratings import Ratings
from ebmc_cli.data.storage import Workspace
from ebmc_cli.stages.ranking.ranker import At

WEEK = 7 * 86_400
# A week for each user needs the likes in memory. Beyond this many, an even sample stands in.
MOST_LIKES = 1 << 23


def like_counts(ratings: Ratings, liked: float, after: float | None = None) -> np.ndarray:
    """Each item's number of liked ratings: all of them, or those later than `after`."""
    counts = np.zeros(ratings.n_items)
    for block in ratings.blocks():
        block = block if after is None else block.select(times_of(block) > after)
        counts += np.bincount(block.items, block.values >= liked, ratings.n_items)
    return counts


@dataclass(frozen=True, eq=False)
class Trending:
    """Counts the likes of the week before a list is made. In a log, only first events count."""

    last_week: np.ndarray  # each item's likes
    # If each user has a moment of their own: the times of the likes, ascending, and their items.
    likes: tuple[np.ndarray, np.ndarray] | None = None

    @classmethod
    def of(cls, train: Ratings, liked: float, at: At, space: Workspace) -> "Trending | None":
        """None if the ratings have no dates, since step numbers have no weeks."""
        if (latest := train.latest_date()) is None:
            return None
        train = with_first_times(train, space)
        last_week = like_counts(train, liked, (at if isinstance(at, float) else latest) - WEEK)
        if at != "last":
            return cls(last_week)
        stride, times, items = math.ceil(len(train) / MOST_LIKES), [], []
        for block in train.blocks():
            kept = np.flatnonzero(block.values >= liked)[::stride]
            times.append(times_of(block)[kept])
            items.append(block.items[kept])
        order = np.argsort(all_times := np.concatenate(times))
        return cls(last_week, (all_times[order], np.concatenate(items)[order]))

    def counts(self, history: Block) -> np.ndarray:
        """Users × items. A user with no last moment gets the last week of all."""
        counts = np.tile(self.last_week, (history.n_rows, 1))
        if self.likes:
            (times, items), moments = self.likes, last_times(history)
            starts, stops = np.searchsorted(times, [moments - WEEK, moments], "right")
            for row in np.flatnonzero(moments > -np.inf):
                counts[row] = np.bincount(
                    items[starts[row] : stops[row]], minlength=counts.shape[1]
                )
        return counts
