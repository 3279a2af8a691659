"""What `predict` and `recommend` share: whom to list items for, and which items."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from ebmc_cli.cli import input_options, options
from ebmc_cli.cli.options import option
from ebmc_cli.cli.output import Output
from ebmc_cli.cli.terminal import reported
from ebmc_cli.errors import require

if TYPE_CHECKING:
    import pyarrow as pa

DEFAULT_TOP, DEFAULT_LEVEL = 10, 0.9
ALL_RATED = (
    "This user has rated every item that could be listed. "
    "To predict one, run: ebmc predict --user ID --item ID"
)


@dataclass(frozen=True)
class UserOptions:
    user: Annotated[list[str] | None, option("This user. May be repeated.", "ID")] = None
    users: Annotated[Path | None, option("The users that a file lists.", "FILE")] = None
    everyone: Annotated[bool, option("Every user.", "", None, "--all")] = False
    new_ratings: Annotated[
        Path | None, option("The users in this file of ratings or clicks, with no refit.", "FILE")
    ] = None
    with_history: Annotated[
        bool,
        option(
            "Use a known user's stored ratings as well as --new-ratings.",
            "",
            None,
            "--with-history",
        ),
    ] = False

    def require_one(self, *others: tuple[str, object]) -> None:
        """`others` are the command's own ways to say whom to answer for, as (usage, value)."""
        # With new ratings, --user and --users pick among their users.
        ways = {
            "--user ID": self.user and not self.new_ratings,
            "--users FILE": self.users and (self.user or not self.new_ratings),
            "--all": self.everyone,
            **dict(others),
        }
        require(
            sum(map(bool, [*ways.values(), self.new_ratings])) == 1,
            f"Give one of {', '.join(ways)} and --new-ratings FILE.",
        )
        require(
            self.new_ratings or not self.with_history,
            "--with-history adds a user's own ratings to --new-ratings, which is not given.",
            "Give that too, or leave it out.",
        )

    @property
    def alone(self) -> str | None:
        """The user, if it is just one of the model's."""
        return self.user[0] if self.user and len(self.user) == 1 and not self.new_ratings else None

    @property
    def keywords(self) -> dict[str, Any]:
        users = self.user or self.users
        return {"users": users, "new_ratings": self.new_ratings, "with_history": self.with_history}


def filters(
    items: Annotated[Path | None, option("Only these items.", "FILE", "Filters")] = None,
    exclude: Annotated[
        Path | None, option("Not these items, or user-item pairs.", "FILE", "Filters")
    ] = None,
    min_count: Annotated[
        int | None, option("Only items with at least this many ratings.", "N", "Filters")
    ] = None,
) -> dict[str, Any]:
    """The filters that were given."""
    return {name: value for name, value in locals().items() if value is not None}


def files_of(who: UserOptions, filters: dict[str, Any]) -> list[Path]:
    given = who.users, who.new_ratings, *filters.values()
    return [path for path in given if isinstance(path, Path)]


def write(ask: Callable[[], Iterator["pa.Table"]], output: Output, quiet: bool) -> None:
    with reported(quiet) as reporter:
        tables = ask()
        reporter.pause()
        if output.file:
            reporter.stage(f"Writing {output.form}")
        output.tables(tables)


def write_one(
    ask: Callable[[], list[Any]],
    columns: list[str],
    output: Output,
    quiet: bool,
    if_empty: str = ALL_RATED,
) -> None:
    """One user's rows. As records they need neither pyarrow nor a check of the whole model."""
    with reported(quiet) as reporter:
        if not (found := ask()):
            reporter.note(if_empty)
    output.records(columns, map(vars, found))


for_listing = options.with_groups(
    who=UserOptions,
    filters=filters,
    read=input_options.reading,
    output=options.printing,
    resources=options.answering,
)
