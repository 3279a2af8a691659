"""From any source of ratings to a `Ratings` matrix."""

import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from ebmc_cli.audit.case import Case
from ebmc_cli.audit.checks import audit
from ebmc_cli.ratings.indexing import index_ratings
from ebmc_cli.ratings.matrix import Ratings
from ebmc_cli.ratings.storage import Workspace
from ebmc_cli.reading import scales
from ebmc_cli.reading.batch import Batch
from ebmc_cli.reading.options import ReadOptions
from ebmc_cli.reading.sources import RatingsReader
from ebmc_cli.reading.verdict import Verdict
from ebmc_cli.reporting import Reporter, counted
from ebmc_cli.settings import Resources

if TYPE_CHECKING:
    from ebmc_cli.reading.catalogue import Catalogue


class Reading(NamedTuple):
    """The ratings, and where they stood: a verdict for each table of the source."""

    ratings: Ratings
    verdicts: list[Verdict]
    description: str

    @property
    def labels(self) -> scales.Scale:
        """The number of each word, if ratings were words and no word has two numbers."""
        return scales.merged(scale for each in self.verdicts for scale in each.scales.values())


def workspace(resources: Resources) -> Workspace:
    return Workspace(resources.memory_bytes, resources.temp_dir)


def read_ratings(*given: Any, **named: Any) -> Ratings:
    """`read_source`, for a caller that needs only the ratings."""
    return read_source(*given, **named).ratings


def read_source(
    source: object,
    options: ReadOptions,
    resources: Resources,
    reporter: Reporter,
    default_user: str | None = None,
    *,
    catalogue: "Catalogue | None" = None,
    rows_are_cases: bool = False,
    times_are_steps: bool = False,
) -> Reading:
    """`default_user` and `catalogue` are for new ratings, as in `RatingsReader`.

    With `rows_are_cases`, rows of a wide table that share a label are different users.
    """
    reporter.stage("Reading ratings")
    reader = RatingsReader(
        source, options, reporter, default_user=default_user, catalogue=catalogue
    )
    reader.context.times_are_steps = times_are_steps
    reader.context.row_labels = Counter() if rows_are_cases else None
    ratings = replace(indexed(reader, reader, resources), id_types=_id_types(source, reader))
    audit_reading(reader, ratings)
    summary = ratings.summary
    reporter.note(
        f"Read {reader.description}: {ratings.size}, "
        f"{counted(len(ratings), 'rating')} ({100 * ratings.density:.3g}% of cells), "
        f"from {summary.lowest:g} to {summary.highest:g}."
    )
    return Reading(ratings, reader.context.verdicts, reader.description)


def indexed(reader: RatingsReader, batches: Iterable[Batch], resources: Resources) -> Ratings:
    """`batches` are the reader's, which the caller may look at on their way."""
    context = reader.context
    return index_ratings(
        batches, context.options.duplicates, workspace(resources), context.reporter
    )


def audit_reading(reader: RatingsReader, ratings: Ratings) -> None:
    context = reader.context
    is_new = context.default_user is not None
    case = Case(reader.name, ratings, reader.count, context.verdicts, context.options, is_new)
    audit(case, context.reporter)


def _id_types(source: object, reader: RatingsReader) -> tuple[str, str]:
    verdicts = reader.context.verdicts
    if not verdicts:
        return ("", "") if isinstance(source, str | os.PathLike | list | tuple) else ("int64",) * 2
    first = verdicts[0]
    if any(verdict.id_types != first.id_types for verdict in verdicts):
        return "", ""
    # Arrow has only text for the labels of a data frame's columns.
    labels = getattr(source, "columns", ()) if first.layout == "wide" else ()
    numbered = {str(label) for label in labels if hasattr(label, "__index__")}
    if numbered and numbered >= set(first.answers.values()):
        return (
            ("int64", first.id_types[1]) if first.rows_are_items else (first.id_types[0], "int64")
        )
    return first.id_types
