"""Choose the kernels: the C extension if it was built, and otherwise the NumPy fallback.

EBMC_KERNEL=numpy forces the fallback, and EBMC_KERNEL=portable forces the C code without AVX2.
"""

import importlib
import os
from types import ModuleType

from ebmc_cli import machine

# The C code uses the vector types of GCC and Clang, which Microsoft's compiler lacks.
HOW_TO_BUILD = (
    "The compiled one needs GCC or Clang, not Microsoft's compiler: install ebmc under WSL."
    if machine.WINDOWS
    else "For the compiled one, install a C compiler and reinstall ebmc."
)

native: ModuleType | None = None
name = "NumPy"
built = True


def select(choice: str) -> None:
    global native, name, built
    native, name = None, "NumPy"
    try:
        extension = importlib.import_module("ebmc_cli.engine._native")
    except ImportError:
        built = False
        return
    if choice != "numpy":
        native, name = extension, f"C, {extension.select(choice != 'portable')}"


select(os.environ.get("EBMC_KERNEL", ""))
