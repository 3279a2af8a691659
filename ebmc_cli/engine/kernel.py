"""Which kernel runs: the C extension if it was built, else its NumPy twin.

EBMC_KERNEL=numpy forces the twin, and EBMC_KERNEL=portable the C code without AVX2.
"""

import importlib
import os
from types import ModuleType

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
