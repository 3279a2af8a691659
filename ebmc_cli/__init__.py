"""Fill in the missing entries of a ratings matrix by empirical Bayes.

    model = ebmc_cli.fit("ratings.parquet")
    model.predict(user=42)

Only the names in `__all__` are public.
"""

import importlib
from typing import TYPE_CHECKING

from ebmc_cli.errors import EbmcError
from ebmc_cli.reading.options import ReadOptions
from ebmc_cli.version import __version__ as __version__

if TYPE_CHECKING:
    from ebmc_cli.api.evaluate import compare, evaluate
    from ebmc_cli.api.fit import fit
    from ebmc_cli.api.model import Model, load

__all__ = ["EbmcError", "Model", "ReadOptions", "compare", "evaluate", "fit", "load"]
# The module of `ebmc_cli.api` that holds each name, where it is not called the same.
_HOMES = {"Model": "model", "load": "model", "compare": "evaluate"}


def __getattr__(name: str) -> object:
    """Import NumPy only once it is needed, so that `ebmc --help` does not wait for it."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.api.{_HOMES.get(name, name)}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
