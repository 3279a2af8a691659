"""The one exception that users are meant to see."""

import os


class EbmcError(Exception):
    """Bad input or an impossible request. The message gives the cause and the remedy."""


def cause_of(error: OSError) -> str:
    """The system's own words, without what a library has wrapped around them."""
    return os.strerror(error.errno) if error.errno else str(error)
