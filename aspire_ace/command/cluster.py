"""The connection that ``--scheduler`` asks for."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from aspire_ace.errors import InputError

logger = logging.getLogger(__name__)

CONNECT_SECONDS = 10


@contextmanager
def connect(address: str | None) -> Iterator[Any]:
    """A ``distributed.Client`` of the scheduler at ``address``, or None without an address."""
    if address is None:
        yield None
        return
    try:
        import distributed
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. In the source folder of aspire-ace, run: pip install ".[dask]"'
        ) from None
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({_first_line(error)}).\nGive the address "
            "that it printed when it started, such as tcp://HOST:8786."
        ) from None
    with client:
        try:
            if not client.nthreads():
                logger.info("Waiting for a worker to join %s", address)
                client.wait_for_workers(1)
            yield client
        except (
            distributed.KilledWorker,
            distributed.comm.CommClosedError,
            CancelledError,
        ) as error:
            raise InputError(
                f"The cluster at {address} failed ({_first_line(error)}).\nCheck its logs, and "
                "that its workers have enough memory and this version of aspire-ace."
            ) from None


def _first_line(error: BaseException) -> str:
    return str(error).partition("\n")[0][:120] or type(error).__name__
