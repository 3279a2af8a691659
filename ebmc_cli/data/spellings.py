"""Different spellings of one id: whole numbers with trailing zeros, and UUIDs."""

import re
from collections.abc import Iterable, Iterator

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,75}")
_UUID = re.compile(r"[0-9a-f]{32}|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")
# Arrow spells a decimal zero with more than six places as 0E-10, or in older versions 0.E-10.
_DECIMAL_ZERO = re.compile(r"0\.?E-([1-9][0-9]?)")
_DECIMAL = re.compile(r"(?:0|-?[1-9][0-9]*)\.(0+)")
# C's %e writes six decimals and `numpy.savetxt` eighteen. Fewer mean that a spreadsheet rounded it.
_SCIENTIFIC = re.compile(r"-?[0-9]\.([0-9]{6,})e\+[0-9]{2}")


def float_format(label: str) -> str:
    """The format, such as ".2f" or ".18e", that spells a whole number as this label, or ""."""
    if match := _DECIMAL.fullmatch(label):
        return f".{len(match[1])}f"
    if (match := _SCIENTIFIC.fullmatch(label)) and float(label).is_integer():
        return f".{len(match[1])}e"
    return ""


def float_pattern(form: str) -> str:
    """A regular expression for the labels in such a format."""
    places = int(form[1:-1])
    if form.endswith("e"):
        # If the exponent exceeds the number of decimals, digits have been lost.
        powers = "|".join(f"{power:02}" for power in range(min(places, 15) + 1))
        return rf"^-?[0-9]\.{'[0-9]' * places}e\+({powers})$"
    # A float holds 15 digits exactly. More than one zero comes from a decimal type, which has no
    # limit.
    digits = "{0,14}" if places == 1 else "*"
    return rf"^(0|-?[1-9][0-9]{digits})\.{'0' * places}$"


def spelling(label: str) -> str:
    """A float format, "uuid" with dashes, "hex" without, or "" for any other id."""
    if _UUID.fullmatch(label):
        return "uuid" if "-" in label else "hex"
    if match := _DECIMAL_ZERO.fullmatch(label):
        return f".{match[1]}f"
    return float_format(label)


def respelled(label: str, form: str) -> str | None:
    """The same id in another spelling, if it has one in that form."""
    own = spelling(label)
    if own in ("uuid", "hex"):
        digits = label.replace("-", "")
        return {"hex": digits, "uuid": dashed(digits)}.get(form)
    if form in ("uuid", "hex") or not (own or _INTEGER.fullmatch(label)):
        return None
    if own.endswith("e") or _DECIMAL_ZERO.fullmatch(label):
        label = str(int(float(label)))
    whole = label.partition(".")[0]
    if form.endswith("e"):
        written = format(float(whole), form)
        return written if float(written) == int(whole) else None
    return f"{whole}.{'0' * int(form[1:-1])}" if form else whole


def spellings_in(label: str, forms: Iterable[str]) -> Iterator[str]:
    """The spellings that an id could have in a table that uses these forms."""
    for form in forms:
        if (other := respelled(label, form)) is not None:
            yield other
            if form.endswith("f") and not float(other):
                yield from (f"{zero}E-{form[1:-1]}" for zero in ("0", "0."))


def dashed(digits: str) -> str:
    return f"{digits[:8]}-{digits[8:12]}-{digits[12:16]}-{digits[16:20]}-{digits[20:]}"
