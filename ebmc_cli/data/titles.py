"""Find an item by a title as people and other sites write it."""

import re
from collections.abc import Iterable
from typing import NamedTuple

YEAR = re.compile(r"\s*\((\d{4})\)\s*$")
_BRACKETS = re.compile(r"(?<=\S) \([^()]*\)")
_ARTICLE_LAST = re.compile(r"(.*), (the|an?|l[ae]|les|el|il|der|die|das)", re.IGNORECASE)
# Sites disagree on whether a film's year is that of its première or of its release.
_YEARS_APART = 1


class _Entry(NamedTuple):
    item: int
    year: int | None
    title: str


class TitleIndex:
    """Case and punctuation do not count, and 'Matrix, The (1999)' is 'The Matrix'."""

    def __init__(self, titles: Iterable[str]) -> None:
        self._by_name: dict[str, list[_Entry]] = {}
        for item, title in enumerate(titles):
            if name := _name(title):
                self._by_name.setdefault(name, []).append(_Entry(item, _year(title), title))

    def find(self, title: str, year: str = "", from_elsewhere: bool = False) -> list[int]:
        """The items that fit. A year, in the title or beside it, tells remakes apart.

        A title `from_elsewhere` may also differ by a year, or in what it has in brackets.
        Otherwise those are taken to mark another item.
        """
        entries = self._by_name.get(_name(title), [])
        if not from_elsewhere:
            given = _remarks(title)
            entries = [entry for entry in entries if given <= _remarks(entry.title)]
        if wanted := _year(title) or (int(year[:4]) if year[:4].isdecimal() else None):
            near = _YEARS_APART * from_elsewhere
            same = [entry for entry in entries if entry.year == wanted]
            entries = same or [e for e in entries if abs((e.year or wanted) - wanted) <= near]
        exact = [entry for entry in entries if entry.title == title]
        return [entry.item for entry in exact or entries]

    def containing(self, title: str) -> list[int]:
        """The items whose titles contain this one."""
        wanted = _name(title)
        return self._items(name for name in self._by_name if wanted and wanted in name)

    def spelled_like(self, title: str) -> list[int]:
        """The items whose titles are spelled most like this one, the closest first."""
        import difflib

        return self._items(difflib.get_close_matches(_name(title), self._by_name))

    def _items(self, names: Iterable[str]) -> list[int]:
        return [entry.item for name in names for entry in self._by_name[name]]


def _name(title: str) -> str:
    name = _BRACKETS.sub("", title).strip()
    if moved := _ARTICLE_LAST.fullmatch(name):
        name = f"{moved[2]} {moved[1]}"
    return _letters(name)


def _letters(text: str) -> str:
    """Plus signs and hashes stay, because they tell C++ and C# from C."""
    return re.sub(r"[^\w+#]+|_", "", text.casefold())


def _remarks(title: str) -> set[str]:
    return set(map(_letters, _BRACKETS.findall(YEAR.sub("", title))))


def _year(title: str) -> int | None:
    return int(found[1]) if (found := YEAR.search(title)) else None
