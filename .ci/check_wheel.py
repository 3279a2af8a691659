"""Fail unless a wheel holds the C kernel, built for the stable ABI, and no other build of it.

The kernel is optional in an install from source, so a failed compile still gives a wheel.
Usage: check_wheel.py WHEEL
"""

import re
import sys
import zipfile
from pathlib import Path


def fault(wheel: Path) -> str | None:
    if "-abi3-" not in wheel.name:
        return "is not tagged for the stable ABI"
    windows = "-win" in wheel.name
    expected = "ebmc_cli/engine/_native" + (".pyd" if windows else ".abi3.so")
    with zipfile.ZipFile(wheel) as archive:
        kernels = [name for name in archive.namelist() if name.endswith((".so", ".pyd"))]
        if expected not in kernels:
            return "has no C kernel. The build's log has the compiler's error"
        if kernels != [expected]:
            return f"holds {' and '.join(kernels)}. Delete the build folder, and build again"
        if windows and re.search(rb"python3\d+\.dll", archive.read(expected), re.IGNORECASE):
            return "is linked to the DLL of one version of Python, and not to python3.dll"
    return None


if __name__ == "__main__":
    wheel = Path(sys.argv[1])
    if found := fault(wheel):
        sys.exit(f"{wheel.name} {found}.")
    print(f"{wheel.name} holds the C kernel.")
