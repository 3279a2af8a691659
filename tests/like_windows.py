"""Make this Linux process as strict as Windows, then run `ebmc` or, after -c, some Python.

The POSIX calls are gone, a folder cannot be opened, nothing that any process has open or mapped
can be moved or removed, and ebmc's text must name its encoding and its line ends.
"""

import builtins
import errno
import io
import os
import sys
from contextlib import suppress
from pathlib import Path

POSIX_MODULES = ("fcntl", "resource", "pwd", "grp", "termios", "pty")
POSIX_CALLS = (
    "sysconf pread preadv pwrite pwritev readv writev fork getuid geteuid uname statvfs fdatasync "
    "posix_fadvise posix_fallocate sched_getaffinity getloadavg lockf mkfifo killpg O_DIRECTORY"
)


def in_use(path):
    """Whether this process, or the one that started it, has the path open or mapped."""
    names = []
    for process in (Path("/proc/self"), Path(f"/proc/{os.getppid()}")):
        for link in os.listdir(process / "fd"):
            with suppress(OSError):
                names.append(os.readlink(process / "fd" / link))
        names += [line.split(None, 5)[-1] for line in (process / "maps").read_text().splitlines()]
    return any(f"{name}/".startswith(f"{os.path.abspath(path)}/") for name in names)


def refuse(event, details):
    moved = {"os.rename": details[:2], "os.remove": details[:1]}.get(event, ())
    opened = event == "open" and details[1] is None and called_by_ebmc(2)
    if any(map(in_use, moved)) or (opened and os.path.isdir(details[0])):
        raise PermissionError(errno.EACCES, "Access is denied")
    assert event != "os.kill", "on Windows this ends the process"
    assert event != "ctypes.dlopen" or details[0] or not called_by_ebmc(3), "there is no libc"


def called_by_ebmc(depth):
    frame = sys._getframe(depth)
    while frame.f_globals["__name__"].startswith("pathlib"):
        frame = frame.f_back
    return frame.f_globals["__name__"].startswith("ebmc_cli")


def strict_open(file, mode="r", buffering=-1, encoding=None, errors=None, newline=None, **rest):
    if "b" not in mode and called_by_ebmc(2):
        assert encoding not in (None, "locale"), f"{file} is opened with no encoding"
        assert "r" in mode or newline is not None, f"{file} would get CR LF"
    return plain_open(file, mode, buffering, encoding, errors, newline, **rest)


if __name__ == "__main__":
    # These choose their own calls by the system, as they are imported.
    import shutil  # noqa: F401
    import subprocess  # noqa: F401
    import tempfile  # noqa: F401

    import numpy  # noqa: F401
    import threadpoolctl  # noqa: F401

    sys.modules.update(dict.fromkeys(POSIX_MODULES))
    for name in POSIX_CALLS.split():
        delattr(os, name)
    plain_open, io.open, builtins.open = io.open, strict_open, strict_open
    sys.stdout.reconfigure(encoding="cp1252", newline="\r\n")
    sys.addaudithook(refuse)

    from ebmc_cli import machine

    machine.WINDOWS = True
    if sys.argv[1] == "-c":
        exec(sys.argv[2])
    else:
        from ebmc_cli.cli.main import run

        run()
