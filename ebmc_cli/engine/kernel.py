"""Which kernel runs: the C extension if it was built, else its NumPy twin.

EBMC_KERNEL=numpy forces the twin, and EBMC_KERNEL=portable the C code without AVX2.
"""

import os
from types import ModuleType

native: ModuleType | None = None
name = "NumPy"
built = True


def select(choice: str) -> None:
    global native, name, built
    native, name = None, "NumPy"
    try:
        from ebmc_cli.engine import _native
    except ImportError:
        built = False
        return
    if choice != "numpy":
        native, name = _native, f"C, {_native.select(choice != 'portable')}"


select(os.environ.get("EBMC_KERNEL", ""))
