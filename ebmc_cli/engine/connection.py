"""Reach a Dask scheduler, and ask what its workers have installed."""

import logging
import pkgutil
import ssl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from ebmc_cli.errors import EbmcError, cause_of, missing_extra, option, require
from ebmc_cli.version import __version__

if TYPE_CHECKING:
    from distributed import Client

# These are looked up with `pkgutil.resolve_name`, which a worker can run even without ebmc.
_VERSION, _KERNEL = "ebmc_cli:__version__", "ebmc_cli.engine.kernel:name"
_TLS = "DASK_DISTRIBUTED__COMM__TLS__"
_GIVE_CERTIFICATES = (
    f"Name the cluster's certificate files in the environment, as {_TLS}CA_FILE, "
    f"{_TLS}CLIENT__CERT and {_TLS}CLIENT__KEY."
)
INSTALL = f"Install ebmc {__version__} there, and restart it."
# These loggers print a traceback for a lost connection, which ebmc reports in one sentence.
_LOGGERS = ("distributed.client", "distributed.core", "distributed.batched", "distributed.comm")


@contextmanager
def connected(address: str, seconds: float) -> Iterator["Client"]:
    try:
        import distributed
    except ImportError as error:
        raise missing_extra(option("scheduler"), "dask[distributed]", "cluster") from error
    if address.startswith("tls://"):
        _require_certificates(address)
    with _silenced_logs():
        try:
            client = distributed.Client(address, timeout=seconds, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise _unreachable(address) from error
        try:
            yield client
        finally:
            with suppress(OSError, RuntimeError):
                client.close(timeout=seconds)


def require_package_on_scheduler(client: "Client") -> None:
    try:
        answer = client.run_on_scheduler(pkgutil.resolve_name, _VERSION)
    except ImportError as error:
        answer = error
    require(answer == __version__, f"The scheduler {_has(answer)}.", INSTALL)


def incompatible_workers(client: "Client", workers: list[str]) -> dict[str, str]:
    """What is wrong with each worker that lacks this version of ebmc."""
    return {
        worker: f"The worker at {worker} {_has(answer)}."
        for worker, answer in _ask(client, workers, _VERSION).items()
        if answer != __version__ and not isinstance(answer, OSError)
    }


def workers_on_numpy(client: "Client", workers: list[str]) -> set[str]:
    return {w for w, kernel in _ask(client, workers, _KERNEL).items() if kernel == "NumPy"}


def _ask(client: "Client", workers: list[str], name: str) -> dict[str, object]:
    return client.run(pkgutil.resolve_name, name, workers=workers, on_error="return")


def _has(answer: object) -> str:
    return f"has ebmc {answer}" if isinstance(answer, str) else "does not have ebmc"


def _require_certificates(address: str) -> None:
    from distributed import Security

    try:
        context = Security().get_connection_args("client")["ssl_context"]
    except OSError as error:
        why = "they are not a certificate and its key" if isinstance(error, ssl.SSLError) else ""
        raise EbmcError(
            f"Cannot load the TLS files for {address}: {why or cause_of(error)}.",
            _GIVE_CERTIFICATES,
        ) from error
    require(context, f"{address} needs TLS certificates, and Dask has none.", _GIVE_CERTIFICATES)


def _unreachable(address: str) -> EbmcError:
    start = "Start one with `dask scheduler`, and give the address that it prints"
    if not address.startswith("tls://"):
        return EbmcError(
            f"Cannot reach a Dask scheduler at {address}.", f"{start}, such as tcp://HOST:8786."
        )
    # A scheduler that refuses a certificate just hangs up, so the two cannot always be told apart.
    return EbmcError(
        f"Cannot reach a Dask scheduler at {address}, or it and this machine do not accept each "
        "other's certificates.",
        f"{_GIVE_CERTIFICATES} No scheduler yet? {start}.",
    )


@contextmanager
def _silenced_logs() -> Iterator[None]:
    levels = {logger: logger.level for logger in map(logging.getLogger, _LOGGERS)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
