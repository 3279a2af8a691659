"""Which columns of a table of triplets hold the user, the item, the rating and the time."""

from typing import NamedTuple

from ebmc_cli.errors import EbmcError
from ebmc_cli.reading import words
from ebmc_cli.reading.context import Context, listed, shown
from ebmc_cli.reading.profile import profiles
from ebmc_cli.reading.table import Table


class Columns(NamedTuple):
    user: int | None
    item: int
    rating: int | None
    time: int | None


def given_column(table: Table, role: str, context: Context) -> int | None:
    """The column that --user-col, --item-col or --rating-col names."""
    wanted: str | None = getattr(context.options, f"{role}_col")
    if wanted is None:
        return None
    header = table.header or []
    if wanted.isdecimal() and 1 <= int(wanted) <= table.width:
        return int(wanted) - 1
    for spelling in (str, words.plain):
        matches = [at for at, name in enumerate(header) if spelling(name) == spelling(wanted)]
        if len(matches) == 1:
            return matches[0]
    have = f"The columns are {listed(header)}" if header else "There is no header"
    raise context.error(
        f"--{role}-col {shown(wanted)} matches no single column. "
        f"{have}; positions run from 1 to {table.width}."
    )


def find_columns(table: Table, context: Context) -> Columns:
    """By option, else by usual name, else by position."""
    roles = ["user", "item"] if context.pairs_only else ["user", "item", "rating"]
    found = {role: at for role in roles if (at := given_column(table, role, context)) is not None}
    if len(set(found.values())) < len(found):
        raise context.error("--user-col, --item-col and --rating-col must name different columns.")
    header = table.header or []
    for role in ("user", "item", "rating", "time"):
        free = ["" if at in found.values() else name for at, name in enumerate(header)]
        matches = [] if role in found else words.columns_named(role, free)
        if len(matches) > 1 and role in roles:
            raise _undecided(role, matches, table, context)
        if matches:
            found[role] = matches[0]
    if not all(role in found for role in roles) or (not header and table.width > 3):
        _fill_by_position(table, roles, found, context)
    if context.pairs_only:
        return Columns(found.get("user"), found["item"], None, found.get("time"))
    return Columns(found.get("user"), found["item"], found["rating"], found.get("time"))


def _fill_by_position(
    table: Table, roles: list[str], found: dict[str, int], context: Context
) -> None:
    header = table.header
    columns = profiles(table.sample(), table.width, context.options.missing)
    free = [at for at in range(table.width) if at not in found.values()]
    open_roles = [role for role in roles if role not in found]
    if header:
        free = [at for at in free if not words.is_index_name(header[at]) or at > 0]
    if len(free) > len(open_roles):
        unused = [at for at in free if not any(columns[at].cells) and not (header and header[at])]
        free = sorted(set(free) - set(unused[: len(free) - len(open_roles)]))
    may_lack_user = context.default_user is not None and "user" in open_roles
    if len(free) > len(open_roles) - may_lack_user and "time" not in found:
        # Ids can be as large as Unix times, so the places where ids stand are passed over.
        id_places = sum(role != "rating" for role in open_roles)
        times = [at for at in free[id_places:] if columns[at].is_time]
        if times:
            found["time"] = times[0]
            free.remove(times[0])
    if may_lack_user and (len(free) < len(open_roles) or (header and open_roles == ["user"])):
        open_roles.remove("user")
        if len(free) > len(open_roles):
            context.note("all rows are read as one user's; --user-col names a column of users")
    if open_roles == ["rating"] and len(free) > 1:
        free = [at for at in free if not columns[at].is_text] or free
    if len(free) < len(open_roles):
        role = open_roles[-1]
        have = listed(header) if header else f"only {table.width}"
        raise context.error(
            f"there is no {role} column (columns: {have}). Name it with --{role}-col, or give "
            "--sep if the columns were not told apart, or --layout wide if this is a matrix."
        )
    by_name = bool(header) and len(open_roles) < len(roles)
    if by_name and open_roles and len(free) > len(open_roles):
        raise _undecided(open_roles[0], free, table, context)
    for role, at in zip(open_roles, free, strict=False):
        if role != "rating" and columns[at].has_fractions and context.options.layout == "auto":
            raise context.error(
                f"{shown(table.label(at))} stands where the {role} should, but holds fractions. "
                f"Name the column with --{role}-col, or give --layout wide if this is a matrix."
            )
        found[role] = at
    if header and len(open_roles) > 1:
        context.note("columns were taken by position; --user-col and --item-col choose others")


def _undecided(role: str, candidates: list[int], table: Table, context: Context) -> EbmcError:
    return context.error(
        f"the {role} could be any of {listed([table.label(at) for at in candidates])}. "
        f"Choose with --{role}-col, or give --layout wide if each column is an item."
    )
