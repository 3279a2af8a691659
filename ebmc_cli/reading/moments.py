"""One moment in time, as an option gives it and as a message shows it."""

import math
import re
import time
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from ebmc_cli.errors import EbmcError, option
from ebmc_cli.reading.cells import numeric_times


def seconds_of(moment: object, name: str, are_steps: bool = False) -> float:
    """Seconds since 1970, from ISO text, a date, a number as a file would have it, or "now".

    Where the ratings' times `are_steps`, a number is one too.
    """
    text = str(moment).strip()
    if text == "now":
        return time.time()
    if re.fullmatch(r"-?\d+(\.\d*)?", text):
        number = np.array([float(text)])
        form = None if are_steps else numeric_times.format_of(number)
        if math.isfinite(seconds := float(numeric_times.to_seconds(number, form)[0])):
            return seconds
    with suppress(ValueError):
        parsed = datetime.fromisoformat(text)
        return parsed.replace(tzinfo=parsed.tzinfo or UTC).timestamp()
    raise EbmcError(
        f"{option(name, text)} is not a time.",
        "Give one such as 2024-03-31 or 2024-03-31T18:30, a Unix timestamp, or now.",
    )


def spelled(seconds: float) -> str:
    """Small numbers count steps or days, and are no dates."""
    with suppress(ValueError, OverflowError, OSError):
        if abs(seconds) > numeric_times.FIRST_DATE:
            return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%S}"
    return f"{seconds:.15g}"
