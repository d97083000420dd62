"""What a microscopist would know of a simulation, under RELION's labels."""

from __future__ import annotations

import numpy as np

from aspire_ace.core.ctf import Ctf
from aspire_ace.study.conditions import Layout


def optics_columns(ctf: Ctf) -> dict[str, np.ndarray]:
    """What all picks share, as columns ``(n,)`` under RELION's labels."""
    return {
        "_rlnVoltage": ctf.voltage.copy(),
        "_rlnSphericalAberration": ctf.spherical_aberration.copy(),
        "_rlnAmplitudeContrast": ctf.amplitude_contrast.copy(),
        "_rlnImagePixelSize": ctf.pixel_size.copy(),
    }


def particle_columns(ctf: Ctf, layout: Layout | None) -> dict[str, np.ndarray]:
    """Each pick's defocus, and its place if simulated, as columns under RELION's labels."""
    columns = {
        "_rlnDefocusU": ctf.defocus_u.copy(),
        "_rlnDefocusV": ctf.defocus_v.copy(),
        "_rlnDefocusAngle": np.degrees(ctf.defocus_angle),
    }
    if layout:
        names = [f"Micrographs/micrograph_{code + 1:04}.mrc" for code in layout.micrographs]
        columns["_rlnMicrographName"] = np.array(names)
        columns["_rlnCoordinateX"], columns["_rlnCoordinateY"] = layout.coordinates.T.copy()
    return columns
