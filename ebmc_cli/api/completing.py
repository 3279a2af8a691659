"""The steps from a source to its fills, which `complete` and `report` share."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ebmc_cli.data.ids import listed as id_table
from ebmc_cli.data.table import Table
from ebmc_cli.engine.blas import one_blas_thread
from ebmc_cli.engine.executor import threaded_map
from ebmc_cli.errors import option, read_option, require
from ebmc_cli.evaluation.fills import Accuracy, by_refitting, without_refitting
from ebmc_cli.imputation.blanks import LeftBlank, left_blank
from ebmc_cli.imputation.filling import Filler, FillOptions
from ebmc_cli.imputation.fitting import fit_table, with_model
from ebmc_cli.imputation.tables import TableFiller
from ebmc_cli.io.context import Context, listed
from ebmc_cli.io.expected import Expected
from ebmc_cli.io.ingest import Reading, read_source, workspace
from ebmc_cli.io.options import ReadOptions
from ebmc_cli.io.sheets import checks
from ebmc_cli.io.sheets.columns import FORMULA, ColumnChoice
from ebmc_cli.io.sheets.formats import TEXT_FORMATS, require_free_name, require_room
from ebmc_cli.io.sheets.matrix import Matrix, array_ids, level_words
from ebmc_cli.io.sheets.reading import TableFile, read_table_file, rereadable
from ebmc_cli.io.sheets.sheet import Fills, Sheet, Target
from ebmc_cli.io.writing.destination import Destination
from ebmc_cli.methods.settings import Settings
from ebmc_cli.model.fitted import Fitted
from ebmc_cli.model.fitting import fit_ratings
from ebmc_cli.model.query.users import NewRatings, UserSet, has_seen, with_new_rows
from ebmc_cli.reporting import Held, InTableWords, Reporter, Silent
from ebmc_cli.resources import PathLike, Resources

if TYPE_CHECKING:
    from ebmc_cli.imputation.draw import Draw


@dataclass
class Work:
    """A table that is ready to be filled."""

    job: "Job"
    sheet: Sheet
    users: UserSet
    targets: list[Target]
    fill: Callable[[int, int, "Draw | None"], np.ndarray]  # some rows' new values
    left_blank: Callable[[], list[LeftBlank]] = list  # to be asked once the table is filled
    filled: int = 0  # the cells of the latest table that got a new value

    def fills(self, pieces: Callable[[], Iterable[tuple[int, int]]]) -> Iterator[Fills]:
        """Of the whole table, once for each draw."""
        options, reporter = self.job.options, self.job.reporter
        for start, stop in pieces() if options.with_original else ():
            yield Fills(0, start, np.full((stop - start, len(self.targets)), np.nan))
        reporter.stage("Filling")
        with one_blas_thread():
            for number, draw in enumerate(self._draws()):
                self.filled = 0
                for start, stop in pieces():
                    values = self.fill(start, stop, draw)
                    self.filled += int(np.count_nonzero(~np.isnan(values)))
                    reporter.progress(number + stop / self.sheet.height, options.draws or 1)
                    yield Fills(number + 1 if draw else None, start, values)

    def measure(self) -> Accuracy | None:
        users, job = self.users, self.job
        if users.new is None:
            return by_refitting(users.fitted, job.options, job.resources)
        accuracy = without_refitting(users, job.options)
        return accuracy and replace(accuracy, seen=has_seen(users))

    def _draws(self) -> Iterator["Draw | None"]:
        options = self.job.options
        if not options.draws:
            return iter([None])
        from ebmc_cli.imputation.draws import Draws

        self.job.reporter.stage("Drawing")
        draws = Draws(self.users.fitted.ratings, options.seed)
        return threaded_map(draws.draw, range(options.draws), self.job.resources.thread_count)


@dataclass(frozen=True)
class Job:
    model: Fitted | None
    settings: Settings
    options: FillOptions
    choice: ColumnChoice
    read: ReadOptions
    resources: Resources
    reporter: Reporter

    def in_memory(self, source: object) -> Any:
        from ebmc_cli.io.sheets.frames import Frame

        require(
            self.read.layout in ("auto", "wide")
            and not (self.read.item_col or self.read.rating_col),
            "A table in memory is completed as it stands, and never read as triplets.",
            "For a matrix from triplets, call fit(...).complete(labelled=True).",
        )
        context = self._context(InTableWords(self.reporter))
        frame = Frame(source, context)
        if self.options.draws:
            require_free_name(frame.names)
        table = frame.table(self.choice, workspace(self.resources))
        work = self._of_table(table, frame.sheet, context)
        filled = frame.filled(work.targets, list(work.fills(lambda: [(0, len(table))])))
        for blanks in work.left_blank():
            (self.reporter.warn if blanks.is_surprising else self.reporter.note)(f"Left {blanks}")
        return filled

    def prepare(self, source: PathLike | None, destination: Destination) -> Work:
        if source is None:
            return self._of_ratings(None, destination)
        with rereadable(source, self.resources.temp_dir) as path:
            if found := self.table_file(path):
                require_room(found[0].sheet, destination, self.options.copies)
                return self.of_file(*found, for_text=destination.format in TEXT_FORMATS)
            return self._of_ratings(path, destination)

    def table_file(
        self, path: PathLike, accepts: Callable[[TableFile], bool] = bool
    ) -> tuple[TableFile, Context] | None:
        """None if the source is no table. It is then read again, and so nothing is said yet."""
        self.reporter.stage("Reading")
        with Held(InTableWords(self.reporter)) as held:
            context = self._context(held)
            found = read_table_file(path, context, self.choice, workspace(self.resources))
            if found is None or not accepts(found):
                held.drop()
                return None
        context.reporter = held.outer
        self.reporter.note(f"Read {found.description}: {found.table.summary}.")
        return found, context

    def of_file(self, file: TableFile, context: Context, for_text: bool = False) -> Work:
        if not file.schema.rows_are_items:
            return self._of_table(file.table, file.sheet, context, for_text)
        table, places = file.table, [at for at, c in enumerate(file.table.columns) if c.fill]
        work = self._of_table(table.transposed(places), file.sheet, context, for_text)
        rows = [target.place for target in work.targets]
        is_whole = all(target.is_whole for target in work.targets)
        latest: dict[Any, np.ndarray] = {}

        def fill(start: int, stop: int, draw: "Draw | None") -> np.ndarray:
            # A user's answers run down a column, so all the rows are filled at once.
            if start == 0:
                latest[0] = np.full((len(table), len(places)), np.nan)
                latest[0][rows] = work.fill(0, len(places), draw).T
            return np.where(table.open_cells(start, stop)[:, places], latest[0][start:stop], np.nan)

        words = [table.columns[at].words if self.options.on_levels else {} for at in places]
        return replace(
            work,
            targets=[Target(*each, is_whole) for each in zip(places, words, strict=True)],
            fill=fill,
        )

    def _of_table(
        self, table: Table, sheet: Sheet, context: Context, for_text: bool = False
    ) -> Work:
        checks.check_table(table, context, self.options.denoise)
        if self.model:
            filler = with_model(table, self.model, self.options, self.resources)
            lacking = "the model has no such item"
        else:
            filler = fit_table(table, self.options, self.settings, self.resources, context.reporter)
            lacking = "there are no answers to learn from"
        filler.for_text = for_text
        self._advise(filler, lacking)
        return Work(
            self,
            sheet,
            filler.users,
            filler.targets,
            filler.fill,
            partial(left_blank, filler, lacking),
        )

    def _of_ratings(self, path: PathLike | None, destination: Destination) -> Work:
        """Triplets, or a model's own ratings, as a matrix."""
        for name, value in self.choice._asdict().items():
            require(
                value is None,
                f"{option(name)} is for a table with a row for each case.",
                f"Leave it out, or give a table, with {read_option('layout', 'wide')} if need be.",
            )
        fitted, ids, reading = self.model, None, None
        if path is not None:
            expected = fitted.expected if fitted else None
            reading = read_source(path, self.read, self.resources, self.reporter, expected=expected)
            checks.check_triplets(reading.schemas, self.read, self.reporter)
            ids = None if reading.schemas else array_ids(os.fspath(path), self._context(Silent()))
        matrix = self._matrix(reading, ids)
        require_room(matrix.sheet, destination, self.options.copies)
        fitted = fitted or fit_ratings(matrix.ratings, self.settings, self.resources, self.reporter)
        users = UserSet(fitted, matrix.users, fitted.users.find_ids(matrix.users.arrow()))
        if reading and self.model:
            own = fitted.items.rated_rows(fitted.items.find(matrix.ratings.items))
            new = NewRatings(matrix.ratings, matrix.rows, own)
            users = with_new_rows(fitted, matrix.users, new, reading.has_user_ids)
        items = fitted.items.rated_rows(fitted.items.find(id_table(matrix.items)))
        filler = Filler(fitted, self.options)
        self._warn_of_idle(
            [name for name, item in zip(matrix.items, items, strict=True) if item < 0],
            "there are no ratings to learn from",
        )
        self._check_rounding(filler, items, matrix.items)
        places = np.flatnonzero(items >= 0)
        targets = [
            Target(1 + at, matrix.words, bool(filler.whole[items[at]])) for at in places.tolist()
        ]

        def fill(start: int, stop: int, draw: "Draw | None") -> np.ndarray:
            return filler.fill(users, start, stop, items[places], draw)

        return Work(self, matrix.sheet, users, targets, fill)

    def _matrix(self, reading: Reading | None, ids: tuple[list[str], list[str]] | None) -> Matrix:
        source = reading or self.model
        assert source is not None
        ratings, scale = (
            source.ratings,
            reading.labels if reading else self.model and self.model.words,
        )
        if ids:
            return Matrix(ratings, ids[1], id_table(ids[0]), {})
        items = ratings.items.labels()
        if self.model:
            # The model's items come first, each spelled as these ratings spell it.
            known = self.model.items.rated_rows(self.model.items.find(ratings.items)).tolist()
            spelled = dict(zip(known, items, strict=True))
            own = [
                spelled.get(at, name) for at, name in enumerate(self.model.ratings.items.labels())
            ]
            items = list(dict.fromkeys([*own, *items]))
        words = level_words(scale or {}) if self.options.on_levels else {}
        return Matrix(ratings, items, ratings.users, words)

    def _context(self, reporter: Reporter) -> Context:
        expected = self.model.expected if self.model else Expected()
        return Context(self.read, reporter, expected=expected)

    def _advise(self, filler: TableFiller, lacking: str) -> None:
        columns = filler.table.columns
        chosen = [
            at
            for at, column in enumerate(columns)
            if column.fill and column.is_ordered and FORMULA not in column.kept
        ]
        self._warn_of_idle([columns[at].name for at in chosen if not filler.can_fill[at]], lacking)
        self._check_rounding(
            filler.filler, filler.column_items[chosen], [columns[at].name for at in chosen]
        )
        if any(columns[target.place].words and not target.words for target in filler.targets):
            self.reporter.warn(
                "The answers are words, and the fills among them are numbers on their scale. "
                f"{option('round', True)} fills with words."
            )
        for total in filler.totals:
            parts = listed([columns[at].name for at in total.parts])
            verb = "is the mean of" if total.is_mean else "is the sum of"
            what = f"{columns[total.column].name!r} {verb} {parts}"
            if total.skips_blanks:
                self.reporter.warn(f"{what} without their blanks. Compute it again from the fills.")
            else:
                self.reporter.note(
                    f"{what}, and the fills keep to that. The test of accuracy does without it."
                )

    def _warn_of_idle(self, names: list[str], why: str) -> None:
        if names:
            self.reporter.warn(
                f"Nothing can be filled in {listed(names)}, so the blanks there stay blank: {why}."
            )

    def _check_rounding(self, filler: Filler, items: np.ndarray, names: list[str]) -> None:
        if not self.options.round or self.options.draws or not (items >= 0).any():
            return
        is_continuous = ~filler.rounded[items] & (items >= 0)
        require(
            is_continuous.sum() < (items >= 0).sum(),
            f"{option('round', True)} needs a few levels or whole numbers, and these answers are "
            "continuous.",
            "Leave it out.",
        )
        if continuous := [name for name, flag in zip(names, is_continuous, strict=True) if flag]:
            self.reporter.note(
                f"Not rounded, since the answers are continuous: {listed(continuous)}."
            )
