"""Staging the restored stacks. Each part is written where it is restored."""

import secrets
import socket
from functools import partial

import numpy as np

from aspire_ace.command.request import Request
from aspire_ace.engine.run import Fit
from aspire_ace.errors import InputError
from aspire_ace.io.folder import ResultFolder
from aspire_ace.io.opening.sizes import SizeGroup
from aspire_ace.io.results.denoised_star import stack_names
from aspire_ace.io.stacks.writing import PixelSums, StackWriter


def write_restored(
    folder: ResultFolder, request: Request, sizes: tuple[SizeGroup, ...], fitted: Fit
) -> None:
    """Stage a stack for each size, with protein white."""
    names, on_cluster = stack_names(len(sizes)), request.scheduler is not None
    # A worker that outlives a stopped run must not find its file in the next run's folder.
    prefix = secrets.token_hex(4)
    stacks = tuple(
        StackWriter(folder.scratch.absolute() / f"{prefix}-{name}", len(s.rows), s.grid, on_cluster)
        for name, s in zip(names, sizes, strict=True)
    )
    for stack in stacks:
        stack.create()
    # The rows of a single stack need not travel to the workers.
    shared = sizes if len(sizes) > 1 else ()
    task = partial(_write_part, stacks, shared, fitted.polarity, on_cluster)
    sums = list(fitted.restore_each(task, request.restoration, centre=request.centre))
    for name, stack, parts in zip(names, stacks, zip(*sums, strict=True), strict=True):
        stack.finish(parts)
        stack.path.replace(folder.staging / name)


def _write_part(
    stacks: tuple[StackWriter, ...],
    sizes: tuple[SizeGroup, ...],
    polarity: int,
    on_cluster: bool,
    rows: np.ndarray,
    images: np.ndarray,
) -> list[PixelSums]:
    """Write some restored images, and return only the sums that the headers need."""
    white = images if polarity > 0 else -images
    parts = (size.to_own_grid(rows, white) for size in sizes) if sizes else [(rows, white)]
    try:
        return [stack.write(*part) for stack, part in zip(stacks, parts, strict=True)]
    except OSError as error:
        if not on_cluster:
            raise
        raise InputError(
            f"A Dask worker on {socket.gethostname()} cannot write in {stacks[0].path.parent}: "
            f"{error.strerror or error}.\nCheck that all workers see that folder and may write in "
            "it, and its free space."
        ) from None
