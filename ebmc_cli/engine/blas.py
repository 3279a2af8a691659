"""Limit BLAS to one thread while ebmc computes, and restore the caller's setting afterwards.

A threaded BLAS would compete with ebmc's own threads, and its last digits vary with their number.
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
        libraries = _libraries(len(sys.modules))
        # Another BLAS, such as SciPy's, may have been loaded since the first holder came.
        if not _holders or any(library["num_threads"] > 1 for library in libraries.info()):
            _restore.callback(_let_any_thread_set, libraries)
            _restore.callback(libraries.limit(limits=1).restore_original_limits)
            _let_any_thread_set(libraries)
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _restore.close()


def _let_any_thread_set(libraries: ThreadpoolController) -> None:
    """From version 3.8, threadpoolctl ignores every thread but the one that last set a limit.

    That lasts until this thread leaves a `with` block of threadpoolctl's, so leave an empty one.
    """
    with libraries.limit(limits=None):
        pass


def blas_is_threaded() -> bool:
    """Whether BLAS is set to several threads, or may be, because a limit now hides the setting."""
    with _lock:
        found = _libraries(len(sys.modules)).info()
        return bool(_holders) or any(library["num_threads"] > 1 for library in found)


@lru_cache(1)
def _libraries(n_modules: int) -> ThreadpoolController:
    """The search takes milliseconds, so it is repeated only after an import may have added one."""
    return ThreadpoolController().select(user_api="blas")


def _renew_lock() -> None:
    """The thread that held the lock at a fork does not exist in the child."""
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)
