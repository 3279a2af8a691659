"""The cores and memory available, within the limits of a container or a batch job."""

import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

WINDOWS = sys.platform == "win32"
# Assumed where the system does not say. A quarter of it is the default memory limit.
UNKNOWN_MEMORY = 4 << 30
_PROCESS = Path("/proc/self")


def cores() -> int:
    """The cores that this process may run on, or its CPU quota, rounded up, if that is lower."""
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [visible or 1]
    for group in _control_groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            if len(numbers := _limits(group, names)) == 2:
                quota, period = numbers
                limits.append(math.ceil(quota / period))
    return min(limits)


def memory() -> int:
    """Bytes of memory, or the limit of a control group where that is lower."""
    limits = [_physical_memory()]
    for group in _control_groups("memory"):
        limits += _limits(group, ["memory.max", "memory.high", "memory.limit_in_bytes"])
    return min(limits)


def mount_points_in(path: Path) -> list[Path]:
    """The mount points at or below a resolved path. `os.path.ismount` misses most bind mounts."""
    fields = (line.split()[4] for line in _read(_PROCESS / "mountinfo").splitlines())
    points = (Path(re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), f)) for f in fields)
    return [p for p in points if p.is_relative_to(path)] or [path] * os.path.ismount(path)


def _physical_memory() -> int:
    found = 0
    with suppress(AttributeError, OSError, ValueError):
        found = _windows_memory() if WINDOWS else _posix_memory()
    return found if found > 0 else UNKNOWN_MEMORY


def _posix_memory() -> int:
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _windows_memory() -> int:
    import ctypes

    # MEMORYSTATUSEX has eight words. It starts with its own size, and the second is the total.
    status = (ctypes.c_uint64 * 8)(64)
    ctypes.windll.kernel32.GlobalMemoryStatusEx(status)  # type: ignore[attr-defined]
    return status[1]


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup (v1 or v2) and its ancestors, whose limits apply too."""
    own = {}
    for line in _read(_PROCESS / "cgroup").splitlines():
        controllers, _, name = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(name)
    for line in _read(_PROCESS / "mountinfo").splitlines():
        mount, _, system = (part.split() for part in line.partition(" - "))
        if not system or system[0] not in own:
            continue
        if system[0] == "cgroup2" or controller in system[-1].split(","):
            # A container often has its own group mounted as the top.
            root, top, path = mount[3], Path(mount[4]), own[system[0]]
            below = path.relative_to(root) if path.is_relative_to(root) else PurePosixPath()
            yield from (top / group for group in (below, *below.parents))


def _limits(group: Path, names: list[str]) -> list[int]:
    """The positive numbers in these files. No limit is written as "max" or -1."""
    words = " ".join(_read(group / name) for name in names).split()
    return [int(word) for word in words if word.isdecimal() and int(word) > 0]


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
