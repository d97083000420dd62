"""A simulation that resembles real, unsorted picks."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from aspire_ace.study.conditions import Microscope, Specimen
from aspire_ace.study.maps import phantom
from aspire_ace.study.simulation import Simulated, simulate
from aspire_ace.study.views import Views

_MICROSCOPE = Microscope(
    pixel_size=3.54,
    voltage=200,
    spherical_aberration=1.4,
    amplitude_contrast=0.1,
    defocus=(8_200, 11_500),
    astigmatism=300,
)
_SPECIMEN = Specimen(
    micrographs=10,
    between=0.3,
    smooth=0.1,
    ice=0.85,
    ice_spread=0.18,
    ice_coupling=-0.7,
    neighbours=2.0,
    streaks=0.08,
    background_radius=0.375,
)


def simulate_realistic(
    volume: str | np.ndarray | Views = "lumpy", n: int = 2400, snr: float = 0.07, **changes: Any
) -> Simulated:
    """Picks like those of RELION's β-galactosidase tutorial, binned to 64 px of 3.54 Å.

    They come from ten micrographs at 200 kV and about 1 µm, with ice, neighbours, offsets of
    3.5 px, streaks and background normalisation. The contrasts spread by about 0.07.

    :param changes: Any other argument of :func:`simulate`, or any field of :class:`Specimen` or
        :class:`Microscope`: ``neighbours=0`` takes that one effect away.
    """

    def changed(settings: Any) -> Any:
        names = [field.name for field in fields(settings) if field.name in changes]
        return replace(settings, **{name: changes.pop(name) for name in names})

    if isinstance(volume, str):
        volume = phantom(volume, changes.get("box") or 64, diameter=0.75)
    defaults = {
        "microscope": changed(_MICROSCOPE),
        "specimen": changed(_SPECIMEN),
        "spread": 0.06,
        "shift_std": 3.5,
    }
    return simulate(volume, n, snr, **(defaults | changes))
