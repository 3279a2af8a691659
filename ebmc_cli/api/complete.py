"""Fill in the blanks of a table."""

import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from ebmc_cli import reporting
from ebmc_cli.api.asking import PathLike, catalogue_of
from ebmc_cli.api.model import Model, contents
from ebmc_cli.buffers import text_array
from ebmc_cli.completion import accuracy
from ebmc_cli.completion.accuracy import Accuracy
from ebmc_cli.completion.filling import Filler, Request
from ebmc_cli.completion.matrix import level_words, matrix_sheet
from ebmc_cli.completion.output import Writer, format_of, require_free_name, require_room
from ebmc_cli.completion.sheet import Sheet
from ebmc_cli.completion.survey import survey
from ebmc_cli.errors import either, option, require
from ebmc_cli.fitting import fit_ratings
from ebmc_cli.ingest import read_source
from ebmc_cli.model.fitted import Fitted
from ebmc_cli.ratings.matrix import Ratings
from ebmc_cli.reading.context import Context, listed
from ebmc_cli.reading.options import ReadOptions
from ebmc_cli.reporting import Reporter, counted
from ebmc_cli.settings import Resources, Settings

_MODEL = either("-m", "model=")
# A copy of the table stays in memory up to this size, and then moves to a temporary file.
COPY_BYTES = 32 << 20


