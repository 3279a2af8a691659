"""What a user can say about a file, to override what is detected."""

from dataclasses import dataclass

LAYOUTS = ("auto", "triplets", "wide", "item-blocks", "matrix-market")


@dataclass(frozen=True)
class ReadOptions:
    """Columns are given by name or by position, counting from 1."""

    user_col: str | None = None
    item_col: str | None = None
    rating_col: str | None = None
    layout: str = "auto"
    sep: str | None = None
    encoding: str | None = None
    missing: tuple[str, ...] = ()
    duplicates: str = "last"
