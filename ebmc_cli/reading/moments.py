"""One moment in time, as an option gives it and as a message shows it."""

import math
import re
import time
from contextlib import suppress
from datetime import UTC, datetime

from ebmc_cli.errors import EbmcError, option


def seconds_of(moment: object, name: str) -> float:
    """Seconds since 1970, from ISO text, a date, a timestamp as a file would have it, or "now"."""
    text = str(moment).strip()
    if text == "now":
        return time.time()
    if re.fullmatch(r"-?\d+(\.\d*)?", text):
        import numpy as np

        from ebmc_cli.reading.cells.times import from_epoch

        if math.isfinite(seconds := float(from_epoch(np.array([float(text)]))[0])):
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
        if abs(seconds) > 1e8:
            return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%S}"
    return f"{seconds:.15g}"
