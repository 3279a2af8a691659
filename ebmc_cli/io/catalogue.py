"""A model's items, for finding them in a file that names them in its own way."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import pyarrow as pa

from ebmc_cli.buffers import text_array, to_numpy
from ebmc_cli.io import words
from ebmc_cli.io.word_scales import Scale

_YEAR = re.compile(r"\s*\((\d{4})\)\s*$")
_ARTICLE_LAST = re.compile(r"(.*), (the|an?|l[ae]|les|el|il|der|die|das)", re.IGNORECASE)
# Sites disagree on whether a film's year is that of its première or of its release.
_YEARS_APART = 1


@dataclass(frozen=True, eq=False)
class Catalogue:
    """`titles` are in the order of `ids`. `lowest` and `labels` describe the model's scale."""

    ids: pa.Array
    titles: Sequence[str] | None = None
    lowest: float | None = None
    labels: Scale = field(default_factory=dict)

    def by_id(self, cells: Sequence[str]) -> list[str | None]:
        """The id that each cell spells, as it stands or as a site's export dresses it."""
        found: list[str | None] = [None] * len(cells)
        for spelling in (str, _bare, lambda cell: _bare(cell, "0*")):
            tried = [spelling(cell) for cell in cells]
            known = zip(found, tried, self._has(tried), strict=True)
            found = [earlier or (text if has else None) for earlier, text, has in known]
        return found

    def by_title(self, cells: Sequence[str], years: Sequence[str] = ()) -> list[str | None]:
        """The one item with each title. A year, in the title or beside it, tells remakes apart."""
        return list(map(self._titled, cells, years or [""] * len(cells)))

    def translated(self, items: pa.Array, years: pa.Array | None, titles_only: bool) -> pa.Array:
        """The model's ids in place of a file's. What is not found stays as typed."""
        cells = _texts(items)
        keys = list(zip(cells, [""] * len(cells) if years is None else _texts(years), strict=True))
        distinct = list(dict.fromkeys(keys))
        ids = self.by_id([cell for cell, _ in distinct])
        found = {}
        for (cell, year), known in zip(distinct, ids, strict=True):
            # A film called 300 is not the item numbered 300.
            if titles_only and cell.isdecimal():
                found[cell, year] = self._titled(cell, year) or (f"{cell} (title)" if known else "")
            else:
                found[cell, year] = known or self._titled(cell, year) or ""
        return text_array([found[key] or key[0] for key in keys])

    def _has(self, texts: list[str]) -> list[bool]:
        import pyarrow.compute as pc

        return list(to_numpy(pc.is_in(text_array(texts), value_set=self.ids)))

    def _titled(self, title: str, year: str) -> str | None:
        name, own_year = _split(title)
        wanted = own_year or words.number(year)
        matches = self._by_name.get(name, []) if name else []
        if wanted:
            same = [match for match in matches if match[1] == wanted]
            matches = same or [m for m in matches if abs((m[1] or wanted) - wanted) <= _YEARS_APART]
        if len(matches) > 1:
            matches = [match for match in matches if match[2] == title]
        return matches[0][0] if len(matches) == 1 else None

    @cached_property
    def _by_name(self) -> dict[str, list[tuple[str, int | None, str]]]:
        """A title without its year → the id, year and whole title of each item that has it."""
        index: dict[str, list[tuple[str, int | None, str]]] = {}
        ids = self.ids.to_pylist()
        # Without titles, ids such as "Up (2009)" serve as them. Other ids stay as typed.
        titles = self.titles or [item if _YEAR.search(item) else "" for item in ids]
        for item, title in zip(ids, titles, strict=True):
            name, year = _split(title or "")
            index.setdefault(name, []).append((item, year, title))
        return index


def _texts(array: pa.Array) -> list[str]:
    return [(text or "").strip() for text in array.cast(pa.string()).to_pylist()]


def _bare(cell: str, padding: str = "") -> str:
    """Without the ="…" that keeps an ISBN as text, or the tt of an IMDb id."""
    match = re.fullmatch(rf'="(.*)"|tt{padding}(\d+)', cell)
    return match[1] or match[2] or "" if match else cell


def _split(title: str) -> tuple[str, int | None]:
    """'Matrix, The (1999)' and 'The Matrix' have one name. Other titles in brackets are dropped."""
    year = _YEAR.search(title)
    name = re.sub(r"(?<=\S) \([^()]*\)", "", title).strip()
    if moved := _ARTICLE_LAST.fullmatch(name):
        name = f"{moved[2]} {moved[1]}"
    return words.plain(name), int(year[1]) if year else None
