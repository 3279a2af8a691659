"""Ids as callers give them: one, several, or a file that lists them."""

import os
from collections.abc import Iterable

from ebmc_cli import reporting
from ebmc_cli.errors import option, require
from ebmc_cli.model.fitted import Fitted

PathLike = str | os.PathLike[str]
Id = str | int
Ids = Id | Iterable[Id]


def labels_of(ids: object) -> list[str]:
    """One id or several, as the labels that a model has for them."""
    several = isinstance(ids, Iterable) and not isinstance(ids, str | bytes)
    return [label_of(one) for one in (ids if several else [ids])]  # type: ignore[attr-defined]


def one_label(id_: object, name: str) -> str:
    labels = labels_of(id_)
    require(
        len(labels) == 1,
        f"{option(name)} takes one id here, and was given {len(labels):,}.",
        "Call it once for each.",
    )
    return labels[0]


def label_of(id_: object) -> str:
    """A whole number in a column of floats, as pandas makes of one with blanks, is that integer."""
    return str(int(id_)) if isinstance(id_, float) and id_.is_integer() else str(id_)


def listed_in(source: object, side: str, fitted: Fitted, encoding: str | None) -> list[str]:
    """A file's ids, or Python's own, which need no pyarrow."""
    if isinstance(source, list | set | range | int):
        return labels_of(source)
    from ebmc_cli.io.side.lists import read_id_list

    known = fitted.knows_user if side == "user" else fitted.knows_item
    return read_id_list(source, side, reporting.active.get(), encoding, known=known)
