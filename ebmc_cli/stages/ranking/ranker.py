"""The items that each user is likeliest to take, at some time or with no regard to time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from ebmc_cli.data.block import Block, empty_rows, last_times, times_of, united
from ebmc_cli.engine import candidates
from ebmc_cli.engine.candidates import Candidates, Prior
from ebmc_cli.stages.ranking.ease import POPULARITY, Ease
from ebmc_cli.stages.ranking.item_features import ItemFeatures
from ebmc_cli.stages.ranking.timing import AT_DATE, AT_LAST, Timing, interleaved, timed_profile
from ebmc_cli.stages.ranking.trend import Trend

# A time, each user's own last moment, or None for the model's latest time.
At = float | Literal["last"] | None

# The trend's exponents are halved this many horizons after the latest event. On validation splits,
# half of a stale trend ranked better than all of it from about two to five horizons on.
FADING_HORIZONS = 3


@dataclass(frozen=True, eq=False)
class Ranker:
    """Scores users' items. Without both a `timing` and a `trend`, it takes no account of time.

    Keep one for a model, since it caches the links and the latest trend.
    """

    ease: Ease
    timing: Timing | None = None
    trend: Trend | None = None
    features: ItemFeatures | None = None

    def shortlist(
        self,
        history: Block,
        size: int,
        at: At = None,
        allowed: np.ndarray | None = None,
        exclusions: Block | None = None,
    ) -> Candidates:
        """Each row's `size` best items outside its history, and the user's item behind each.

        `allowed` has a flag for each rated item, or for each row of `features`. Then up to `size`
        of the cold-start items that it allows are added to each row.
        """
        n_items = len(self.ease.popularity)
        excluded = history if exclusions is None else united(history, exclusions)
        mask = np.ones(n_items) if allowed is None else allowed[:n_items].astype(float)
        evidence, rated = self.ease.evidence(history), excluded.select(excluded.items < n_items)
        if self.timing and self.trend:
            found, prior = self._timed.shortlist(evidence, size, at, mask, rated)
        else:
            found, prior = self._untimed(evidence, size, mask, rated)
        if self.features and allowed is not None and allowed[n_items + 1 :].any():
            cold = self.features.cold_start(evidence, prior, allowed, excluded, size)
            rows = np.arange(history.n_rows)
            return candidates.gathered([found, cold], np.append(rows, rows), history.n_rows)
        return found

    def _untimed(
        self, evidence: Block, size: int, mask: np.ndarray, excluded: Block
    ) -> tuple[Candidates, Prior]:
        popularity, ones = self.ease.popularity, np.ones(len(mask))
        if self.ease.is_random:
            # Every item is as likely to be taken, and popularity only settles ties.
            prior = Prior(np.ones(evidence.n_rows), popularity, mask)
            found = candidates.best(evidence, empty_rows(len(mask)), prior, excluded, size)
            level = np.full(len(mask), popularity.mean())
            scores = found.scores.with_values((level + 1e-9 * popularity)[found.scores.items])
            return found._replace(scores=scores), Prior(prior.shares, level, ones)
        prior = Prior(POPULARITY / (1 + evidence.counts), popularity, mask)
        found = candidates.best(evidence, self.ease.by_source, prior, excluded, size)
        return found, prior._replace(factors=ones)

    @cached_property
    def _timed(self) -> "_Timed":
        assert self.timing is not None
        assert self.trend is not None
        links = interleaved(self.ease.by_source, self.timing.transitions)
        shares = self.ease.popularity / self.ease.popularity.sum()
        return _Timed(self.timing, self.trend, links, shares)


@dataclass(frozen=True, eq=False)
class _Timed:
    """The part of `Ranker` that uses time."""

    timing: Timing
    trend: Trend
    links: Block
    popularity: np.ndarray  # each item's share of the events

    def shortlist(
        self, evidence: Block, size: int, at: At, mask: np.ndarray, excluded: Block
    ) -> tuple[Candidates, Prior]:
        """The candidates, and the prior at the latest time."""
        latest = self.trend.latest
        if at == "last":
            times = last_times(evidence)
            # A user with no timed event has no last moment, so the latest time stands in.
            times[times == -np.inf] = latest
        else:
            time = latest if at is None else at
            times, own = np.full(evidence.n_rows, time), times_of(evidence)
            if time < latest:
                # What the user took afterwards still shows a taste, but was not the last thing.
                is_later = (own > time) & (own < np.inf)
                evidence = evidence._replace(times=np.where(is_later, -np.inf, own))
        sets = np.where(last_times(evidence) >= times, AT_LAST, AT_DATE)
        profile, shares = timed_profile(evidence, self.timing.log_weights[sets])

        # The users who are in one period share a trend, so they are ranked together.
        periods, groups = np.unique(self.trend.elapsed(times), return_inverse=True)
        members = [np.flatnonzero(groups == group) for group in range(len(periods))]
        parts = []
        for rows, factors in zip(members, self._factors(periods, at), strict=True):
            prior = Prior(shares[rows], self.popularity, factors * mask)
            parts.append(
                candidates.best(profile.take(rows), self.links, prior, excluded.take(rows), size)
            )
        found = candidates.gathered(parts, np.argsort(groups, kind="stable"), evidence.n_rows)
        prior = Prior(shares, self.popularity, self._latest_factors)
        # Rows 2l and 2l + 1 of the links are both item l's.
        return found._replace(because=found.because >> 1), prior

    def _factors(self, periods: np.ndarray, at: At) -> Iterator[np.ndarray]:
        """What the trend multiplies each item's score by, after each number of periods."""
        past = periods[periods < len(self.trend.ends)]
        exponents = self.timing.exponents[AT_LAST if at == "last" else AT_DATE]
        for snapshot in self.trend.sweep(past, self.popularity):
            yield snapshot.factors(exponents)
        if len(past) < len(periods):
            if at is None or at == "last":
                yield self._latest_factors
            else:
                staleness = self.trend.horizons_until(at) / FADING_HORIZONS
                yield self._latest_factors ** (1 / (1 + staleness))

    @cached_property
    def _latest_factors(self) -> np.ndarray:
        """The exponents for a date apply: those for `last` were learned with later events known."""
        (snapshot,) = self.trend.sweep(np.array([len(self.trend.ends)]), self.popularity)
        return snapshot.factors(self.timing.exponents[AT_DATE])
