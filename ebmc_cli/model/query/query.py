"""What is asked of a model, checked against what that model can answer.

Every answer takes one route: a `UserSet` says who, a `Query` says what, `scoring` computes it, and
`records` or `tables` gives it its form.
"""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ebmc_cli.data.times import seconds_of
from ebmc_cli.errors import EbmcError, option, require, require_at_least
from ebmc_cli.model.fitted import Fitted
from ebmc_cli.model.query.filters import ColdCandidates, Filters, UserExclusions, apply_filters
from ebmc_cli.model.query.labels import labels_of
from ebmc_cli.model.query.users import UserSet

DEFAULT_LEVEL = 0.9


@dataclass(frozen=True, eq=False)
class Query:
    """With no `targets`, it asks for each user's best unrated items."""

    level: float | None = DEFAULT_LEVEL  # of the intervals; None for none
    top: int | None = None
    targets: np.ndarray | None = None
    allowed: np.ndarray | None = None  # for each item, whether a list may hold it
    exclusions: UserExclusions | None = None
    cold: ColdCandidates | None = None  # they follow the rated items, in the two fields above too
    time: float | None = None
    sd: bool = False
    probabilities: bool = False
    liked: float | None = None  # if given, items are recommended: chosen, and rated this or higher

    def __post_init__(self) -> None:
        require_at_least("top", self.top, 1)
        if self.level is not None:
            require_level(self.level)

    def width(self, fitted: Fitted) -> int:
        """How many items are scored for each user's list."""
        return fitted.ratings.n_items + (len(self.cold.items) if self.cold else 0)

    def narrowed(
        self, users: UserSet, item: object, filters: Filters, encoding: str | None
    ) -> "Query":
        """To the items that are named, or to those that pass the filters."""
        for name in filters.keys() - Filters.__optional_keys__:
            raise TypeError(f"unexpected keyword argument {name!r}")
        given = cast(Filters, {name: value for name, value in filters.items() if value is not None})
        if item is not None:
            for name in given:
                raise EbmcError(
                    f"{option(name)} narrows a list, and {option('item')} names the items.",
                    "Leave out one of them.",
                )
            targets = list(map(users.fitted.items.index, labels_of(item)))
            return replace(self, targets=np.array(targets, np.int32))
        if not given:
            return self
        allowed, exclusions, cold = apply_filters(given, users, encoding)
        return replace(self, allowed=allowed, exclusions=exclusions, cold=cold)


def for_predictions(
    fitted: Fitted, level: float, top: int | None, at: object, sd: bool, probabilities: bool
) -> Query:
    fitted.require_ratings()
    for name, asked in (("sd", sd), ("probabilities", probabilities)):
        require(
            fitted.abilities.has_posterior or not asked,
            f"{option(name, True)} needs a measure of uncertainty, which {fitted.method} lacks.",
            f"Fit without {option('method')}.",
        )
    require(
        not probabilities or fitted.levels,
        f"{option('probabilities', True)} needs a few levels, and these ratings have many.",
        f"Use the interval, whose probability {option('level')} sets.",
    )
    return Query(level, top, time=time_of(fitted, at), sd=sd, probabilities=probabilities)


def for_recommendations(
    fitted: Fitted, level: float | None, top: int, liked: float | None
) -> Query:
    assert fitted.ease is not None
    if not fitted.abilities.predicts_ratings:
        require(
            liked is None,
            f"{option('liked')} is a rating, and in a log every event counts as liked.",
            "Leave it out.",
        )
        return Query(level, top, liked=-np.inf)
    highest = fitted.ease.scale[-1] if len(fitted.ease.scale) else fitted.predictor.bounds[1]
    require(
        liked is None or liked <= highest,
        f"No rating reaches {option('liked', liked)}.",
        f"Give at most {highest:g}, or leave it out for {fitted.ease.liked:g}.",
    )
    return Query(level, top, liked=fitted.ease.liked if liked is None else liked)


def time_of(fitted: Fitted, at: object) -> float | None:
    if at is None:
        return None
    require(
        fitted.settings.use_time,
        f"{option('at')} needs a model that uses time, and this one does not.",
        f"Fit with {option('use_time', True)}, or leave out {option('at')}.",
    )
    return seconds_of(at, "at", fitted.ratings.times_are_steps)


def require_level(level: float) -> None:
    require(
        0 < level <= 0.9999,
        f"{option('level')} cannot be {level}.",
        "Give a probability above 0 and at most 0.9999, such as 0.9.",
    )
