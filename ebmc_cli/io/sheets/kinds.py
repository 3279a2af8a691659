"""The type of a column, judged on all of its cells, and its values as numbers."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ebmc_cli.buffers import text_array, to_arrow, to_numpy
from ebmc_cli.data.columns import are_levels
from ebmc_cli.data.table import Kind
from ebmc_cli.io import word_scales, words
from ebmc_cli.io.cells.arrays import distinct_texts, filled, floats, is_text, plain_array
from ebmc_cli.io.cells.ratings import plain_numbers
from ebmc_cli.io.detection.common_scale import GROUPING

# The last word of a heading says that its numbers identify something. The second group are also
# ordinary words, and so count only above numbers that are too large for ratings.
_ID_WORDS = {"id", "ids", "uuid", "guid", "mrn", "ssn", "seqn", "zipcode", "postcode"}
_CODE_WORDS = {"zip", "code", "key", "no", "nr", "number", "phone", "telephone", "plz", "fips"}
_LEAST_CODE = 100
_REMARKS = re.compile(r"(any|other|further|additional)*(comments?|remarks?|notes?|feedback)")
_WRITTEN_DATE = re.compile(r"\d\d?:\d\d\b|\d\d?[ -][^\W\d]{3,9}\.?[ -]\d{2,4}|\w{3,9} \d\d?, \d{4}")
# An id with this few values, such as a site's, marks groups of rows, and so can inform the fills.
_MOST_GROUPS = 20
# An item of a sparse matrix may have a few ratings that are all 1. This many are ticks.
LEAST_TICKS = 10
# Among words these are answers, as in "none, mild, severe". Among numbers they are blanks.
_WORDS_FOR_NOTHING = ("none", "nil")


class Typed(NamedTuple):
    kind: Kind
    values: np.ndarray  # NaN where there is none
    words: dict[float, object]
    informs: bool = True
    declined: np.ndarray | None = None  # the rows that say "Don't know" or the like


@dataclass(frozen=True)
class Hints:
    """What is known about a column apart from its cells."""

    name: str
    markers: tuple[str, ...]
    # Reads a column of answers, and refuses a cell that is neither a number nor a blank.
    parse: Callable[[pa.Array], np.ndarray] | None = None
    scale: word_scales.Scale | None = None  # that its words share with other columns
    is_category: bool = False


def words_by_level(scale: word_scales.Scale) -> dict[float, object]:
    """Of several spellings, the first."""
    return {number: word for word, number in reversed(scale.items())}


def typed(stored: pa.Array, hints: Hints) -> Typed:
    array = plain_array(stored)
    if pa.types.is_temporal(array.type) or pa.types.is_nested(array.type):
        return unusable(Kind.DATE if pa.types.is_temporal(array.type) else Kind.TEXT, array)
    if not (is_text(array) or pa.types.is_primitive(array.type)):
        return unusable(Kind.TEXT, array)
    if not is_text(array):
        values = hints.parse(array) if hints.parse else _without_markers(floats(array), hints)
        return _numbers(values, hints)
    if not hints.scale and (numbers := plain_numbers(_without_na(array))) is not None:
        if _has_leading_zeros(array, numbers) and not hints.is_category:
            return _id(numbers)
        return _numbers(_without_markers(numbers, hints), hints)
    return _texts(stored, array, hints)


def unusable(kind: Kind, array: pa.Array) -> Typed:
    array = plain_array(array)
    given = filled(array)
    if is_text(array):
        given = floats(pc.utf8_length(pc.utf8_trim_whitespace(array))) > 0
    values = np.zeros(len(array)) if given is None else np.where(given, 0.0, np.nan)
    return Typed(kind, values, {}, informs=False)


def _without_na(array: pa.Array) -> pa.Array:
    """The commonest blanks as nulls, so that a long column of numbers can still be cast at once."""
    is_blank = to_numpy(pc.is_in(array, text_array(["", "NA", "."])))
    return array.take(to_arrow(np.arange(len(array)), ~is_blank)) if is_blank.any() else array


def _without_markers(values: np.ndarray, hints: Hints) -> np.ndarray:
    markers = [value for value in map(words.number, hints.markers) if value is not None]
    return np.where(np.isin(values, markers) | np.isinf(values), np.nan, values)


def _has_leading_zeros(array: pa.Array, values: np.ndarray) -> bool:
    """As 0042 has. Months or hours may be written 01, and are still numbers."""
    is_whole = not (values % 1 > 0).any()
    return is_whole and bool(pc.any(pc.match_substring_regex(array, r"^0\d\d+$")).as_py())


def _numbers(values: np.ndarray, hints: Hints) -> Typed:
    given = values[~np.isnan(values)]
    distinct = np.unique(given)
    if hints.is_category:
        return Typed(Kind.CATEGORY, values, {})
    if len(distinct) and not (distinct % 1).any():
        if is_tick_box(values):
            return Typed(Kind.TICK, values, {})
        if _is_date(distinct, hints.name):
            return Typed(Kind.DATE, values * 0, {}, informs=False)
        if _is_id(distinct, len(given), hints.name):
            return _id(values)
    return Typed(Kind.LEVELS if are_levels(len(distinct), len(given)) else Kind.NUMBER, values, {})


def is_tick_box(values: np.ndarray) -> bool:
    given = values[~np.isnan(values)]
    return bool(LEAST_TICKS <= len(given) < len(values) and (given == 1).all())


def _is_date(distinct: np.ndarray, name: str) -> bool:
    """A Unix time under a name for one, or dates written as 20240131."""
    ends = [words.is_time(f"{value:.0f}") for value in distinct[:: -(-len(distinct) // 50)]]
    return all(ends) and (words.role(name) == "time" or distinct[-1] < 1e8)


def _is_id(distinct: np.ndarray, count: int, name: str) -> bool:
    parts = re.findall(r"[A-Z]?[^\W\d_A-Z]+|[A-Z]+(?![a-z])", name) or [""]
    last, is_large = parts[-1].casefold(), distinct[-1] >= _LEAST_CODE
    if distinct[0] < 0:
        return False
    if last in _ID_WORDS:
        return len(parts) > 1 or len(distinct) > _MOST_GROUPS or is_large
    if (last in _CODE_WORDS and is_large) or GROUPING.fullmatch(words.plain(name)):
        return True
    # Long numbers of one length that never repeat are account numbers or the like.
    is_long = distinct[0] >= 1e9 and distinct[-1] < 10 * distinct[0]
    return is_long and len(distinct) == count > _MOST_GROUPS


def _id(values: np.ndarray) -> Typed:
    given = values[~np.isnan(values)]
    marks_groups = len(np.unique(given)) <= min(_MOST_GROUPS, len(given) / 2)
    return Typed(Kind.ID, values if marks_groups else values * 0, {}, marks_groups)


def _texts(stored: pa.Array, array: pa.Array, hints: Hints) -> Typed:
    texts, codes = distinct_texts(array)
    counts = dict(zip(texts, [0] * len(texts), strict=True))
    for text, count in zip(texts, np.bincount(codes, minlength=len(texts)).tolist(), strict=True):
        counts[text] += count
    is_declined = [_is_declined(text, hints) for text in texts]
    declined = {text for text, flag in zip(texts, is_declined, strict=True) if flag}
    given = Counter({t: n for t, n in counts.items() if t not in declined})
    given = Counter({t: n for t, n in given.items() if not words.is_missing(t, hints.markers)})
    worded = Counter({text: n for text, n in given.items() if words.number(text) is None})

    # Numbers among a word or two are answers with a marker, which the user has to name.
    has_marker = hints.parse and len(worded) <= 2 and len(given) > len(worded)
    are_numbers = 2 * worded.total() <= given.total() or has_marker
    if (hints.scale or are_numbers) and not (hints.is_category and worded):
        if hints.parse:
            values = hints.parse(array)
        else:
            is_declined = [text in declined or text in worded for text in texts]
            numbers = [words.number(text) if text in given else None for text in texts]
            values = _without_markers(np.array(numbers, float)[codes], hints)
        found = _numbers(values, hints)
        if hints.scale:
            # A level is spelled as its column mostly has it, or else as the scale does.
            levels = dict(zip(codes.tolist(), values.tolist(), strict=True))
            usual = sorted(levels, key=lambda code: counts[texts[code]])
            spelled = {levels[code]: texts[code] for code in usual if not np.isnan(levels[code])}
            found = Typed(Kind.LEVELS, values, words_by_level(hints.scale) | spelled)
        return found._replace(declined=np.array(is_declined)[codes] & np.isnan(values))

    for text in counts.keys() - set(hints.markers):
        if text.lower() in _WORDS_FOR_NOTHING:
            given[text] = counts[text]
    kind, numbers_of = _words(given, stored, hints)
    numbers = [numbers_of.get(word_scales.key(t), 0) if t in given else None for t in texts]
    spelled = {
        numbers_of[word_scales.key(text)]: text
        for text, _ in reversed(given.most_common() if numbers_of else [])
    }
    values = np.array(numbers, float)[codes]
    return Typed(kind, values, spelled, bool(numbers_of), np.array(is_declined)[codes])


def _is_declined(text: str, hints: Hints) -> bool:
    return len(text) < 40 and word_scales.key(text) in word_scales.NO_ANSWER - set(
        map(word_scales.key, hints.markers)
    )


def _words(given: Counter[str], stored: pa.Array, hints: Hints) -> tuple[Kind, dict[str, float]]:
    """The type of a column of words, and the number of each word if it can inform."""
    count, some = given.total(), list(given)[:100]
    if not hints.is_category:
        if all(words.is_time(text) or _WRITTEN_DATE.match(text) for text in some):
            return Kind.DATE, {}
        if _REMARKS.fullmatch(words.plain(hints.name)):
            return Kind.TEXT, {}
        if len(given) > max(count / 2, 2):
            is_id = len(given) == count and all(len(text.split()) == 1 for text in some)
            return Kind.ID if is_id else Kind.TEXT, {}
    keys = sorted(set(map(word_scales.key, given)))
    if not hints.is_category:
        if len(keys) == 1 and count < len(stored):
            return Kind.TICK, {keys[0]: 1.0}
        if len(keys) > 2 and (order := _order(keys, stored)):
            return Kind.LEVELS, order
    return Kind.CATEGORY, {key: float(number) for number, key in enumerate(keys)}


def _order(keys: list[str], stored: pa.Array) -> dict[str, float]:
    """Each word's place, if the file declares an order or the words are those of a known scale."""
    if getattr(stored.type, "ordered", False):
        ordered = map(word_scales.key, plain_array(stored.dictionary).to_pylist())
        return {key: float(place) for place, key in enumerate(ordered)}
    numbers = {key: word_scales.numbered(key) for key in keys}
    if None not in numbers.values():
        return {key: number or 0.0 for key, number in numbers.items()}
    shared = set.intersection(*(set(word_scales.families_of().get(key, ())) for key in keys))
    return word_scales.scale_of(min(shared), keys) if shared else {}
