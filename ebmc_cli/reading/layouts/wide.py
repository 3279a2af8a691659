"""A matrix with a row per user and a column per item, with or without labels."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ebmc_cli.buffers import text_array, to_arrow
from ebmc_cli.reading import limits, words
from ebmc_cli.reading.batch import Batch
from ebmc_cli.reading.cells.arrays import is_text
from ebmc_cli.reading.cells.ids import compact, read_ids
from ebmc_cli.reading.cells.ratings import RatingParser
from ebmc_cli.reading.columns import given_column
from ebmc_cli.reading.context import Context, listed, shown
from ebmc_cli.reading.detection import count_marker, holds_labels
from ebmc_cli.reading.plausibility import off_scale
from ebmc_cli.reading.profile import profiles
from ebmc_cli.reading.table import Block, Table

_NOT_RATED = (
    r"^((grand)?(totals?|sum|mean|median|average|avg|count)(ratings?|scores?)?|age|gender|sex)$"
)


class _Plan(NamedTuple):
    """`key` is the column of row labels or, if there is a `marker`, of counts."""

    key: int | None
    rated: list[int]
    marker: float | None = None
    rows_are_items: bool = False


def read_wide(table: Table, context: Context) -> Iterator[Batch]:
    plan = _plan(table, context)
    context.layout = f"wide matrix, {table.kind} ({_describe(plan, table)})"
    parser = RatingParser(context, "--layout and --user-col")
    if plan.marker is not None:
        parser.markers.append(plan.marker)
    column_ids = _column_ids(plan, table, context)
    _warn_of_odd_labels(column_ids, context)
    zeros = cells = 0
    for block in table.blocks(plan.rated if plan.key is None else [*plan.rated, plan.key]):
        matrix = _matrix(block, plan, table, parser)
        if not cells and (odd := off_scale(matrix[: limits.SAMPLE_ROWS])):
            context.warn(
                f"the values in {listed([table.label(plan.rated[at]) for at in odd])} lie far "
                "from the scale of the other columns. If they are not ratings, delete them."
            )
        observed = ~np.isnan(matrix)
        rows, columns = np.nonzero(observed)
        if plan.marker is not None:
            _check_counts(block, observed.sum(axis=1), context)
        if plan.key is None or plan.marker is not None:
            row_ids = to_arrow(rows + (context.unlabelled_rows + 1))
            context.unlabelled_rows += len(matrix)
        else:
            labels, labelled = read_ids(block, -1, table.padded, context)
            if labelled is not None and not labelled[rows].all():
                where = block.where(int(rows[labelled[rows].argmin()]))
                raise context.error("this row has ratings but no label. Fill it in.", where)
            _warn_of_odd_labels(labels, context)
            row_ids = compact(_take(labels, rows))
        ratings = matrix[observed]
        zeros, cells = zeros + int((ratings == 0).sum()), cells + matrix.size
        if len(ratings):
            users, items = row_ids, _named(column_ids, columns, block, rows, context)
            yield Batch(*((items, users) if plan.rows_are_items else (users, items)), ratings)
    if 2 * zeros > cells:
        context.warn('most cells are 0. If 0 means "not rated", --missing 0 drops it.')


def _plan(table: Table, context: Context) -> _Plan:
    header, everything = table.header, range(table.width)
    key, by_item = given_column(table, "user", context), False
    if key is None and (key := given_column(table, "item", context)) is not None:
        by_item = True
    rows = table.sample()
    if key is None and header is None and (marker := count_marker(rows, context)) is not None:
        return _Plan(0, list(everything[1:]), marker)
    columns = profiles(rows, table.width, context.options.missing)
    candidates = list(everything)
    if header:
        candidates = [at for at in everything if not _is_aside(header[at], columns[at].filled)]
    if key is None and header:
        users = words.columns_named("user", header)
        if len(users) == 1 and (users[0] <= 1 or columns[users[0]].is_unique):
            key = users[0]
        elif candidates and words.role(header[candidates[0]]) == "item":
            key, by_item = candidates[0], True
    if key is None and len(candidates) > 1:
        first, rest = candidates[0], candidates[1:]
        name = header[first] if header else ""
        corner = bool(header) and (
            name.lower() in ("id", "name")
            or (words.is_word(name) and not any(words.is_word(table.label(at)) for at in rest))
        )
        if corner or holds_labels(columns[first], [columns[at] for at in rest]):
            key = first
    if key is None and header and words.is_index_name(header[0]) and any(columns[0].cells):
        key = 0
    rated = [at for at in candidates if at != key]
    if not rated:
        raise context.error("there are no columns of ratings. Check --layout and --sep.")
    texts = [table.label(at) for at in rated if columns[at].is_text and columns[at].distinct > 1]
    if 0 < len(texts) < len(rated) / 2:
        raise context.error(
            f"{listed(texts)} holds text, where a wide matrix has ratings. Delete such columns, "
            "name the one with the users in --user-col, or give --layout triplets."
        )
    return _Plan(key, rated, None, by_item)


def _is_aside(name: str, cells: list[str]) -> bool:
    """Row numbers, and the time at which a survey was answered, are not items."""
    if words.role(name) == "time":
        return all(map(words.is_time, cells))
    return words.is_index_name(name) and (bool(name) or len(set(cells)) == len(cells))


def _describe(plan: _Plan, table: Table) -> str:
    across, down = ("users", "items") if plan.rows_are_items else ("items", "users")
    labelled = plan.key is not None and plan.marker is None
    parts = [
        f"{down} in {table.label(plan.key or 0)}" if labelled else f"{down} numbered by row",
        f"{across} in the header" if table.header else f"{across} numbered by column",
    ]
    if plan.marker is not None:
        parts.append("column 1 counts the ratings")
        if not np.isnan(plan.marker):
            parts.append(f"{plan.marker:g} = unrated")
    return ", ".join(parts)


def _column_ids(plan: _Plan, table: Table, context: Context) -> pa.Array:
    if table.header is None:
        return to_arrow(np.arange(1, len(plan.rated) + 1, dtype=np.int64))
    names = [table.header[at] for at in plan.rated]
    for name, count in Counter(names).items():
        if name and count > 1:
            raise context.error(
                f"{count} columns are headed {shown(name)}. Rename them, or check --layout."
            )
    return compact(text_array(names))


def _warn_of_odd_labels(labels: pa.Array, context: Context) -> None:
    if not is_text(labels):
        return
    import pyarrow.compute as pc

    # What `words.plain` does, for a whole column: there is a label for every row.
    letters = pc.replace_substring_regex(labels, r"[^\pL\pN]+", "")
    suspect = pc.match_substring_regex(letters, _NOT_RATED, ignore_case=True)
    for label in labels.filter(suspect).to_pylist():
        context.warn(f"{shown(label)} is read as a user or an item. If it is neither, delete it.")


def _matrix(block: Block, plan: _Plan, table: Table, parser: RatingParser) -> np.ndarray:
    arrays = block.columns[: len(plan.rated)]
    height = len(arrays[0])

    def where(start: int, cell: int) -> str:
        column, row = divmod(start + cell, height)
        return f"{block.where(row)}, column {plan.rated[column] + 1}"

    if all(array.type == arrays[0].type for array in arrays):
        cells = parser.parse(pa.concat_arrays(arrays), partial(where, 0))
        return cells.reshape(len(arrays), height).T
    return np.column_stack(
        [parser.parse(array, partial(where, at * height)) for at, array in enumerate(arrays)]
    )


def _take(ids: pa.Array, places: np.ndarray) -> pa.Array:
    return ids.take(to_arrow(places))


def _named(
    ids: pa.Array, columns: np.ndarray, block: Block, rows: np.ndarray, context: Context
) -> pa.Array:
    if is_text(ids):
        unnamed = np.array([not name for name in ids.to_pylist()])[columns]
        if unnamed.any():
            raise context.error(
                "there is a rating in a column with no heading. Give that column one.",
                block.where(int(rows[unnamed.argmax()])),
            )
    return compact(_take(ids, columns))


def _check_counts(block: Block, found: np.ndarray, context: Context) -> None:
    stated = RatingParser(context, "--layout")
    stated.markers.clear()
    if (np.nan_to_num(stated.parse(block.columns[-1], block.where)) != found).any():
        context.warn(
            "column 1 is taken for a count of each row's ratings, but some rows disagree with it. "
            'If another value means "not rated", give it with --missing; if the column holds '
            "ids, give --user-col 1."
        )
