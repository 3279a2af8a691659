"""How accurate the fills are: hidden answers are filled, and compared with column averages."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from ebmc_cli.data.block import Block
from ebmc_cli.data.columns import Columns, Scales
from ebmc_cli.data.ratings import Ratings
from ebmc_cli.data.splits import variable_starts
from ebmc_cli.engine.executor import Sums, add
from ebmc_cli.errors import EbmcError
from ebmc_cli.evaluation.held_out import (
    CLEAR_GAIN,
    LEAST_GAIN,
    HeldOut,
    Tally,
    gain_sums,
    standard_error,
    tally_test,
)
from ebmc_cli.evaluation.splitting import Splitting
from ebmc_cli.evaluation.trials import Trial
from ebmc_cli.imputation.filling import Filler, FillOptions
from ebmc_cli.methods.predictor import Users
from ebmc_cli.model.fitted import Fitted
from ebmc_cli.model.query.scoring import spans
from ebmc_cli.model.query.users import UserSet
from ebmc_cli.reporting import Reporter, Silent
from ebmc_cli.resources import Resources

# A tenth is hidden at a time, until an RMSE is known to about 2%, or the fits have been many.
FOLDS, MOST_FITS, ENOUGH = 10, 5, 2000
# Fewer hidden answers say nothing, and more change no digit that is shown.
LEAST_HIDDEN, MOST_HIDDEN = 20, 200_000
# A gain of this share is mentioned even if it is not clear, since few answers cannot rule it out.
NOTABLE_GAIN = 0.05
# The sentence gives the errors of this many columns: those with the most blanks.
COLUMNS_SHOWN = 4
# A hidden answer stands for at most this many blanks, or a nearly empty column would decide all.
MOST_WEIGHT = 2


class ColumnError(NamedTuple):
    """Root mean square errors, in the column's own unit."""

    name: str
    rmse: float
    baseline_rmse: float


class Categories(NamedTuple):
    hidden: int
    right: float  # the share of them
    baseline_right: float  # if the commonest level is always guessed


@dataclass(frozen=True)
class Accuracy:
    """Root mean square errors on hidden numbers, in each column's deviations if `standardised`."""

    hidden: int
    rmse: float
    baseline_rmse: float  # of column averages
    standardised: bool
    beats_baseline: bool
    exact: float | None = None  # the share of rounded fills that equal the answer
    seen: bool = False  # whether the model was fitted on the answers that were then hidden
    columns: tuple[ColumnError, ...] = ()
    categories: Categories | None = None

    @property
    def gain(self) -> float:
        return 1 - self.rmse / self.baseline_rmse if self.baseline_rmse else 0.0

    @property
    def headline(self) -> str:
        better = f"The fills have {self.gain:.0%} less error than each column's average"
        if self.beats_baseline:
            return better
        if self.gain > NOTABLE_GAIN:
            return f"{better}, but on so few answers that could be chance"
        return "The fills are no better than each column's average"

    @property
    def _errors(self) -> str:
        unit = " standard deviations" if self.standardised else ""
        before = "" if self.exact is None else " before rounding"
        own, means = _alike(self.rmse, self.baseline_rmse)
        text = (
            f"On {self.hidden:,} hidden answers they were typically off by {own}{unit} "
            f"(RMSE{before}), against {means}."
        )
        if self.standardised and self.columns:
            each = (
                "{1} against {2} in {0!r}".format(name, *_alike(rmse, baseline))
                for name, rmse, baseline in self.columns[:COLUMNS_SHOWN]
            )
            text += f" In the columns' own units, that is {', '.join(each)}."
        return text + (f" Rounded, {self.exact:.0%} were exactly right." if self.exact else "")

    def __str__(self) -> str:
        return f"{self.headline}. {self.details}" if self.hidden else self.details

    @property
    def details(self) -> str:
        sentences = [self._errors] if self.hidden else []
        if found := self.categories:
            sentences.append(
                f"Of {found.hidden:,} hidden categories, {found.right:.0%} were filled correctly, "
                f"against {found.baseline_right:.0%} for the commonest one."
            )
        if self.seen:
            sentences.append(
                "The model was fitted on these answers, so expect larger errors in the blanks."
            )
        return " ".join(sentences)


