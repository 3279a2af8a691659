"""A table as it is to be written back: every cell, and where the answers stand among them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ebmc_cli.imputation.filling import Fill, Filler
from ebmc_cli.io.sheets.losses import Workbook
from ebmc_cli.io.word_scales import Scale

# A table is handled about this many cells at a time.
PIECE_CELLS = 1 << 19


class Piece(NamedTuple):
    """Consecutive rows.

    Text and workbooks give `cells` as a grid of objects, with None past the end of a short line.
    Typed formats give an Arrow array for each column.
    """

    cells: np.ndarray | list[pa.Array]
    answers: np.ndarray  # rows × answer columns, with NaN where there is none
    fixed: np.ndarray  # the same shape: what must stay, such as a total or a "Don't know"
    in_table: np.ndarray  # per row: false for a comment, an empty line or a repeated header


class TextStyle(NamedTuple):
    """How delimited text was written."""

    separator: str = ","
    line_end: str = "\n"
    is_marked: bool = False  # with a byte-order mark
    states_separator: bool = False  # in a first line, as Excel has it
    decimal: str = "."


@dataclass
class Sheet:
    names: list[str]  # one for each column, "" where it has none
    places: list[int]  # the columns of answers
    ids: list[str]  # the item that each of those stands for, or the user if rows are items
    height: int
    pieces: Callable[[], Iterator[Piece]]
    types: list[pa.DataType]  # as stored, or as a grid's cells allow with no loss
    blanks: np.ndarray  # per answer column, how many are to be filled
    ends: np.ndarray | None = None  # 2 × answer columns: lowest and highest, to choose decimals by
    above: list[list[object]] = field(default_factory=list)  # titles and headings, as they stand
    heading_row: int | None = None  # the row of `above` that names the columns
    # By answer column, where answers are words: the cell that stands for each level.
    words: dict[int, dict[float, object]] = field(default_factory=dict)
    row_items: list[str] | None = None  # if the rows are items, each one's id
    style: TextStyle | None = None
    title: str = "completed"
    origin: tuple[int, int] = (0, 0)  # the empty rows above, and the empty columns to the left
    stored: pa.Schema | None = None  # if the source was Parquet
    workbook: Workbook | None = None  # if it was one

    def take_words(self, columns: list[int], words: dict[float, object]) -> None:
        for at in columns:
            self.words.setdefault(at, words)
            self.types[self.places[at]] = pa.string()

    def suit(self, filler: Filler) -> None:
        """Only levels are spelled as words, and a level keeps all its digits."""
        if not filler.request.on_levels:
            self.words = {}
        if self.row_items is not None:
            self.ends = None
        if self.ends is None:
            return
        # A column with one answer here, or none, has its range from the model.
        bare = (self.ends[0] >= self.ends[1]) & (filler.items >= 0)
        for ends, limit in zip(
            self.ends, filler.fitted.predictor.limits(filler.items[bare]), strict=True
        ):
            ends[bare] = limit
        if filler.request.on_levels:
            self.ends[:, filler.rounded] = 0

    def filled(self, fill: Fill) -> Iterator[tuple[Piece, np.ndarray]]:
        """Each piece, with its new values: NaN where a cell stays as it is."""
        if self.row_items is not None:
            # A user's answers run down a column, so all the rows are needed at once.
            whole = fill(np.vstack([_usable(piece) for piece in self.pieces()]).T, 0).T
        start = 0
        for piece in self.pieces():
            stop = start + len(piece.answers)
            fills = fill(_usable(piece), start) if self.row_items is None else whole[start:stop]
            yield piece, np.where(piece.fixed, np.nan, fills)
            start = stop


def words_by_level(scale: Scale) -> dict[float, object]:
    """Of several spellings, the first."""
    return {number: word for word, number in reversed(scale.items())}


def rows_in_a_piece(width: int) -> int:
    return max(1, PIECE_CELLS // width)


def _usable(piece: Piece) -> np.ndarray:
    return np.where(piece.fixed, np.nan, piece.answers)
