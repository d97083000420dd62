"""The connection that ``--scheduler`` asks for."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from aspire_ace.engine.remote import first_line
from aspire_ace.errors import InputError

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
            f"No Dask scheduler answers at {address!r} ({first_line(error)}).\nGive the address "
            "that it printed when it started, such as tcp://HOST:8786."
        ) from None
    with _without_tracebacks(), client:
        yield client


@contextmanager
def _without_tracebacks() -> Iterator[None]:
    """Dask logs one for each attempt to reach a lost scheduler. Our own error says enough."""
    with ExitStack() as stack:
        for name in ("distributed", "distributed.client"):
            logger = logging.getLogger(name)
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        yield
