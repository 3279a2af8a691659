"""The ratings that many of the exports hold."""

from read_support import INPUTS

EXPORTS = INPUTS / "exports"
_LINES = (EXPORTS / "base.csv").read_text().split()[1:]
BASE = [(user, item, float(rating)) for user, item, rating in (line.split(",") for line in _LINES)]
