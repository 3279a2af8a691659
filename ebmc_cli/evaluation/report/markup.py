"""HTML in which every string is escaped unless it was built here, and readable numbers."""

import math
from collections.abc import Iterable
from html import escape

from ebmc_cli.io.writing.text import printable


class Html(str):
    """Markup. Any operation on it gives a plain string, which is escaped again."""


def join(*parts: str) -> Html:
    return Html("".join(p if isinstance(p, Html) else escape(printable(p)) for p in parts))


def tag(name: str, /, *children: str, **attributes: object) -> Html:
    """`name` may be "p.note", for a class. An attribute's underscores become hyphens."""
    name, *classes = name.split(".")
    given = ({"class": " ".join(classes)} if classes else {}) | attributes
    texts = (f"{value:.1f}" if isinstance(value, float) else str(value) for value in given.values())
    pairs = zip(given, map(join, texts), strict=True)
    spelled = "".join(f' {key.replace("_", "-")}="{text}"' for key, text in pairs)
    return Html(f"<{name}{spelled}>{join(*children)}</{name}>")


def section(heading: str, *parts: str) -> Html:
    return tag("section", tag("h2", heading), *parts)


def table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> Html:
    head = tag("tr", *(tag("th", cell) for cell in header))
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows)
    return tag("table", tag("thead", head), tag("tbody", *body))


def number(value: float, digits: int = 3) -> str:
    """To so many significant digits, with an exponent only for the very large and very small."""
    if value == 0 or not 1e-5 <= abs(value) < 1e12:
        return f"{value + 0.0:.{digits}g}"
    return f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"


def amount(value: float) -> str:
    """An error or a width, to hundredths on the usual scales."""
    return number(value, 2 if 0.1 <= value < 1 else 3)


def exact(value: float) -> str:
    """A rating or a tick, with no trailing zeros."""
    return f"{value + 0.0:,.10g}" if abs(value) >= 1e4 else f"{value + 0.0:.5g}"


def percent(share: float) -> str:
    """Never 0% or 100% for a share that is not."""
    gap = min(abs(share), abs(1 - share))
    decimals = min(math.ceil(-math.log10(gap)) - 1, 6) if 0 < gap < 0.02 else 0
    return f"{share:.{decimals}%}"
