"""Compile and link the kernel for other systems, with the C compiler of the `ziglang` package.

Only Python's own symbols are stood in for, so a call that a system's C library lacks fails here.
Nothing that is built is run. Usage: cross_compile.py SCRATCH
"""

import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).parent.parent
TARGETS = ("x86_64-windows-gnu", "x86_64-macos", "aarch64-macos", "aarch64-linux-gnu")
# What Python's headers need of the pyconfig.h that each system's own Python would have.
COMMON = {"SIZEOF_VOID_P": 8, "SIZEOF_SIZE_T": 8, "SIZEOF_INT": 4, "SIZEOF_LONG_LONG": 8}
COMMON |= dict.fromkeys(("HAVE_SSIZE_T", "HAVE_SYS_TYPES_H", "HAVE_WCHAR_H"), 1)
WINDOWS = {"SIZEOF_LONG": 4, "SIZEOF_WCHAR_T": 2, "MS_WINDOWS": 1, "NT_THREADS": 1}
POSIX = {"SIZEOF_LONG": 8, "SIZEOF_WCHAR_T": 4, "HAVE_PTHREAD_H": 1, "HAVE_UNISTD_H": 1}
# `long` has 32 bits on Windows.
STRICT = ("-Werror=incompatible-pointer-types", "-Werror=pointer-to-int-cast")
# Optimising would take most of the time, for code that is never run.
QUICK = ("-O0", "-fno-sanitize=undefined", "-fno-stack-protector")


def build(target: str, scratch: Path) -> None:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    (extension,) = project["tool"]["setuptools"]["ext-modules"]
    folder = scratch / target
    shutil.copytree(sysconfig.get_paths()["include"], folder, dirs_exist_ok=True)
    settings = COMMON | (WINDOWS if "windows" in target else POSIX)
    (folder / "pyconfig.h").write_text("".join(f"#define {k} {v}\n" for k, v in settings.items()))

    def compiler(*words: object) -> None:
        command = [sys.executable, "-m", "ziglang", "cc", "-target", target, "-g0"]
        subprocess.run([*command, *map(str, words)], cwd=folder, check=True)

    (source,) = extension["sources"]
    flags = *extension["extra-compile-args"], *STRICT, *QUICK
    compiler(*flags, "-I.", "-c", ROOT / source, "-o", "kernel.o")
    pattern = rb"_(_?Py[A-Za-z_]\w+)\0" if "macos" in target else rb"(_?Py[A-Za-z_]\w+)\0"
    symbols = {name.decode() for name in re.findall(pattern, (folder / "kernel.o").read_bytes())}
    symbols.remove("PyInit__native")
    (folder / "python.c").write_text("".join(f"void *{name} = 0;\n" for name in sorted(symbols)))
    # A program, since a shared library may leave symbols for later.
    (folder / "main.c").write_text(
        "void *PyInit__native(void);\nint main(void) { return !PyInit__native(); }\n"
    )
    compiler("-O1", "main.c", "python.c", "kernel.o", "-lm", "-o", "kernel.exe")
    print(f"{target}: compiled and linked", flush=True)


if __name__ == "__main__":
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(build, TARGETS, [Path(sys.argv[1]).resolve()] * len(TARGETS)))
