"""A column of any type, as ratings with NaN for the missing ones."""

import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa

from ebmc_cli.reading import words
from ebmc_cli.reading.cells.arrays import distinct_texts, floats, is_text, plain_array
from ebmc_cli.reading.context import Context, shown

_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


class RatingParser:
    """Parses one file's ratings. It remembers what earlier blocks showed of their spelling."""

    def __init__(self, context: Context, remedy: str = "--rating-col") -> None:
        self._context = context
        self._remedy = remedy
        self._words = {marker.strip() for marker in context.options.missing}
        self.markers = [value for value in map(words.number, self._words) if value is not None]
        self._plain = True
        self._decimal_comma = False

    def parse(self, array: pa.Array, where: Callable[[int], str]) -> np.ndarray:
        array = plain_array(array)
        if is_text(array):
            values = self._from_text(array, where)
        elif pa.types.is_primitive(array.type) and not pa.types.is_temporal(array.type):
            values = floats(array)
        else:
            raise self._context.error(
                f"a column of type {array.type} cannot hold ratings. Check {self._remedy}."
            )
        for marker in self.markers:
            stored = float(np.float32(marker)) if array.type == pa.float32() else marker
            if (marked := values == stored).any():
                self._context.markers_met.add(marker)
                values = np.where(marked, np.nan, values)
        infinite = np.isinf(values)
        if infinite.any():
            infinite &= ~np.isin(values, [float(word) for word in self._words & {"inf", "-inf"}])
            if infinite.any():
                row = int(infinite.argmax())
                raise self._bad(str(array[row].as_py()).strip(), "is not finite", where(row))
            self._context.markers_met |= {"inf", "-inf"}
            values = np.where(np.isinf(values), np.nan, values)
        return values

    def _from_text(self, array: pa.Array, where: Callable[[int], str]) -> np.ndarray:
        if self._plain:
            try:
                array[:256].cast(pa.float64())  # A cast that fails on every row is slow to do so.
                values = floats(array.cast(pa.float64()))
                if not np.isinf(values).any():
                    return values
            except pa.ArrowInvalid:
                self._plain = False
        texts, codes = distinct_texts(array)
        self._context.markers_met |= self._words.intersection(texts)
        numbers = [None if text in self._words else words.number(text) for text in texts]
        self._decimal_comma |= _has_decimal_commas(
            [text for text, value in zip(texts, numbers, strict=True) if value is not None]
        )
        grouping = "." if self._decimal_comma else ","
        for code, (text, value) in enumerate(zip(texts, numbers, strict=True)):
            if value is None and not words.is_missing(text, self._words):
                fault = "is not finite" if "inf" in text.lower()[:4] else "is not a number"
                # Skipping is no remedy where all the ratings are words, such as 3/5 or "good".
                several = sum(words.is_word(other, self._words) for other in texts) > 2
                skippable = not several or any(number is not None for number in numbers)
                raise self._bad(text, fault, where(int((codes == code).argmax())), skippable)
            if value is not None and grouping in text and _THOUSANDS.fullmatch(text):
                raise self._context.error(
                    f"the {grouping!r} in the rating {shown(text)} could mark decimals or "
                    "thousands. Save the file with decimal points and no thousands separators.",
                    where(int((codes == code).argmax())),
                )
        return np.array([np.nan if value is None else value for value in numbers])[codes]

    def _bad(self, text: str, fault: str, where: str, skippable: bool = True) -> Exception:
        option = text if re.fullmatch(r"[\w.+-]{1,40}", text) else shown(text)
        remedy = (
            f"Correct it, skip such cells with --missing {option}"
            if skippable
            else "Convert the ratings to plain numbers"
        )
        return self._context.error(
            f"the rating {shown(text)} {fault}. {remedy}, or check {self._remedy}.", where
        )


def _has_decimal_commas(numbers: list[str]) -> bool:
    """1,250 could be a thousand and more, but not beside 3,5, nor if no number lacks a comma."""
    commas = [text for text in numbers if "," in text]
    return 1 < len(commas) == len(numbers) or not all(map(_THOUSANDS.fullmatch, commas))
