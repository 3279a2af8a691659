"""How accurate the fills are: some answers are hidden, filled, and compared with column means."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ebmc_cli.data import splits
from ebmc_cli.data.block import Block, renumber
from ebmc_cli.data.columns import Columns, Scales
from ebmc_cli.data.ratings import Ratings
from ebmc_cli.errors import EbmcError
from ebmc_cli.imputation.filling import Filler, FillOptions
from ebmc_cli.io.ingest import workspace
from ebmc_cli.methods.predictor import Users
from ebmc_cli.model.fitted import Fitted
from ebmc_cli.model.fitting import fit_ratings
from ebmc_cli.model.query.scoring import spans
from ebmc_cli.reporting import Silent
from ebmc_cli.resources import Resources

# A tenth is hidden at a time, until an RMSE is known to about 2%, or the fits have been many.
FOLDS, MOST_FITS, ENOUGH = 10, 5, 2000
# Fewer hidden answers say nothing, and more change no digit that is shown.
LEAST_HIDDEN, MOST_HIDDEN = 20, 200_000
# A gain counts if it is this many standard errors, and this share of the baseline's error.
STANDARD_ERRORS, LEAST_GAIN = 2.0, 0.01
# One of this share that is not clear is still no evidence against a gain.
NOTABLE_GAIN = 0.05
# A model has seen a table if it has this share of its cells, and that share of those are equal.
SHARED_CELLS, EQUAL_CELLS = 0.1, 0.95


@dataclass(frozen=True)
class Accuracy:
    """Root mean square errors on hidden answers, in each column's deviations if `standardised`."""

    hidden: int
    rmse: float
    baseline_rmse: float  # of column means
    standardised: bool
    beats_baseline: bool
    exact: float | None = None  # the share of rounded fills that equal the answer
    seen: bool = False  # whether the model was fitted on the answers that were then hidden

    def __str__(self) -> str:
        own, means = (f"{error:.{self._decimals}f}" for error in (self.rmse, self.baseline_rmse))
        unit = " standard deviations of their column" if self.standardised else ""
        conclusion = "no better than filling in those means"
        if self.beats_baseline:
            conclusion = f"{1 - self.rmse / self.baseline_rmse:.0%} less error"
        elif self.rmse < (1 - NOTABLE_GAIN) * self.baseline_rmse:
            conclusion = "a gain that, on so few answers, could be chance"
        before = "" if self.exact is None else " before rounding"
        text = (
            f"On {self.hidden:,} hidden answers, the fills were typically off by {own}{unit} "
            f"(RMSE{before}), against {means} for column means: {conclusion}."
        )
        if self.exact is not None:
            text += f" Rounded, {self.exact:.0%} were exactly right."
        if self.seen:
            text += " The model was fitted on these answers, so expect larger errors in the blanks."
        return text

    @property
    def _decimals(self) -> int:
        return max(0, 2 - int(np.floor(np.log10(3 * self.baseline_rmse or 1))))


