"""The result of detection: a table's layout and the role of each column, counted from 0."""

from dataclasses import dataclass, field

from ebmc_cli.io.word_scales import Scale

NOT_ASKED_FOR = "not asked for"


@dataclass(frozen=True)
class Schema:
    source: str
    layout: str  # "triplets", "wide", or "item-blocks", whose item counts as column 0
    header: list[str] | None
    width: int
    # The titles and header rows above the data, as they stand. Typed formats have none.
    above: list[list[str]] = field(default_factory=list)
    # For a preview: the first rows of data, and the options for what was detected of the file.
    first_rows: list[list[str]] = field(default_factory=list)
    detected: dict[str, str] = field(default_factory=dict)

    # In a wide table, `user` holds the row labels, or `item` does if the rows are items.
    user: int | None = None
    item: int | None = None
    rating: int | None = None
    time: int | None = None
    # A person's own export may give items by title, with the year in another column.
    by_title: bool = False
    year: int | None = None

    # Wide tables: each column of ratings, with the id that it stands for.
    answers: dict[int, str] = field(default_factory=dict)
    # Wide tables: a column that counts each row's ratings, and the label of a row of totals.
    count: int | None = None
    total_row: str | None = None

    # The columns whose ratings are words.
    scales: dict[int, Scale] = field(default_factory=dict)
    # What means "not rated", beside the usual blanks and NAs.
    missing: tuple[str, ...] = ()
    missing_in: dict[int, tuple[str, ...]] = field(default_factory=dict)  # in one column alone
    # The columns that are not read, each with the reason.
    left_out: dict[int, str] = field(default_factory=dict)

    # For the audit: the roles that were guessed by position, and other columns that could be
    # ratings.
    by_position: frozenset[str] = frozenset()
    rivals: tuple[int, ...] = ()
    # The Arrow types of the user ids and the item ids, if the source has types.
    id_types: tuple[str, str] = ("", "")

    @property
    def roles(self) -> dict[str, int]:
        roles = {name: getattr(self, name) for name in ("user", "item", "rating", "time", "year")}
        return {name: at for name, at in roles.items() if at is not None}

    @property
    def has_values(self) -> bool:
        """False if a row holds only a user, an item and perhaps a time."""
        return self.layout == "wide" or self.rating is not None

    @property
    def rows_are_items(self) -> bool:
        return self.layout == "wide" and self.item is not None

    def markers(self, column: int) -> tuple[str, ...]:
        return self.missing + self.missing_in.get(column, ())

    def label(self, column: int) -> str:
        return (self.header and self.header[column]) or f"column {column + 1}"

    def reference(self, column: int) -> str:
        """How an option can name this column: by heading if that is unambiguous, or by number."""
        name = self.header[column] if self.header else ""
        is_clear = self.header and self.header.count(name) == 1 and not name.isdecimal()
        return name if is_clear and name.isprintable() and 0 < len(name) <= 40 else str(column + 1)
