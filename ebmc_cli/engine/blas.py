"""Hold BLAS to one thread while ebmc computes, and give the caller's setting back afterwards.

The threads are ebmc's own. A threaded BLAS would compete with them, and would make the last digits
depend on its number of threads.
"""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache

from threadpoolctl import ThreadpoolController

_lock, _restore, _holders = threading.Lock(), ExitStack(), 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The setting belongs to the whole process, so the last thread to leave restores it."""
    global _holders
    with _lock:
        if not _holders:
            _restore.enter_context(_libraries(len(sys.modules)).limit(limits=1))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _restore.close()


def blas_is_threaded() -> bool:
    """Whether the caller's own setting is more than one thread, or is hidden by a limit."""
    with _lock:
        found = _libraries(len(sys.modules)).info()
        return bool(_holders) or any(library["num_threads"] > 1 for library in found)


@lru_cache(1)
def _libraries(n_modules: int) -> ThreadpoolController:
    """Finding them takes milliseconds, and only an import can load another."""
    return ThreadpoolController().select(user_api="blas")


def _renew_lock() -> None:
    """The thread that held the lock at a fork does not exist in the child."""
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)
