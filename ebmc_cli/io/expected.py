"""What an existing model, or its training data, implies about new ratings that are read for it."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from ebmc_cli.data.vocabulary import Vocabulary

if TYPE_CHECKING:
    import pyarrow as pa


class Expected(NamedTuple):
    items: Vocabulary | None = None  # to find among the columns, by id or by title
    lowest: float | None = None  # the lowest rating of the scale
    words: dict[str, float] | None = None  # the number of each worded rating
    times_are_steps: bool = False
    implicit: bool = False  # whether the model was fitted on implicit feedback
    # Gives the model's latest time. That takes a pass over its ratings, and is seldom needed.
    latest_date: Callable[[], float | None] | None = None
    is_update: bool = False  # whether the ratings are to be merged into the model's


def ids_of_titles(items: Vocabulary, titles: "pa.Array", years: "pa.Array | None") -> "pa.Array":
    """The model's ids for a column that is known to hold titles. Others stay as they are typed."""
    from ebmc_cli.buffers import text_array

    def texts(column: "pa.Array") -> list[str]:
        return [(text or "").strip() for text in column.cast("string").to_pylist()]

    def id_of(title: str, year: str) -> str:
        if (index := items.by_title(title, year)) is not None:
            return items.label(index)
        # A film called 300 is not the item numbered 300.
        return f"{title} (title)" if title.isdecimal() and items.knows(title) else title

    keys = list(
        zip(texts(titles), [""] * len(titles) if years is None else texts(years), strict=True)
    )
    ids = {key: id_of(*key) for key in set(keys)}
    return text_array([ids[key] for key in keys])