def by_refitting(fitted: Fitted, request: FillOptions, resources: Resources) -> Accuracy | None:
    """Cross-validation of the model's settings on its own ratings. None if they are too few."""
    ratings = fitted.ratings
    if len(ratings) * MOST_FITS < LEAST_HIDDEN * FOLDS:
        return None
    folds = splits.folds(ratings, FOLDS, request.seed, workspace(resources))
    count = min(MOST_FITS, -(-ENOUGH * FOLDS // len(ratings)))
    standardised = Scales.of(ratings).differ
    errors: list[np.ndarray] = []
    for train, test in islice(folds, count):
        try:
            trial = fit_ratings(train, fitted.settings, resources, Silent())
        except EbmcError:
            return None
        errors += _errors(trial, _held_out(train, test), request, standardised)
    return _summary(errors, standardised)


def without_refitting(fitted: Fitted, table: Ratings, request: FillOptions) -> Accuracy | None:
    """Answers are hidden from their own rows. The model stays as it is."""
    items = fitted.ratings.items.find_all(table.items.arrow())
    generator = np.random.default_rng(request.seed)

    def cases() -> Iterator[tuple[Users, Block]]:
        for span in _sampled_spans(table, fitted.ratings.n_items):
            block = renumber(table.block(*span), items)
            folds = generator.integers(FOLDS, size=len(block.items))
            for fold in range(FOLDS if len(table) < ENOUGH * FOLDS else 1):
                users = Users(block.select(folds != fold), np.full(block.n_rows, -1))
                yield users, block.select(folds == fold)

    standardised = Scales.of(fitted.ratings).differ
    errors = list(_errors(fitted, cases(), request, standardised))
    return _summary(errors, standardised, _has_seen(fitted, table, items))


def _sampled_spans(ratings: Ratings, width: int, share: float = 1 / FOLDS) -> list[tuple[int, int]]:
    step = max(1, int(len(ratings) * share / MOST_HIDDEN))
    return list(spans(ratings.n_users, width))[::step]


def _held_out(train: Ratings, test: Ratings) -> Iterator[tuple[Users, Block]]:
    users, items = (
        train.users.find_all(test.users.arrow()),
        train.items.find_all(test.items.arrow()),
    )
    for start, stop in _sampled_spans(test, train.n_items, 1):
        indices = users[start:stop]
        yield Users(train.rows(indices), indices), renumber(test.block(start, stop), items)


def _errors(
    fitted: Fitted, cases: Iterable[tuple[Users, Block]], request: FillOptions, standardised: bool
) -> Iterator[np.ndarray]:
    """3 × cells: the error of the fill, that of the column's mean, and whether rounding hits."""
    predictor, columns = fitted.predictor, Columns.of(fitted.ratings)
    filler = Filler(fitted, np.arange(fitted.ratings.n_items), request)
    units = columns.deviations if standardised else np.ones(len(columns.means))
    for users, hidden in cases:
        # A blank has no time, so a hidden answer must not bring its own.
        hidden = hidden.select(units[hidden.items] > 0)._replace(times=None)
        if not len(hidden.items):
            continue
        scored = hidden.with_values(predictor.at(users, hidden))
        guesses = scored.values.clip(*predictor.limits(hidden.items)), columns.means[hidden.items]
        hits = np.full(len(hidden.items), np.nan)
        if request.round and not request.draws:
            exact = filler.on_levels(users.block, scored) == hidden.values
            hits = np.where(filler.rounded[hidden.items], exact, np.nan)
        yield np.vstack([(np.stack(guesses) - hidden.values) / units[hidden.items], hits])


def _summary(errors: list[np.ndarray], standardised: bool, seen: bool = False) -> Accuracy | None:
    if sum(part.shape[1] for part in errors) < LEAST_HIDDEN:
        return None
    own, means, hits = np.hstack(errors)
    rmse, baseline = (float(np.sqrt(np.mean(np.square(part)))) for part in (own, means))
    gains = np.square(means) - np.square(own)
    is_clear = gains.mean() > STANDARD_ERRORS * gains.std() / np.sqrt(len(gains))
    beats = bool(is_clear and rmse < (1 - LEAST_GAIN) * baseline)
    hits = hits[~np.isnan(hits)]
    exact = float(hits.mean()) if len(hits) else None
    return Accuracy(len(own), rmse, baseline, standardised, beats, exact, seen)


def _has_seen(fitted: Fitted, table: Ratings, items: np.ndarray) -> bool:
    n_items = fitted.ratings.n_items
    _, count = next(spans(table.n_users, n_items))
    rows = np.arange(0, table.n_users, -(-table.n_users // count))
    users = fitted.ratings.users.find_all(table.users.arrow())[rows]
    theirs = renumber(table.rows(rows), items)
    own = fitted.rows(users).dense(n_items, np.nan)[theirs.rows(), theirs.items]
    shared, equal = np.sum(~np.isnan(own)), np.sum(own == theirs.values)
    return bool(shared > SHARED_CELLS * len(own) and equal >= EQUAL_CELLS * shared)
