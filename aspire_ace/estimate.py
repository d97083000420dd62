"""The function that estimates contrast."""

from __future__ import annotations

import os
from typing import Any

import aspire_ace
from aspire_ace.engine.options import Options
from aspire_ace.engine.run import fit
from aspire_ace.model import read_picks
from aspire_ace.result import ContrastEstimate, arguments_for, estimate_of


def estimate_contrast(
    src: aspire_ace.ImageSource | str | os.PathLike[str],
    method: str = "posterior",
    *,
    resolution: float | None = None,
    high_pass: float | None = None,
    diameter: float | None = None,
    class_count: int | None = None,
    phase_flipped: bool | None = None,
    batch_size: int | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool = False,
) -> ContrastEstimate:
    """Estimate the contrast of each particle from the picks alone, with no poses and no map.

    No preprocessing is needed, and ASPIRE's does no harm. The result's warnings are logged too.

    :param src: An ASPIRE ``ImageSource``, or the path of a RELION ``.star`` or cryoSPARC ``.cs``
        file. For a file that needs more arguments, use :func:`open_particles`.
    :param method: ``"posterior"``, the posterior mean from all angular frequencies; ``"gs"`` or
        ``"sdp"``, those of Shi and Singer; or ``"cwf"``, their baseline.
    :param resolution: The finest detail to use, in Å, or 0 for the full band. By default, the band
        in which the data have signal.
    :param high_pass: The coarsest detail that the posterior uses, in Å. By default, or with
        ``inf``, it uses all.
    :param diameter: Of the particle, in Å, for the posterior's mask. Found by default.
    :param class_count: How many classes to learn. By default 32 to 64, by the signal.
    :param phase_flipped: Whether the images were phase-flipped, where the source does not say.
        By default that is found from the images.
    :param batch_size: Images to read at a time. It does not change the result.
    :param workers: Threads; all cores by default. It does not change the result.
    :param client: A ``distributed.Client``, to run on a Dask cluster.
    :param progress: Whether to show progress bars.
    :raises InputError: If the input or an option cannot be used.
    """
    options = Options(**arguments_for(Options, locals()), restores=False)
    dataset, logged = read_picks(src, phase_flipped)
    return estimate_of(fit(dataset, options).estimate, logged)
