"""Fill in the missing entries of a ratings matrix by empirical Bayes.

    model = ebmc_cli.fit("ratings.parquet")
    model.predict(user=42)

Only the names in `__all__` are public.
"""

from typing import TYPE_CHECKING

from ebmc_cli.errors import EbmcError
from ebmc_cli.reading.options import ReadOptions
from ebmc_cli.version import __version__ as __version__

if TYPE_CHECKING:
    from ebmc_cli.api.model import Model, fit, load

__all__ = ["EbmcError", "Model", "ReadOptions", "fit", "load"]


def __getattr__(name: str) -> object:
    """Import NumPy only once it is needed, so that `ebmc --help` does not wait for it."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from ebmc_cli.api import model

    return getattr(model, name)
