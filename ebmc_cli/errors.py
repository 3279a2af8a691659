"""The one exception that users are meant to see."""


class EbmcError(Exception):
    """Bad input or an impossible request. The message gives the cause and the remedy."""
