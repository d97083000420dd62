"""The small project that ``aspire-ace demo`` runs on."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from aspire_ace.study.export import write_project
from aspire_ace.study.presets import simulate_realistic
from aspire_ace.study.simulation import Simulated


def write_demo_project(folder: str | Path) -> tuple[Path, np.ndarray]:
    """Write :func:`simulate_demo` as a RELION project.

    :returns: The path of the STAR file, and the true contrasts ``(n,)``: 0 for an empty pick, and
        of mean 1 over the particles that are not streaked.
    """
    simulated = simulate_demo()
    return write_project(simulated, folder, dtype=np.float16), simulated.contrast


def simulate_demo() -> Simulated:
    """2,000 picks on 12 micrographs of uneven ice, with some junk."""
    return simulate_realistic(
        "ring",
        n=2000,
        snr=0.15,
        spread=0.2,
        empty=0.04,
        streaks=0.03,
        shift_std=1.5,
        micrographs=12,
        between=0.4,
        smooth=0.3,
        defocus=(9_000, 22_000),
    )
