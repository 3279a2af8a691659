"""From any source of ratings to a `Ratings` matrix."""

from ebmc_cli.ratings.indexing import index_ratings
from ebmc_cli.ratings.matrix import Ratings
from ebmc_cli.ratings.storage import Workspace
from ebmc_cli.reading.options import ReadOptions
from ebmc_cli.reading.sources import RatingsReader
from ebmc_cli.reporting import Reporter, counted
from ebmc_cli.settings import DUPLICATE_RULES, Resources, require_choice


def workspace(resources: Resources) -> Workspace:
    return Workspace(resources.memory_bytes, resources.temp_dir)


def read_ratings(
    source: object,
    options: ReadOptions,
    resources: Resources,
    reporter: Reporter,
    default_user: str | None = None,
) -> Ratings:
    require_choice("--duplicates", options.duplicates, DUPLICATE_RULES)
    reporter.stage("Reading ratings")
    reader = RatingsReader(source, options, reporter, default_user=default_user)
    ratings = index_ratings(reader, options.duplicates, workspace(resources), reporter)
    summary = ratings.summary
    reporter.note(
        f"Read {reader.description}: {ratings.size}, "
        f"{counted(len(ratings), 'rating')} ({100 * ratings.density:.3g}% of cells), "
        f"from {summary.lowest:g} to {summary.highest:g}."
    )
    return ratings
