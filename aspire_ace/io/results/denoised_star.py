"""The STAR file of the restored images.

It has no defocus, so nothing corrects their CTF twice. RELION's ``--ctf`` reads that as a defocus
of 0, where the CTF is the amplitude contrast Q, and would divide averages by Q. A phase shift of
acos(Q) makes that CTF 1, but for the term in Cs, which is under 2% to 6.3 Å at 300 kV and 2.7 mm.

The optics table must stay the microscope's, since re-extraction copies it to the raw images. So it
cannot have ``rlnCtfDataAreCtfCorrected``, on which RELION 5 refines without CTF correction. The
phase shift does no such harm: where the defocus is missing, re-extraction takes both from the
micrographs' table.
"""

from pathlib import Path

import numpy as np

from aspire_ace.io.opening.optics import AMPLITUDE_LABELS, CTF_LABELS, PIXEL_LABELS
from aspire_ace.io.opening.particles import Particles
from aspire_ace.io.relion.particle_table import OPTICS_LABELS
from aspire_ace.io.relion.spacing import spaced
from aspire_ace.io.relion.star import Table, distinct_names, quote, unquote, write_blocks
from aspire_ace.io.stacks.writing import names_in_stack
from aspire_ace.io.tables.columns import as_text, distinct_rows
from aspire_ace.io.tables.metadata import SHIFT, Metadata

_GROUP_NAME = "_rlnOpticsGroupName"
# What restoration has applied, and what the new optics table and origins supersede.
_DROPPED_LABELS = (
    *OPTICS_LABELS,
    *CTF_LABELS,
    *PIXEL_LABELS,
    "_rlnNormCorrection",
    _GROUP_NAME,
    "_rlnOriginX",
    "_rlnOriginY",
    "_aceInputScale",
    "_aceOutputScale",
    "_aceInputAlpha",
    SHIFT,
    *AMPLITUDE_LABELS,
)


def stack_names(sizes: int) -> list[str]:
    """The file of restored images for each of the input's sizes."""
    return ["denoised.mrcs"] if sizes == 1 else [f"denoised_{i + 1}.mrcs" for i in range(sizes)]


def restored_origins(particles: Particles, shifts: np.ndarray, *, centred: bool) -> np.ndarray:
    """``(n, 2)`` as (x, y) in Å: what is left to move each restored image by.

    An image left in place keeps the input's origin, or where there are none gets its shift. A
    centred one has 0, unless the input has poses: their angles hold only with their own origins,
    which then stay, less the move that was made.

    :param shifts: ``(n, 2)`` in pixels, what centres each raw image.
    :param centred: Whether the restored images were moved by them.
    """
    given, origins = particles.dataset.shifts, shifts
    has_angles = particles.table.numbers("_rlnAnglePsi") is not None
    if given is not None and given.any() and (has_angles or not centred):
        origins = given
    return (origins - shifts if centred else origins) * particles.ctf.pixel_size[:, None]


def write_denoised_star(
    path: Path, within: Path, particles: Particles, table: Metadata, origins: np.ndarray
) -> None:
    """Describe the restored stacks in RELION 3.1's layout, whatever the input's was.

    :param within: The stacks' folder, as the file is to give it.
    :param table: The particles' table with the estimate's columns.
    :param origins: From :func:`restored_origins`.
    """
    optics, group = _optics_table(particles)
    rows = Table("particles", table.star_columns()).without(_DROPPED_LABELS)
    names = _image_names(within, particles)
    columns = {"_rlnImageName": names, "_rlnOpticsGroup": as_text(group)}
    if rows.get("_rlnImageOriginalName") is None:
        columns["_rlnImageOriginalName"] = rows["_rlnImageName"]
    for axis, values in zip("XY", origins.T, strict=True):
        columns[f"_rlnOrigin{axis}Angst"] = as_text(values)
    columns["_rlnPhaseShift"] = as_text(np.degrees(np.arccos(particles.ctf.amplitude_contrast)))
    rows = rows.updated(columns)
    ours = [label for label in rows.columns if label.startswith(("_ace", "_cryosparcUid"))]
    write_blocks(path, optics, spaced(rows, ours))


def _image_names(within: Path, particles: Particles) -> np.ndarray:
    images = np.empty(len(particles), object)
    for size, name in zip(particles.sizes, stack_names(len(particles.sizes)), strict=True):
        images[size.rows] = names_in_stack(within / name, len(size.rows))
    return quote(images)


def _optics_table(particles: Particles) -> tuple[Table, np.ndarray]:
    """The input's optics groups as they hold for the restored images, and each particle's group.

    Re-extraction finds a group among the micrographs' by its name, and keeps its other columns.
    """
    ctf, table = particles.ctf, particles.table
    boxes, pixel_sizes = particles.stored_grids()
    # RELION refuses an optics table without the voltage and Cs, even when it corrects no CTF.
    settings = {
        "_rlnImagePixelSize": pixel_sizes,
        "_rlnVoltage": ctf.voltage,
        "_rlnSphericalAberration": ctf.spherical_aberration,
        "_rlnAmplitudeContrast": ctf.amplitude_contrast,
        "_rlnImageSize": boxes,
    }
    first, group = distinct_rows(len(ctf), table.numbers("_rlnOpticsGroup"), *settings.values())
    inherited = Table("optics", table.optics_columns()).take(first)
    # Without gaps, as RELION would renumber them.
    numbers = np.arange(1, len(first) + 1)
    columns = {
        "_rlnOpticsGroup": numbers,
        **{label: values[first] for label, values in settings.items()},
        "_rlnImageDimensionality": np.full_like(numbers, 2),
        "_aspireNoCTF": np.ones_like(numbers),
    }
    cells = {label: as_text(values) for label, values in columns.items()}
    cells[_GROUP_NAME] = np.char.add(b"opticsGroup", as_text(numbers))
    if (listed := inherited.get(_GROUP_NAME)) is not None:
        cells[_GROUP_NAME] = distinct_names(unquote(listed))
    elif (own := table.text(_GROUP_NAME)) is not None:
        cells[_GROUP_NAME] = distinct_names(own[first])
    return inherited.without(_DROPPED_LABELS).updated(cells), group + 1
