"""Fill in the missing entries of a ratings matrix by empirical Bayes.

    model = ebmc_cli.fit("ratings.parquet")
    model.predict(user=42)

Only the names in `__all__` are public.
"""

# Nothing is imported here, so that the command is in charge of Ctrl-C from its first moment, and
# `ebmc --help` does not wait for NumPy.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from ebmc_cli.api.complete import complete
    from ebmc_cli.api.evaluate import compare, evaluate
    from ebmc_cli.api.fit import fit
    from ebmc_cli.api.imputer import Imputer
    from ebmc_cli.api.model import Model, load
    from ebmc_cli.api.preview import Preview, preview
    from ebmc_cli.api.report import report
    from ebmc_cli.api.simulate import simulate
    from ebmc_cli.api.update import update
    from ebmc_cli.errors import EbmcError
    from ebmc_cli.reading.options import ReadOptions
    from ebmc_cli.version import __version__ as __version__

__all__ = [
    "EbmcError",
    "Imputer",
    "Model",
    "Preview",
    "ReadOptions",
    "compare",
    "complete",
    "evaluate",
    "fit",
    "load",
    "preview",
    "report",
    "simulate",
    "update",
]
# The module that holds each name, where it is not the one of `api` that is called the same.
_HOMES = {
    "EbmcError": "errors",
    "Imputer": "api.imputer",
    "Model": "api.model",
    "Preview": "api.preview",
    "ReadOptions": "reading.options",
    "compare": "api.evaluate",
    "load": "api.model",
    "__version__": "version",
}


def __getattr__(name: str) -> object:
    if name not in __dir__():
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    import importlib

    return getattr(importlib.import_module(f"{__name__}.{_HOMES.get(name, f'api.{name}')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
