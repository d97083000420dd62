"""The picks that ``aspire-ace demo`` runs on."""

from dataclasses import replace

import numpy as np

from aspire_ace.study.imaging import without_ramp
from aspire_ace.study.junk import junk_images
from aspire_ace.study.presets import simulate_realistic
from aspire_ace.study.simulation import Simulated

_PICKS = 2000
_JUNK = {"empty": 80, "ice": 80, "carbon": 60, "aggregate": 40}
_BACKGROUND_RADIUS = 0.375


def simulate_demo() -> Simulated:
    """2,000 picks on 12 micrographs of uneven ice, with some junk of each kind."""
    simulated = simulate_realistic(
        "ring",
        n=_PICKS,
        snr=0.15,
        spread=0.2,
        empty=sum(_JUNK.values()) / _PICKS,
        streaks=0.03,
        shift_std=1.5,
        micrographs=12,
        between=0.4,
        smooth=0.3,
        defocus=(9_000, 22_000),
        background_radius=_BACKGROUND_RADIUS,
    )
    rng, kinds = np.random.default_rng(0), simulated.kinds.astype(object)
    kinds[kinds == "empty"] = rng.permutation(np.repeat(list(_JUNK), list(_JUNK.values())))
    images, views = simulated.images, simulated.clean(slice(200))
    for kind in ("ice", "carbon", "aggregate"):
        rows = np.flatnonzero(kinds == kind)
        picks = images[rows] + junk_images(kind, views, simulated.ctf.take(rows), rng)
        # Extraction normalises each box with its junk in it.
        picks, deviation = without_ramp(picks, _BACKGROUND_RADIUS)
        images[rows] = picks / deviation[:, None, None]
    return replace(simulated, kinds=kinds.astype(str))
