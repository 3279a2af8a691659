"""Choose the kernels: the C extension if it was built, and otherwise the NumPy fallback.

EBMC_KERNEL=numpy forces the fallback, and EBMC_KERNEL=portable forces the C code without AVX2.
"""

import os
from importlib.machinery import EXTENSION_SUFFIXES, ExtensionFileLoader, FileFinder
from importlib.util import module_from_spec
from types import ModuleType

from ebmc_cli import machine

# The C code uses the vector types of GCC and Clang, which Microsoft's compiler lacks.
HOW_TO_BUILD = (
    "The compiled one needs GCC or Clang, not Microsoft's compiler: install ebmc under WSL."
    if machine.WINDOWS
    else "For the compiled one, install a C compiler and reinstall ebmc."
)


def _load() -> ModuleType | None:
    """Load the C extension, or return None if there is none that works here.

    The extension is built for the stable ABI. A plain import would prefer a file built for this
    one version of Python, which an older ebmc may have left in the folder, so that is tried last.
    """
    for_this_version, *others = EXTENSION_SUFFIXES
    loader = ExtensionFileLoader, [*others, for_this_version]
    spec = FileFinder(os.path.dirname(__file__), loader).find_spec("ebmc_cli.engine._native")
    if not spec or not spec.loader:
        return None
    try:
        extension = module_from_spec(spec)
        spec.loader.exec_module(extension)
    except ImportError:
        return None
    return extension


_extension = _load()
built = _extension is not None
native: ModuleType | None = None
name = "NumPy"


def select(choice: str) -> None:
    global native, name
    native, name = None, "NumPy"
    if _extension and choice != "numpy":
        native, name = _extension, f"C, {_extension.select(choice != 'portable')}"


select(os.environ.get("EBMC_KERNEL", ""))