def _alike(error: float, baseline: float) -> tuple[str, str]:
    """Both to the two or three digits that the baseline's error needs."""
    decimals = max(0, 2 - int(np.floor(np.log10(3 * baseline or 1))))
    return f"{error:,.{decimals}f}", f"{baseline:,.{decimals}f}"


def refits(
    fitted: Fitted, resources: Resources, seed: int, reporter: Reporter
) -> Iterator[tuple[Fitted, Ratings]]:
    """Fits with the model's settings that each lack a tenth of its answers, and those answers."""
    ratings = fitted.ratings
    count = int(ratings.summary.item_counts[ratings.filled_items].sum())
    settings = (
        replace(fitted.settings, method=fitted.method) if fitted.is_table else fitted.settings
    )
    if count * MOST_FITS < LEAST_HIDDEN * FOLDS:
        return
    trial = Trial.of_model(fitted, Splitting(folds=FOLDS), resources, reporter, seed)
    for train, test in islice(trial.splits(Silent()), min(MOST_FITS, -(-ENOUGH * FOLDS // count))):
        if len(test):
            yield trial.fit(train, settings), test.untimed()


def from_the_fit(fitted: Fitted) -> Accuracy | None:
    """None unless the method has itself predicted some answers without their rows."""
    if fitted.fit.out_of_sample is None:
        return None
    return summary(_Scorer(fitted, fitted, FillOptions()).sums(*fitted.fit.out_of_sample), fitted)


def by_refitting(fitted: Fitted, options: FillOptions, resources: Resources) -> Accuracy | None:
    """Cross-validation of the model's settings on its own ratings. None if they are too few."""
    if accuracy := from_the_fit(fitted):
        return accuracy
    totals = Sums()
    try:
        for part, test in refits(fitted, resources, options.seed, Silent()):
            tally = fill_tally(fitted, part, options)
            add(totals, tally_test(part, test, tally, resources.thread_count))
    except EbmcError:
        return None
    return summary(totals, fitted)


def without_refitting(users: UserSet, options: FillOptions) -> Accuracy | None:
    """New users' answers are hidden from their own rows. The model stays as it is."""
    assert users.new is not None
    fitted, count, totals = users.fitted, len(users.new.ratings), Sums()
    tally, generator = fill_tally(fitted, fitted, options), np.random.default_rng(options.seed)
    every = count // (FOLDS * MOST_HIDDEN) + 1
    for span in list(spans(len(users), fitted.ratings.n_items))[::every]:
        block, indices = users.users(*span)
        folds = generator.integers(FOLDS, size=len(block.items))
        for fold in range(FOLDS if count < ENOUGH * FOLDS else 1):
            known, hidden = block.select(folds != fold), block.select(folds == fold)
            add(totals, tally(HeldOut(fitted, Users(known, indices), hidden._replace(times=None))))
    return summary(totals, fitted)


def fill_tally(whole: Fitted, part: Fitted, options: FillOptions) -> Tally:
    """Scores the fills of `part`, with the items and the units of `whole`."""
    scorer = _Scorer(whole, part, options)

    def tally(held: HeldOut) -> Sums:
        held = held.select(held.actual.items < part.ratings.n_items)
        return scorer.sums(held.actual, held.scored.values, held.users.block)

    return tally


class _Scorer:
    def __init__(self, whole: Fitted, part: Fitted, options: FillOptions) -> None:
        self._filler = Filler(replace(part, is_table=whole.is_table), options)
        self._ratings = part.ratings
        self._in_whole = whole.ratings.items.find_all(part.ratings.items.arrow())
        self._size, self._units = whole.ratings.n_items, np.ones(part.ratings.n_items)
        # A column counts as much as it has blanks, since those are the cells that get the fills.
        self._weights = np.ones(part.ratings.n_items)
        if roles := whole.ratings.item_roles:
            weights = np.minimum(roles.blanks / whole.item_counts, MOST_WEIGHT)
            counts = whole.item_counts * ((roles.blanks > 0) & (roles.groups < 0))
            mean = weights @ counts / max(counts.sum(), 1)
            self._weights = weights[self._in_whole] / (mean or 1)
        if _units_differ(whole.ratings):
            self._units = Columns.of(whole.ratings).deviations[self._in_whole]

    def sums(self, hidden: Block, predictions: np.ndarray, known: Block | None = None) -> Sums:
        """With the users' `known` answers, the rounded fills are scored too."""
        filler, groups = self._filler, self._ratings.item_groups
        guesses = np.stack([predictions, self._ratings.summary.item_means[hidden.items]])
        is_category = groups[hidden.items] >= 0
        categories = _right(hidden.select(is_category), guesses[:, is_category], groups)
        is_number = ~is_category & (self._units[hidden.items] > 0)
        actual, guesses = hidden.select(is_number), guesses[:, is_number]
        errors = np.square(guesses.clip(*filler.ranges[:, actual.items]) - actual.values)
        squares = errors * (self._weights / self._units.clip(1e-150) ** 2)[actual.items]
        hits = np.empty(0)
        if known and filler.options.round and not filler.options.draws:
            exact = filler.on_levels(known, actual.with_values(guesses[0])) == actual.values
            hits = exact[filler.rounded[actual.items]]
        items = self._in_whole[actual.items]
        return {
            "fill_squares": squares.sum(axis=1),
            "fill_gains": gain_sums(actual, squares[1] - squares[0]),
            "fill_items": np.array(
                [np.bincount(items, x, self._size) for x in (*errors, None)], float
            ),
            "fill_hits": np.array([hits.sum(), len(hits)], float),
            "fill_categories": categories,
        }


def _units_differ(ratings: Ratings) -> bool:
    """Among the numbers that are filled. An age beside answers from 1 to 5 does not count."""
    ranges, roles = Scales.of(ratings).ranges, ratings.item_roles
    if ranges is None or roles is None:
        return ranges is not None
    return np.unique(ranges[:, ratings.filled_items & (roles.groups < 0)], axis=1).shape[1] > 1


def _right(actual: Block, guesses: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """How many categories are hidden, and how many each row of `guesses` gets right."""
    if not len(starts := variable_starts(actual, groups)):
        return np.zeros(3)
    sizes, counts = np.diff(starts, append=len(actual.items)), []
    for guess in guesses:
        is_best = guess == np.repeat(np.maximum.reduceat(guess, starts), sizes)
        chosen = np.where(np.repeat(sizes == 1, sizes), guess > 0.5, is_best)
        counts.append(np.logical_and.reduceat(chosen == actual.values, starts).sum())
    return np.array([len(starts), *counts], float)


def summary(sums: Sums, fitted: Fitted) -> Accuracy | None:
    if not sums:
        return None
    (count, gain), (hidden, *right) = sums["fill_gains"][:2], sums["fill_categories"]
    categories = (
        Categories(int(hidden), *np.divide(right, hidden)) if hidden >= LEAST_HIDDEN else None
    )
    standardised = _units_differ(fitted.ratings)
    if count < LEAST_HIDDEN:
        return categories and Accuracy(
            0, np.nan, np.nan, standardised, False, categories=categories
        )
    rmse, baseline = np.sqrt(sums["fill_squares"] / count).tolist()
    is_clear = gain / count > CLEAR_GAIN * standard_error(sums["fill_gains"])
    beats, (hits, rounded) = is_clear and rmse < (1 - LEAST_GAIN) * baseline, sums["fill_hits"]
    (*squares, counts), roles = sums["fill_items"], fitted.ratings.item_roles
    columns = tuple(
        ColumnError(
            fitted.items.title_or_label(item),
            *(float(np.sqrt(each[item] / counts[item])) for each in squares),
        )
        for item in np.argsort(
            -roles.blanks if roles else fitted.item_counts, kind="stable"
        ).tolist()
        if counts[item] >= LEAST_HIDDEN
    )
    exact = hits / rounded if rounded else None
    return Accuracy(
        int(count), rmse, baseline, standardised, bool(beats), exact, False, columns, categories
    )
