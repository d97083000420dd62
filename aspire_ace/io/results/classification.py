"""The classes of a run, in the files that a 2-D classification job of RELION leaves.

RELION never mirrors a particle to fit a class. So each of our K classes becomes two: its number k
for the members that show it as it is, and K + k for those that show its mirror image.
"""

import os
from pathlib import Path

import numpy as np

from aspire_ace.core.contrasts import Contrasts
from aspire_ace.io.folder import CLASSES, CLASSES_DATA, CLASSES_MODEL, MIRRORED, OPTIMISER
from aspire_ace.io.opening.optics import usable_pixel_sizes
from aspire_ace.io.opening.particles import Particles
from aspire_ace.io.relion.star import Table, heading, quote
from aspire_ace.io.results.class_table import choosable, class_images
from aspire_ace.io.results.tables import write_particles
from aspire_ace.io.stacks.writing import names_in_stack, write_stack
from aspire_ace.io.tables.columns import as_text, distinct_rows
from aspire_ace.io.tables.metadata import Metadata

#: What :func:`write_classification` writes. RELION finds the data by the names of the last two.
CLASSIFICATION = (MIRRORED, CLASSES_DATA, CLASSES_MODEL, OPTIMISER)

_NO_RESOLUTION = 999.0  # RELION's own value for an empty class.


def write_classification(
    folder: Path, within: Path, particles: Particles, table: Metadata, estimate: Contrasts
) -> None:
    """Write the picks that a choice of classes can keep, of which there must be some.

    :param within: The folder of the results, as RELION is to find it from its project folder.
    :param table: The particles' table with the estimate's columns.
    """
    found, listed = estimate.diagnostics, choosable(estimate)
    count, images = len(found.classes), class_images(found)
    # An even box has its centre half a pixel beyond its middle.
    mirrored = np.roll(images[:, ::-1], 1 - images.shape[1] % 2, axis=1)
    write_stack(folder / MIRRORED, mirrored, found.pixel_size)

    numbers = estimate.class_numbers + count * estimate._mirrored
    # A scale group is the listed picks of one micrograph and optics group.
    dataset = particles.dataset
    groups = distinct_rows(len(table), ~listed, dataset.micrographs, dataset.optics_groups)[1] + 1
    columns = {"_rlnClassNumber": numbers, "_rlnGroupNumber": groups}
    posed = _posed(particles, table, estimate)
    write_particles(folder / CLASSES_DATA, posed.updated(columns), listed)

    references = names_in_stack(within / CLASSES, count) + names_in_stack(within / MIRRORED, count)
    members = np.bincount(numbers[listed], minlength=2 * count + 1)[1:]
    resolutions = np.nan_to_num(found.class_resolutions, nan=_NO_RESOLUTION)
    group_sizes = np.bincount(groups[listed])[1:]
    group_numbers = np.arange(1, len(group_sizes) + 1)
    group_scales = np.bincount(groups[listed], estimate.contrast[listed])[1:] / group_sizes
    general = {
        "_rlnReferenceDimensionality": 2,
        "_rlnDataDimensionality": 2,
        "_rlnOriginalImageSize": images.shape[1],
        "_rlnCurrentResolution": found.resolution,
        "_rlnPixelSize": found.pixel_size,
        "_rlnNrClasses": 2 * count,
        "_rlnNrGroups": len(group_sizes),
    }
    loops = {
        "model_classes": {
            "_rlnReferenceImage": np.array(references),
            "_rlnClassDistribution": members / members.sum(),
            "_rlnEstimatedResolution": np.tile(resolutions, 2),
        },
        # Subset selection regroups the particles by this table.
        "model_groups": {
            "_rlnGroupNumber": group_numbers,
            "_rlnGroupName": np.char.add(b"group_", as_text(group_numbers)),
            "_rlnGroupNrParticles": group_sizes,
            "_rlnGroupScaleCorrection": group_scales,
        },
    }
    with (folder / CLASSES_MODEL).open("wb") as file:
        file.write(_pairs("model_general", general))
        for block, loop in loops.items():
            file.write(heading(block))
            Table(block, {label: _cells(v) for label, v in loop.items()}).write(file)

    # RELION 4 and 5 offer a classification to the next job by this file.
    optimiser = {
        "_rlnOutputRootName": _path(within / "classes"),
        "_rlnModelStarFile": _path(within / CLASSES_MODEL),
        "_rlnExperimentalDataStarFile": _path(within / CLASSES_DATA),
        "_rlnParticleDiameter": found.diameter,
    }
    (folder / OPTIMISER).write_bytes(_pairs("optimiser_general", optimiser))


def _posed(particles: Particles, table: Metadata, estimate: Contrasts) -> Metadata:
    """With the origins and angles by which RELION moves and turns each pick onto its class."""
    zeros = np.zeros(len(particles))
    psi = (180 - np.degrees(estimate._angles, dtype=float)) % 360 - 180
    angles = {"_rlnAngleRot": zeros, "_rlnAngleTilt": zeros, "_rlnAnglePsi": psi}
    return table.updated(angles).with_origins(*origins_of(particles, estimate.shifts))


def origins_of(particles: Particles, shifts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Shifts ``(n, 2)`` on the common grid, as the arguments of ``Metadata.with_origins``."""
    own = particles.stored_grids()[1]
    # RELION turns origins into pixels by the file's pixel size, even where the user corrected it.
    stated = usable_pixel_sizes(particles.table)
    return shifts * (particles.ctf.pixel_size / own)[:, None], own if stated is None else stated


def _path(path: Path) -> bytes:
    return os.fsencode(path.as_posix())


def _cells(values: np.ndarray) -> np.ndarray:
    return quote(values) if values.dtype.kind == "S" else as_text(values)


def _pairs(block: str, values: dict[str, object]) -> bytes:
    lines = (b"%b %b\n" % (k.encode(), _cells(np.array([v]))[0]) for k, v in values.items())
    return heading(block) + b"".join(lines) + b"\n"
