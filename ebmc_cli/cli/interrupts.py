"""Ctrl-C ends the process with status 130 and no traceback, wherever it lands.

Python raises KeyboardInterrupt in whatever happens to run. An import may turn it into another
error, a finalizer prints it and goes on, and threads complain as their work is pulled away.
SIGTERM, which a container or a scheduler stops a job with, tidies up in the same way.
"""

import os
import signal
import sys

INTERRUPTED = 130
_USUAL: dict = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
_SHOW_CURSOR = b"\x1b[?25h\n"


class Interruptible:
    """The first Ctrl-C unwinds the block, so that it can tidy up. The second does not wait."""

    def __init__(self) -> None:
        self.pressed = self._unwinding = self._inside = False
        self._number: int = signal.SIGINT

    def __enter__(self) -> "Interruptible":
        self._inside = True
        # This stays after the block, since exit handlers and the joining of threads report to it.
        if sys.unraisablehook is sys.__unraisablehook__:
            sys.unraisablehook = self._on_unraisable
        # A job in the background ignores Ctrl-C, and should go on doing so.
        self._handled = [one for one, usual in _USUAL.items() if signal.getsignal(one) == usual]
        try:
            for number in self._handled:
                signal.signal(number, self._on_signal)
        except ValueError:  # not the main thread
            self._handled = []
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._inside = False
        if self.pressed:
            _leave(self._number)
        for number in self._handled:
            signal.signal(number, _USUAL[number])
        if isinstance(error, KeyboardInterrupt):
            sys.exit(INTERRUPTED)

    def _on_signal(self, number: int, frame: object) -> None:
        if self._unwinding or not self._inside:
            _leave(number, _SHOW_CURSOR if os.isatty(2) else b"")
        self.pressed = self._unwinding = True
        self._number = number
        _silence_reports()
        raise KeyboardInterrupt

    def _on_unraisable(self, report: "sys.UnraisableHookArgs") -> None:
        if not isinstance(report.exc_value, KeyboardInterrupt):
            if not self.pressed:
                sys.__unraisablehook__(report)
        elif self._inside:
            import threading

            # It was swallowed, so press again once the finalizer is over.
            self._unwinding = False
            threading.Timer(0.01, signal.raise_signal, [self._number]).start()
        else:
            _leave(self._number)


def _silence_reports() -> None:
    def ignore(*details: object) -> None:
        pass

    sys.excepthook = ignore
    # Either may be only half imported.
    if threading := sys.modules.get("threading"):
        vars(threading)["excepthook"] = ignore
    if disable := getattr(sys.modules.get("logging"), "disable", None):
        disable()


def _leave(number: int, last_words: bytes = b"") -> None:
    """Skip the interpreter's shutdown, which would wait for threads and finalize broken imports."""
    try:
        os.write(2, last_words)
        sys.stderr.flush()
        if not last_words:
            sys.stdout.flush()
    finally:
        os._exit(128 + number)
