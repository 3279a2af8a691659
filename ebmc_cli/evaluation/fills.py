"""How accurate the fills are: some answers are hidden, filled, and compared with column means."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from ebmc_cli.data.columns import Columns, Scales
from ebmc_cli.engine.executor import Sums, add
from ebmc_cli.errors import EbmcError
from ebmc_cli.evaluation.held_out import (
    CLEAR_GAIN,
    LEAST_GAIN,
    HeldOut,
    Tally,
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
from ebmc_cli.reporting import Silent
from ebmc_cli.resources import Resources

# A tenth is hidden at a time, until an RMSE is known to about 2%, or the fits have been many.
FOLDS, MOST_FITS, ENOUGH = 10, 5, 2000
# Fewer hidden answers say nothing, and more change no digit that is shown.
LEAST_HIDDEN, MOST_HIDDEN = 20, 200_000
# A gain of this share is mentioned even if it is not clear, since few answers cannot rule it out.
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


def by_refitting(fitted: Fitted, options: FillOptions, resources: Resources) -> Accuracy | None:
    """Cross-validation of the model's settings on its own ratings. None if they are too few."""
    ratings, totals = fitted.ratings, Sums()
    if len(ratings) * MOST_FITS < LEAST_HIDDEN * FOLDS:
        return None
    trial = Trial.of_model(fitted, Splitting(folds=FOLDS), resources, Silent(), options.seed)
    standardised = Scales.of(ratings).differ
    for train, test in islice(
        trial.splits(Silent()), min(MOST_FITS, -(-ENOUGH * FOLDS // len(ratings)))
    ):
        try:
            part = trial.fit(train, fitted.settings)
        except EbmcError:
            return None
        tally = _tally(part, options, standardised)
        add(totals, tally_test(part, test.untimed(), tally, resources.thread_count))
    return _summary(totals, standardised)


def without_refitting(users: UserSet, options: FillOptions) -> Accuracy | None:
    """New users' answers are hidden from their own rows. The model stays as it is."""
    assert users.new is not None
    fitted, count, totals = users.fitted, len(users.new.ratings), Sums()
    standardised, generator = Scales.of(fitted.ratings).differ, np.random.default_rng(options.seed)
    tally = _tally(fitted, options, standardised)
    for span in list(spans(len(users), fitted.ratings.n_items))[
        :: count // (FOLDS * MOST_HIDDEN) + 1
    ]:
        block, indices = users.users(*span)
        folds = generator.integers(FOLDS, size=len(block.items))
        for fold in range(FOLDS if count < ENOUGH * FOLDS else 1):
            known, hidden = block.select(folds != fold), block.select(folds == fold)
            add(totals, tally(HeldOut(fitted, Users(known, indices), hidden._replace(times=None))))
    return _summary(totals, standardised)


def _tally(fitted: Fitted, options: FillOptions, standardised: bool) -> Tally:
    filler = Filler(fitted, np.arange(fitted.ratings.n_items), options)
    deviations = Columns.of(fitted.ratings).deviations
    units = np.append(deviations if standardised else np.ones(len(deviations)), 0)

    def tally(held: HeldOut) -> Sums:
        held = held.select(units.take(held.actual.items, mode="clip") > 0)
        actual = held.actual
        guesses = np.stack([held.predictions, held.item_means])
        squares = np.square((guesses - actual.values) / units[actual.items])
        hits = np.empty(0)
        if options.round and not options.draws:
            exact = filler.on_levels(held.users.block, held.scored) == actual.values
            hits = exact[filler.rounded[actual.items]]
        return {
            "squared": squares.sum(axis=1),
            "gains": held.gain_sums(squares[1] - squares[0]),
            "hits": np.array([hits.sum(), len(hits)], float),
        }

    return tally


def _summary(sums: Sums, standardised: bool) -> Accuracy | None:
    count, gain = sums["gains"][:2]
    if count < LEAST_HIDDEN:
        return None
    rmse, baseline = np.sqrt(sums["squared"] / count).tolist()
    is_clear = gain / count > CLEAR_GAIN * standard_error(sums["gains"])
    beats, (hits, rounded) = bool(is_clear and rmse < (1 - LEAST_GAIN) * baseline), sums["hits"]
    return Accuracy(
        int(count), rmse, baseline, standardised, beats, hits / rounded if rounded else None
    )


def has_seen(users: UserSet) -> bool:
    """Whether the model was fitted on the answers that these users bring."""
    fitted = users.fitted
    stop = next(spans(len(users), fitted.ratings.n_items))[1]
    theirs, own = (
        users.users(0, stop).block,
        fitted.rows(fitted.users.find_ids(users.ids.arrow(0, stop))).block,
    )
    values = own.dense(fitted.ratings.n_items, np.nan)[theirs.rows(), theirs.items]
    shared, equal = np.sum(~np.isnan(values)), np.sum(values == theirs.values)
    return bool(shared > SHARED_CELLS * len(values) and equal >= EQUAL_CELLS * shared)
