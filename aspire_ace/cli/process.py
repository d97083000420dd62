"""Settings of the whole process that save CPU time, which a library must leave to its caller."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def loading() -> Iterator[None]:
    """For the imports of a command. A program that has loaded NumPy itself is left as it is."""
    if "numpy" in sys.modules:
        yield
        return
    # A run has its own threads, and those of OpenBLAS would only spin while they wait for work.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Modules are never garbage, so the collector need not search them now, later or at the exit.
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
