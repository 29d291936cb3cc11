"""Connect to a Dask scheduler, and detect when the connection is lost."""

import logging
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from ..errors import InputError

POLL_SECONDS = 0.5  # futures are not notified when a scheduler shuts down


class SchedulerLostError(ConnectionError):
    """The connection to the scheduler was lost. Results received before then are stored."""


@contextmanager
def session(address: str) -> Iterator[Any]:
    """Yield a client, and suppress the tracebacks that it logs while trying to reconnect."""
    client, log = _connect(address), logging.getLogger("distributed.client")

    def is_connected(_: logging.LogRecord) -> bool:
        return bool(client.status == "running")

    log.addFilter(is_connected)
    try:
        with client:
            yield client
    finally:
        log.removeFilter(is_connected)


def _connect(address: str) -> Any:
    try:
        from distributed import Client, default_client
    except ImportError as error:
        raise InputError(
            "`scheduler` needs Dask; install tnrec with its `cluster` extra"
        ) from error
    try:
        return Client(address, set_as_default=True)
    except (OSError, ValueError) as error:
        # A client that fails to connect stays the process's default until it is closed.
        with suppress(ValueError):  # there is no default
            if (failed := default_client()).status != "running":
                failed.close()
        raise InputError(
            f"no Dask scheduler answers at {address}; "
            "give the address that `dask scheduler` prints, such as tcp://HOST:8786"
        ) from error


def worker_threads(client: Any, address: str) -> int:
    """The total number of the workers' threads. Raises if the scheduler is gone."""
    with suppress(OSError, RuntimeError, CancelledError):
        if client.status == "running":
            return sum(client.nthreads().values())
    raise SchedulerLostError(f"the Dask scheduler at {address} has gone away")