@dataclass(frozen=True)
class Completion:
    """What was written."""

    path: Path
    rows: int
    columns: int
    filled: int  # the cells of one table that got a new value
    request: Request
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
        verdict = str(self.accuracy or "There are too few answers to measure the fills' accuracy.")
        if draws and self.accuracy:
            verdict += " That is for the best guess: each draw strays further, on purpose."
        return f"Wrote {self.path}: {size} with {counted(self.filled, 'cell')} {verb}.\n{verdict}"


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
        Request(round, draws, denoise, seed),
        read or ReadOptions(),
        Resources(threads, memory_limit, temp_dir, scheduler),
        reporting.active.get(),
    )
    if job.model:
        job.model.verify()
        require(
            table is None or job.model.predictor.takes_new_users,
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
    path = Path(output or "")
    _require_destination(path, table, model)
    with ExitStack() as stack:
        return job.to_file(table and stack.enter_context(_rereadable(table, temp_dir)), path, stack)


@dataclass(frozen=True)
class _Job:
    model: Fitted | None
    request: Request
    read: ReadOptions
    resources: Resources
    reporter: Reporter

    def in_memory(self, table: object) -> Any:
        from ebmc_cli.completion.frames import Frame, ratings_of

        require(
            self.read.layout in ("auto", "wide")
            and not (self.read.item_col or self.read.rating_col),
            "A table in memory is completed as it stands, and never read as triplets.",
            "For a matrix from triplets, call fit(...).complete(labelled=True).",
        )
        frame = Frame(table, self._context(self.reporter))
        require_free_name(frame.names, self.request)
        if self.model:
            filler = self._filler(self.model.ratings, frame.ids)
        else:
            ratings, items = ratings_of(frame.answers, self.resources)
            filler = self._filler(ratings, frame.ids, items)
        self._advise(bool(frame.words))
        versions = [fill(frame.answers, 0) for fill in filler.versions()]
        return frame.filled(versions, filler.whole, stack=bool(self.request.draws))

    def to_file(self, table: PathLike | None, path: Path, stack: ExitStack) -> Completion:
        sheet, ratings, is_matrix = self._sheet(table, stack)
        require_room(sheet, path, self.request)
        known = self.model.ratings if self.model else ratings
        filler = self._filler(known, sheet.ids if sheet.row_items is None else sheet.row_items)
        filler = replace(filler, own_users=is_matrix and known is ratings)
        self._advise(bool(sheet.words))
        if sheet.style and sheet.style.decimal == "," and format_of(path) == "csv":
            self.reporter.note("The fills have a decimal comma, as suits this file.")
        if known is ratings:
            measure = partial(accuracy.by_refitting, filler.fitted, self.request, self.resources)
        else:
            measure = partial(accuracy.without_refitting, filler.fitted, ratings, self.request)
        filled = Writer(sheet, filler, self.resources, self.reporter).write(path)
        return Completion(path, sheet.height, len(sheet.names), filled, self.request, measure)

    def _sheet(self, table: PathLike | None, stack: ExitStack) -> tuple[Sheet, Ratings, bool]:
        """The table to write, its answers, and whether it had to be laid out as a matrix."""
        model, words = self.model, self.model.words if self.model else {}
        if table is None:
            assert model is not None
            ratings = model.ratings
        else:
            catalogue = catalogue_of(model) if model else None
            reading = read_source(
                table, self.read, self.resources, self.reporter, catalogue=catalogue
            )
            ratings, verdicts, words = reading.ratings, reading.verdicts, reading.labels
            if verdicts and all(verdict.layout == "wide" for verdict in verdicts):
                copy = stack.enter_context(_spool(self.resources))
                sheet = survey(
                    table, verdicts, self._context(accuracy.Silent()), copy, self.reporter
                )
                if model and sheet.words and (spelled := level_words(model.words)):
                    # A column with no answers here has its words from the model.
                    empty = np.flatnonzero(sheet.blanks == sheet.height).tolist()
                    sheet.take_words(empty, spelled)
                return sheet, ratings, False
        items = [*(model.ratings.items.labels() if model else ()), *ratings.items.labels()]
        words = words if self.request.on_levels else {}
        return matrix_sheet(ratings, list(dict.fromkeys(items)), words), ratings, True

    def _context(self, reporter: Reporter) -> Context:
        catalogue = catalogue_of(self.model) if self.model else None
        return Context(self.read, reporter, catalogue=catalogue)

    def _filler(self, ratings: Ratings, ids: list[str], items: np.ndarray | None = None) -> Filler:
        """`ratings` are the model's, or else are fitted now. `ids` name the table's items."""
        if items is None:
            labels = text_array(ids)
            if self.model:
                labels = catalogue_of(self.model).translated(labels, None, titles_only=False)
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


def _spool(resources: Resources) -> Any:
    folder = os.fspath(resources.temp_dir) if resources.temp_dir else None
    return tempfile.SpooledTemporaryFile(COPY_BYTES, dir=folder)


def _require_destination(path: Path, table: PathLike | None, model: Model | None) -> None:
    format_of(path)
    require(not path.is_dir(), f"{path} is a folder.", "Name a file.")
    require(
        path.parent.is_dir(),
        f"Cannot write {path}: its folder does not exist.",
        f"First create the folder {path.parent}.",
    )
    elsewhere = "Write to another file."
    require(
        not (model and path.exists() and model.built_from(path)),
        f"The model was fitted on a file named {path.name}.",
        elsewhere,
    )
    if table is None:
        return
    # A path may go on into a file, to name a sheet.
    source = next((p for p in (Path(table), *Path(table).parents) if p.is_file()), Path(table))
    require(
        not (source.is_dir() and path.resolve().is_relative_to(source.resolve())),
        f"{path} is in the folder that is read.",
        "Write outside it.",
    )
    if path.exists() and os.fspath(table) == "-":
        with suppress(OSError, ValueError, AttributeError):
            is_piped_in = os.path.samestat(os.fstat(sys.stdin.fileno()), path.stat())
            require(not is_piped_in, f"{path} is an input.", elsewhere)
    is_same = path.exists() and source.exists() and path.samefile(source)
    require(not is_same, f"{path} is an input.", elsewhere)


@contextmanager
def _rereadable(table: PathLike, temp_dir: PathLike | None) -> Iterator[PathLike]:
    """The table is read twice, so what comes through a pipe is first copied."""
    path, is_stdin = Path(table), os.fspath(table) == "-"
    is_pipe = sys.stdin and not sys.stdin.isatty() if is_stdin else path.is_fifo()
    if not is_pipe:
        yield table
        return
    with tempfile.TemporaryDirectory(dir=temp_dir) as folder:
        copy = Path(folder, "standard input" if is_stdin else path.name)
        with copy.open("wb") as file, ExitStack() as stack:
            shutil.copyfileobj(
                sys.stdin.buffer if is_stdin else stack.enter_context(path.open("rb")), file
            )
        yield copy
