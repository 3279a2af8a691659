"""The C compiler for the Windows wheel: Clang, as the `ziglang` package ships it.

With any compiler but Microsoft's, setuptools links to the DLL of the running Python, such as
python311.dll. This links to python3.dll in its place, which every version of Python has.
"""

import re
import subprocess
import sys

# Without a target, the code would be compiled for the processor of the machine that builds it.
COMPILER = "python-zig", "cc", "-target", "x86_64-windows-gnu"

if __name__ == "__main__":
    arguments = [re.sub(r"^-lpython3\d+$", "-lpython3", argument) for argument in sys.argv[1:]]
    sys.exit(subprocess.call([*COMPILER, *arguments]))
