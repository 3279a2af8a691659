"""A summary of each column of a table's first rows, for the rules that detect a layout."""

from collections.abc import Sequence
from functools import cached_property

from ebmc_cli.reading import words
from ebmc_cli.reading.table import Row


class Profile:
    def __init__(self, cells: Sequence[str], markers: Sequence[str]) -> None:
        self.cells = cells
        self.filled = [cell for cell in cells if not words.is_missing(cell, markers)]
        self.distinct = len(set(self.filled))

    @cached_property
    def numbers(self) -> list[float]:
        return [value for value in map(words.number, self.filled) if value is not None]

    @property
    def is_text(self) -> bool:
        """Mostly words. A stray word among numbers is a fault to report, not a kind of column."""
        return 2 * len(self.numbers) < len(self.filled)

    @property
    def is_time(self) -> bool:
        return bool(self.filled) and all(map(words.is_time, self.filled))

    @property
    def is_unique(self) -> bool:
        return len(set(self.cells)) == len(self.cells) and "" not in self.cells

    @property
    def has_fractions(self) -> bool:
        return not self.is_text and not all(value.is_integer() for value in self.numbers)

    @property
    def has_gaps(self) -> bool:
        """Too many empty cells for a column of ids."""
        return not self.is_text and 10 * len(self.filled) < 9 * len(self.cells)

    @property
    def top(self) -> float:
        return max(self.numbers, default=0.0)


def profiles(rows: list[Row], width: int, markers: Sequence[str]) -> list[Profile]:
    whole = [row for row in rows if len(row) >= width and any(row)]
    return [Profile([row[at] for row in whole], markers) for at in range(width)]
