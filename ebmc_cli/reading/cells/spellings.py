"""The ways in which programs spell one id: whole numbers with a tail of zeros, and UUIDs."""

import re

_DECIMAL = re.compile(r"(?:0|-?[1-9][0-9]*)\.(0+)")
# C's %e writes six decimals and savetxt eighteen. Fewer is a spreadsheet's rounding.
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
        # A larger power than there are decimals would have lost digits.
        powers = "|".join(f"{power:02}" for power in range(min(places, 15) + 1))
        return rf"^-?[0-9]\.{'[0-9]' * places}e\+({powers})$"
    # Fifteen digits is what a float holds exactly. Only a decimal type writes a longer tail.
    digits = "{0,14}" if places == 1 else "*"
    return rf"^(0|-?[1-9][0-9]{digits})\.{'0' * places}$"
