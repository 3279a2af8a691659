"""Fill in the blanks of a table."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from ebmc_cli import reporting
from ebmc_cli.api.model import Model, contents
from ebmc_cli.buffers import text_array
from ebmc_cli.data.ratings import Ratings
from ebmc_cli.errors import either, option, read_option, require
from ebmc_cli.evaluation import fills
from ebmc_cli.evaluation.fills import Accuracy
from ebmc_cli.imputation.filling import Filler, FillOptions
from ebmc_cli.io.context import Context, listed
from ebmc_cli.io.expected import Expected
from ebmc_cli.io.ingest import read_source
from ebmc_cli.io.options import ReadOptions
from ebmc_cli.io.sheets import files, losses
from ebmc_cli.io.sheets.formats import FORMATS, format_of, require_free_name, require_room
from ebmc_cli.io.sheets.matrix import level_words, matrix_sheet
from ebmc_cli.io.sheets.output import Writer
from ebmc_cli.io.sheets.rereading import array_ids
from ebmc_cli.io.sheets.sheet import Sheet
from ebmc_cli.io.sheets.survey import survey
from ebmc_cli.io.writing.destination import Destination
from ebmc_cli.methods.settings import Settings
from ebmc_cli.model.fitted import Fitted
from ebmc_cli.model.fitting import fit_ratings
from ebmc_cli.model.query.users import NewRatings, UserSet
from ebmc_cli.reporting import Reporter, counted
from ebmc_cli.resources import PathLike, Resources

_MODEL = either("-m", "model=")


@dataclass(frozen=True)
class Completion:
    """What was written."""

    path: Path
    rows: int
    columns: int
    filled: int  # the cells of one table that got a new value
    request: FillOptions
    _measure: Callable[[], Accuracy | None] = field(repr=False)

    @cached_property
    def accuracy(self) -> Accuracy | None:
        """Measured when it is first asked for. None if there are too few answers to hide any."""
        return self._measure()

    def __str__(self) -> str:
        size = f"{counted(self.rows, 'row')} × {counted(self.columns, 'column')}"
        if draws := self.request.draws:
            size = f"{counted(draws, 'draw')} of {size}, each"
        verb = "filled or replaced" if self.request.denoise else "filled"
        wrote = f"Wrote {self.path}: {size} with {counted(self.filled, 'cell')} {verb}."
        return f"{wrote}\n{self._conclusion()}"

    def _conclusion(self) -> str:
        if not self.filled:
            return "There was no blank that could be filled."
        if self.accuracy is None:
            return "There are too few answers to measure how accurate the fills are."
        strays = " That is for the best guess: each draw strays further, on purpose."
        return str(self.accuracy) + strays * bool(self.request.draws)


def complete(
    table: object = None,
    *,
    output: PathLike | None = None,
    model: Model | None = None,
    round: bool = False,
    draws: int | None = None,
    denoise: bool = False,
    seed: int = 0,
    read: ReadOptions | None = None,
    threads: int | None = None,
    memory_limit: int | str | None = None,
    temp_dir: PathLike | None = None,
    scheduler: str | None = None,
) -> Any:
    """A data frame, an Arrow table or an array with its blanks filled, and all else as it was.

    A path, or a `model` alone, is written to `output` as by `ebmc complete`, and what comes back
    says how many cells were filled and how accurately. With a `model` there is no refit.
    """
    require(
        model is None or isinstance(model, Model),
        "model= takes a Model.",
        "Open a model directory with load().",
    )
    require(table is not None or model, "There is nothing to complete.", "Give a table or a model.")
    job = _Job(
        contents(model) if model else None,
        FillOptions(round, draws, denoise, seed),
        read or ReadOptions(),
        Resources(threads, memory_limit, temp_dir, scheduler),
        reporting.active.get(),
    )
    if job.model:
        job.model.verify()
        require(
            table is None or job.model.abilities.has_posterior,
            f"A model by {job.model.method} cannot fill another table.",
            f"Leave out {_MODEL} to fit this one, or leave out the table for the model's own.",
        )
    if table is not None and not isinstance(table, str | os.PathLike):
        require(
            output is None,
            "output= is for a file or a model. A table in memory is handed back.",
            "Leave it out, and save what is returned.",
        )
        return job.in_memory(table)
    require(
        output is not None,
        "A file or a model is completed into a file.",
        "Name one with output=, or give a data frame.",
    )
    destination = Destination.of(output or "", FORMATS)
    destination.spare(table, built_from=job.model.built_from if job.model else None)
    path = destination.path
    with ExitStack() as stack:
        return job.to_file(
            table and stack.enter_context(files.rereadable(table, temp_dir)), path, stack
        )


@dataclass(frozen=True)
class _Job:
    model: Fitted | None
    request: FillOptions
    read: ReadOptions
    resources: Resources
    reporter: Reporter

    def in_memory(self, table: object) -> Any:
        from ebmc_cli.io.sheets.frames import Frame, ratings_of

        require(
            self.read.layout in ("auto", "wide")
            and not (self.read.item_col or self.read.rating_col),
            "A table in memory is completed as it stands, and never read as triplets.",
            "For a matrix from triplets, call fit(...).complete(labelled=True).",
        )
        frame = Frame(table, self._context(self.reporter))
        require_free_name(frame.names, self.request)
        if not self.model or not np.isnan(frame.answers).all():
            ratings, items = ratings_of(frame.answers, self.resources)
            frame.audit(ratings, items)
        if self.model:
            filler = self._filler(self.model.ratings, frame.ids)
        else:
            filler = self._filler(ratings, frame.ids, items)
        self._advise(bool(frame.words))
        versions = [fill(frame.answers, 0) for fill in filler.versions()]
        return frame.filled(versions, filler)

    def to_file(self, table: PathLike | None, path: Path, stack: ExitStack) -> Completion:
        sheet, ratings, in_order = self._sheet(table, stack)
        require_room(sheet, path, self.request)
        if sheet.workbook:
            sheet.workbook.report(format_of(path) == "xlsx", self.reporter)
        known = self.model.ratings if self.model else ratings
        filler = self._filler(known, sheet.ids if sheet.row_items is None else sheet.row_items)
        filler = replace(filler, own_users=in_order and known is ratings)
        self._advise(bool(sheet.words))
        sheet.suit(filler)
        if sheet.style and sheet.style.decimal == "," and format_of(path) == "csv":
            self.reporter.note("The fills have a decimal comma, as suits this file.")
        if known is ratings:
            measure = partial(fills.by_refitting, filler.fitted, self.request, self.resources)
        else:
            fitted = filler.fitted
            new = NewRatings(
                ratings,
                np.arange(ratings.n_users),
                fitted.items.rated_rows(fitted.items.find(ratings.items)),
            )
            users = UserSet(
                fitted, ratings.users, np.full(ratings.n_users, fitted.users.unknown), new
            )
            measure = partial(fills.without_refitting, users, self.request)
        filled = Writer(sheet, filler, self.resources, self.reporter).write(path)
        if not sheet.blanks.any() and not self.request.denoise:
            self.reporter.note(
                "If a value such as 0 or 99 stands for a blank, name it with "
                f"{read_option('missing')}."
            )
        return Completion(path, sheet.height, len(sheet.names), filled, self.request, measure)

    def _sheet(self, table: PathLike | None, stack: ExitStack) -> tuple[Sheet, Ratings, bool]:
        """The table to write, its answers, and whether its rows are their users in order."""
        model, words = self.model, self.model.words if self.model else {}
        if table is None:
            assert model is not None
            ratings = model.ratings
        else:
            reading = read_source(
                table,
                self.read,
                self.resources,
                self.reporter,
                expected=model.expected if model else None,
                rows_are_cases=True,
            )
            ratings, schemas, words = reading.ratings, reading.schemas, reading.labels
            if schemas and all(schema.layout == "wide" for schema in schemas):
                copy = stack.enter_context(files.spool(self.resources))
                sheet = survey(
                    table, schemas, self._context(reporting.Silent()), copy, self.reporter
                )
                if model and sheet.words and (spelled := level_words(model.words)):
                    # A column with no answers here has its words from the model.
                    empty = np.flatnonzero(sheet.blanks == sheet.height).tolist()
                    sheet.take_words(empty, spelled)
                return sheet, ratings, False
            losses.check_columns(schemas, self.read, self.reporter)
            context = self._context(reporting.Silent())
            if not schemas and (ids := array_ids(os.fspath(table), context)):
                return matrix_sheet(ratings, ids[1], {}, ids[0]), ratings, False
        items = [*(model.ratings.items.labels() if model else ()), *ratings.items.labels()]
        words = words if self.request.on_levels else {}
        return matrix_sheet(ratings, list(dict.fromkeys(items)), words), ratings, True

    def _context(self, reporter: Reporter) -> Context:
        return Context(
            self.read, reporter, expected=self.model.expected if self.model else Expected()
        )

    def _filler(self, ratings: Ratings, ids: list[str], items: np.ndarray | None = None) -> Filler:
        """`ratings` are the model's, or else are fitted now. `ids` name the table's items."""
        if items is None:
            labels = text_array(ids)
            if self.model:
                labels = self.model.items.respelled(labels)[0]
            items = ratings.items.find_all(labels)
        require(
            (items >= 0).any(),
            f"The model has none of this table's items, such as {ids[0]!r}.",
            f"Head the columns with its ids, such as {ratings.items.label(0)!r}, or leave out "
            f"{_MODEL} to fit the table.",
        )
        if idle := [name for name, item in zip(ids, items, strict=True) if name and item < 0]:
            why = "The model lacks" if self.model else "There are no answers to learn from in"
            self.reporter.warn(f"{why} {listed(idle)}, so the blanks there stay blank.")
        draws = self.request.drawn_from(ratings, self.resources)
        fitted = self.model or fit_ratings(
            ratings, Settings(seed=self.request.seed), self.resources, self.reporter
        )
        filler = Filler(fitted, items, self.request, draws)
        if self.request.round and not draws:
            self._check_rounding(filler, ids)
        return filler

    def _check_rounding(self, filler: Filler, ids: list[str]) -> None:
        require(
            filler.rounded.any(),
            f"{option('round', True)} needs a few levels or whole numbers, and these answers are "
            "continuous.",
            "Leave it out.",
        )
        if len(continuous := np.flatnonzero(~filler.rounded & (filler.items >= 0))):
            names = listed([ids[at] for at in continuous])
            self.reporter.note(f"Not rounded, since the answers are continuous: {names}.")

    def _advise(self, has_words: bool) -> None:
        if has_words and not self.request.on_levels:
            self.reporter.warn(
                "The answers are words, and the fills among them are numbers on their scale. "
                f"{option('round', True)} fills with words."
            )
