"""Write a generated log with a long tail of items, groups of taste, and releases that fade.

python benchmarks/long_tailed.py LOG.parquet LATER.parquet [EVENTS USERS ITEMS]
"""

import sys

import numpy as np
import pandas as pd

GROUPS, DAYS, START = 200, 365, 1_700_000_000
# A user takes this share of items from two groups of the user's own, and the rest from all.
OWN_SHARE = 0.7
# This share of the items is released during the year, and fades over this many days.
RELEASED_SHARE, FADING_DAYS = 0.5, 30
# This share more of events follows the log, to score lists on.
LATER_SHARE = 0.05


def generate(n_events: int, n_users: int, n_items: int) -> pd.DataFrame:
    """A log with exactly this many distinct pairs, users and items."""
    random, n_draws = np.random.default_rng(0), int(1.3 * n_events)
    # Items are numbered by group, so a group is a range of the cumulative popularity.
    popularity = random.permutation((np.arange(n_items) + 10.0) ** -0.95)
    cumulative = np.cumsum(popularity) / popularity.sum()
    activity = random.lognormal(0, 1, n_users)
    users = random.choice(n_users, n_draws, p=activity / activity.sum())
    users[:n_users] = np.arange(n_users)
    groups = random.integers(GROUPS, size=(n_users, 2))[users, random.integers(2, size=n_draws)]
    places = random.random(n_draws)
    places = np.where(random.random(n_draws) < OWN_SHARE, (groups + places) / GROUPS, places)
    items = np.searchsorted(cumulative, places).clip(max=n_items - 1)
    items[n_users : n_users + n_items] = np.arange(n_items)
    releases = DAYS * random.random(n_items)
    faded = releases[items] + random.exponential(FADING_DAYS, n_draws)
    is_steady = (random.random(n_items) > RELEASED_SHARE)[items] | (faded > DAYS)
    days = np.where(is_steady, DAYS * random.random(n_draws), faded)
    times = START + (86_400 * days).astype(np.int64)
    log = pd.DataFrame({"user": users, "item": random.permutation(n_items)[items], "time": times})
    return log.drop_duplicates(["user", "item"])[:n_events].sort_values("time")


if __name__ == "__main__":
    n_events, *shape = [int(word) for word in sys.argv[3:]] or [810_000, 30_000, 41_000]
    events = generate(int(n_events * (1 + LATER_SHARE)), *shape)
    events[:n_events].to_parquet(sys.argv[1], index=False)
    events[n_events:].to_parquet(sys.argv[2], index=False)
