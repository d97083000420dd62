"""The connection that ``--scheduler`` asks for, and its check of the output folder.

What talks to Dask is slow to import, so only a run that has a scheduler imports it.
"""

import logging
import os
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from aspire_ace.errors import InputError
from aspire_ace.io.folder import ResultFolder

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
    from aspire_ace.engine.execution.remote import first_line

    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({first_line(error)}).\nGive the address "
            "that it printed when it started, such as tcp://HOST:8786."
        ) from None
    with ExitStack() as stack:
        # Dask logs a traceback for each attempt to reach a lost scheduler. Our error says enough.
        for logger in map(logging.getLogger, ("distributed", "distributed.client")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        yield stack.enter_context(client)


def require_shared(client: Any, folder: ResultFolder) -> None:
    """Refuse a folder that a worker cannot write in. This waits for the first worker."""
    from aspire_ace.engine.execution.remote import Remote

    probe = folder.scratch.absolute() / "probe"
    probe.touch()
    Remote(client).submit(bool).result()
    answers = {}
    with suppress(OSError, CancelledError):  # The fit will say what became of the cluster.
        answers = client.run(os.access, str(probe), os.W_OK, on_error="return")
    for address, writable in answers.items():
        if writable is False:
            raise InputError(
                f"The Dask worker at {address} cannot write in {folder.path.absolute()}, and "
                "workers write the restored images.\nGive -o a folder that all of them see at the "
                "same path, and may write in."
            )
