"""The `ebmc` process: how it starts and how it ends."""

import io
import os
import sys

from ebmc_cli.cli import one_user
from ebmc_cli.cli.terminal import say
from ebmc_cli.errors import EbmcError, marked


def run() -> None:
    # ebmc has its own threads. Idle BLAS threads would spin beside them and slow start-up.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        if request := one_user.plain_request(sys.argv[1:]):
            one_user.predict_one(**request)
            sys.exit(0)
        from ebmc_cli.cli.app import app

        app(prog_name="ebmc")
    except KeyboardInterrupt:
        sys.exit(130)
    except EbmcError as error:
        _fail(" ".join(filter(None, marked(error))))
    except MemoryError:
        _fail("Out of memory. Lower --memory-limit or --threads, or use --method factor.")
    except OSError as error:
        _fail(f"{error.filename or 'A system call failed'}: {error.strerror or error}.")


def _fail(message: str) -> None:
    say(message, "Error", "red")
    sys.exit(2)
