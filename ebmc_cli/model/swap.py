"""Replace a directory whole: whatever stops the process, the old one or the new one is there."""

import ctypes
import errno
import fcntl
import glob
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_AT_FDCWD, _EXCHANGE = -100, 2


@contextmanager
def locked(folder: Path, mode: int) -> Iterator[bool]:
    """Hold a lock on a folder. Gives False if another holds it and `mode` says not to wait."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError:  # a folder that can be entered but not listed
        yield True
        return
    try:
        try:
            fcntl.flock(descriptor, mode)
            held = True
        except OSError as error:  # some network file systems have no locks
            held = error.errno != errno.EWOULDBLOCK
        yield held
    finally:
        os.close(descriptor)


@contextmanager
def steady(folder: Path) -> Iterator[Path]:
    """Where the directory is to be read, while no swap can happen."""
    folder = folder.resolve()
    with locked(folder.parent, fcntl.LOCK_SH):
        yield _previous(folder) if _previous(folder).exists() and not folder.exists() else folder


@contextmanager
def replacing(folder: Path, before_swap: Callable[[Path], None]) -> Iterator[Path]:
    """Give an empty directory beside `folder`, and put it in `folder`'s place afterwards."""
    import shutil

    folder.parent.mkdir(parents=True, exist_ok=True)
    stage = folder.with_name(f".{folder.name}.new-{os.urandom(6).hex()}")
    with ExitStack() as stack:
        with locked(folder.parent, fcntl.LOCK_EX):
            for abandoned in folder.parent.glob(
                f".{glob.escape(folder.name)}.new-{'[0-9a-f]' * 12}"
            ):
                with locked(abandoned, fcntl.LOCK_EX | fcntl.LOCK_NB) as ours:
                    if ours:
                        shutil.rmtree(abandoned, ignore_errors=True)
            stack.callback(shutil.rmtree, stage, ignore_errors=True)
            stage.mkdir()
            stack.enter_context(locked(stage, fcntl.LOCK_EX))
        yield stage
        for path in [*stage.rglob("*"), stage]:
            _flush(path)
        with locked(folder.parent, fcntl.LOCK_EX):
            previous = _previous(folder)
            if previous.exists() and not folder.exists():
                previous.rename(folder)
            shutil.rmtree(previous, ignore_errors=True)
            before_swap(stage)
            if not folder.exists():
                stage.rename(folder)
            else:
                shutil.copymode(folder, stage)
                if not _exchange(stage, folder):
                    folder.rename(previous)
                    stage.rename(folder)
                    previous.rename(stage)
            with suppress(OSError):
                _flush(folder.parent)


def _previous(folder: Path) -> Path:
    """Where the old directory waits between two renames, on a system that cannot exchange."""
    return folder.parent / f".{folder.name}.previous"


def _exchange(first: Path, second: Path) -> bool:
    libc, one, other = ctypes.CDLL(None), os.fsencode(first), os.fsencode(second)
    if hasattr(libc, "renameat2"):
        return libc.renameat2(_AT_FDCWD, one, _AT_FDCWD, other, _EXCHANGE) == 0
    return hasattr(libc, "renamex_np") and libc.renamex_np(one, other, _EXCHANGE) == 0


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
