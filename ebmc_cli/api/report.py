"""One HTML page that says in plain words how well the missing ratings can be predicted."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from typing import Any

from ebmc_cli import reporting
from ebmc_cli.api.evaluate import prepare
from ebmc_cli.api.fit import fit
from ebmc_cli.api.model import Model, contents
from ebmc_cli.engine.executor import Sums, add
from ebmc_cli.errors import EbmcError, marked, option
from ebmc_cli.evaluation.breakdown import ErrorScale, break_down
from ebmc_cli.evaluation.report.findings import Findings
from ebmc_cli.evaluation.report.page import page
from ebmc_cli.evaluation.splitting import Splitting
from ebmc_cli.io.options import ReadOptions
from ebmc_cli.io.writing.destination import Destination
from ebmc_cli.reporting import Iteration, Reporter
from ebmc_cli.resources import PathLike, Resources

FORMATS = {".html": "html", ".htm": "html"}
# A fifth of so few ratings says little about any one item, so each is hidden in its turn.
FEW_RATINGS, FOLDS = 20_000, 5


def report(
    ratings: object,
    output: PathLike,
    *,
    holdout: float | None = None,
    folds: int | None = None,
    seed: int | None = None,
    read: ReadOptions | None = None,
    **options: Any,
) -> str:
    """Test the predictions on hidden ratings, write the page, and return its conclusion.

    `ratings` is a `Model`, or anything that `fit` takes, with `fit`'s keywords as `options`.
    """
    destination, splitting = Destination.of(output, FORMATS), Splitting(holdout, folds=folds)
    options = {name: value for name, value in options.items() if value is not None}
    running = {f.name: options.pop(f.name) for f in fields(Resources) if f.name in options}
    destination.spare(ratings, *options.values(), built_from=getattr(ratings, "built_from", None))
    with _recorded() as record:
        if isinstance(ratings, Model):
            for name in options:
                raise EbmcError(
                    f"{option(name)} would change the model that the report is on.",
                    "Leave it out, or give the ratings in place of the model.",
                )
            model = ratings
        else:
            model = fit(ratings, seed=seed or 0, read=read, **options, **running)
        fitted = contents(model)
        fitted.verify()
        if splitting == Splitting() and len(fitted.ratings) <= FEW_RATINGS:
            folds = min(FOLDS, len(fitted.ratings))
        seed = fitted.settings.seed if seed is None else seed
        record.testing, error_scale, sums = True, ErrorScale.of(fitted), {}
        if len(fitted.ratings) > 1:
            sums = _test(model, error_scale, holdout=holdout, folds=folds, seed=seed, **running)
    found = Findings(fitted, error_scale, sums, folds, seed, record.notes, record.warnings)
    text = page(found)
    with destination.text() as file:
        file.write(text)
    return f"{found.conclusion.headline}. {found.conclusion.reason}"


def _test(model: Model, error_scale: ErrorScale, **options: Any) -> Sums:
    """Refit as `evaluate` does. Nothing, if the method cannot run on a part of the ratings."""
    trial, settings = prepare(model, **options)
    totals: Sums = {}
    for train, test in trial.splits(trial.reporter):
        try:
            part = trial.fit(train, settings)
        except EbmcError as error:
            if len(trial.ratings) > FEW_RATINGS:  # then it is not for want of ratings
                raise
            trial.reporter.warn(" ".join(marked(error)))
            return {}
        trial.reporter.stage("Scoring the hidden ratings")
        add(
            totals, break_down(trial.ratings, error_scale, part, test, trial.resources.thread_count)
        )
    return totals


@dataclass
class _Record(Reporter):
    """Keeps what is said for the page. The refits do not get to say it all again."""

    outer: Reporter
    testing: bool = False
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def spell(self, message: str) -> str:
        return self.outer.spell(message)

    def note(self, message: str) -> None:
        if not self.testing:
            self.notes.append(self.spell(message))
            self.outer.note(message)

    def warn(self, message: str) -> None:
        if not any(said.endswith(self.spell(message)) for said in self.warnings):
            message = f"With some ratings hidden: {message}" if self.testing else message
            self.warnings.append(self.spell(message))
            self.outer.warn(message)

    def stage(self, name: str) -> None:
        self.outer.stage(name)

    def iteration(self, row: Iteration) -> None:
        self.outer.iteration(row)


@contextmanager
def _recorded() -> Iterator[_Record]:
    record = _Record(reporting.active.get())
    token = reporting.active.set(record)
    try:
        yield record
    finally:
        reporting.active.reset(token)
