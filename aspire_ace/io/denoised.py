"""Writing restored images as a stack, with a STAR file that asks for no second CTF correction."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path

import mrcfile
import numpy as np

from aspire_ace.io.columns import Column, chunk_slices, text_column
from aspire_ace.io.metadata import Metadata
from aspire_ace.io.particles import Particles
from aspire_ace.io.relion import OPTICS_LABELS
from aspire_ace.io.star import Table

# What restoration has applied, and what the new optics table and origins supersede.
_SPENT_LABELS = (
    *OPTICS_LABELS,
    "_rlnDefocusU",
    "_rlnDefocusV",
    "_rlnDefocusAngle",
    "_rlnPhaseShift",
    "_rlnCtfBfactor",
    "_rlnCtfScalefactor",
    "_rlnCtfDataArePhaseFlipped",
    "_rlnCtfDataAreCtfCorrected",
    "_rlnNormCorrection",
    "_rlnMagnification",
    "_rlnDetectorPixelSize",
    "_rlnPixelSize",
    "_rlnOpticsGroupName",
    "_rlnOriginX",
    "_rlnOriginY",
    "_aceInputScale",
    "_aceOutputScale",
    "_aceInputAlpha",
    "_aspireAmplitude",
    "_rlnAmplitude",
)


def write_stack(
    path: Path,
    batches: Iterable[tuple[np.ndarray, np.ndarray]],
    *,
    count: int,
    box: int,
    pixel_size: float,
) -> None:
    """Stream ``(rows, images)``, in any order, into a float32 stack of ``count`` images."""
    with mrcfile.new_mmap(path, (count, box, box), mrc_mode=2) as stack:
        stack.set_image_stack()
        stack.voxel_size = pixel_size
        start = stack.header.nbytes
    low, high, total, squares = np.inf, -np.inf, 0.0, 0.0
    # Plain writes, because a full disk under a mapped file is a bus error and no exception.
    with path.open("r+b") as file:
        for rows, batch in batches:
            images = np.ascontiguousarray(batch, np.float32)
            breaks = np.flatnonzero(np.diff(rows) != 1) + 1
            for begin, end in pairwise([0, *breaks.tolist(), len(rows)]):
                file.seek(start + int(rows[begin]) * images[0].nbytes)
                file.write(images[begin:end].data)
            low, high = min(low, images.min()), max(high, images.max())
            total += images.sum(dtype=float)
            squares += np.einsum("ijk,ijk->", images, images, dtype=float)
    mean = total / (count * box**2)
    with mrcfile.mmap(path, "r+") as stack:
        header = stack.header
        header.dmin, header.dmax, header.dmean = low, high, mean
        header.rms = np.sqrt(max(squares / (count * box**2) - mean**2, 0))


def write_denoised_star(path: Path, stack_name: str, particles: Particles, table: Metadata) -> None:
    """Describe the restored stack in RELION 3.1's layout, whatever the input's was.

    :param table: The particles' table with the estimate's columns.
    """
    optics, group = _optics_table(particles)
    spent = {label.lower() for label in _SPENT_LABELS}
    kept = {label: c for label, c in table.star_columns().items() if label.lower() not in spent}
    rows = Table("particles", kept)
    numbers, pattern = range(1, len(table) + 1), b"%06d@" + stack_name.encode()
    names = (np.array([pattern % n for n in numbers[part]]) for part in chunk_slices(len(table)))
    columns = {"_rlnImageName": Column(names), "_rlnOpticsGroup": text_column(group)}
    original = rows.get("_rlnImageOriginalName") or rows.get("_rlnImageName")
    if original is not None:
        columns["_rlnImageOriginalName"] = original
    if particles.dataset.shifts is not None:
        x, y = particles.dataset.shifts.T * particles.ctf.pixel_size
        columns |= {"_rlnOriginXAngst": text_column(x), "_rlnOriginYAngst": text_column(y)}
    with path.open("wb") as file:
        for block in (optics, rows.updated(columns)):
            file.write(f"\n# version 30001\n\ndata_{block.block}\n\n".encode())
            block.write(file)


def _optics_table(particles: Particles) -> tuple[Table, np.ndarray]:
    """A row for each distinct microscope setting, and each particle's group number."""
    ctf = particles.ctf
    # RELION refuses an optics table without the voltage and Cs, even when it corrects no CTF.
    settings = {
        "_rlnImagePixelSize": ctf.pixel_size,
        "_rlnVoltage": ctf.voltage,
        "_rlnSphericalAberration": ctf.spherical_aberration,
        "_rlnAmplitudeContrast": ctf.amplitude_contrast,
    }
    first, group = np.zeros(1, int), np.zeros(len(ctf), np.int64)
    for values in (particles.table.numbers("_rlnOpticsGroup"), *settings.values()):
        if values is not None and np.ptp(values):
            key = group * len(ctf) + np.unique(values, return_inverse=True)[1]
            _, first, group = np.unique(key, return_index=True, return_inverse=True)
    numbers = np.arange(1, len(first) + 1)
    columns = {
        "_rlnOpticsGroup": numbers,
        "_rlnOpticsGroupName": np.array([f"opticsGroup{number}" for number in numbers]),
        **{label: values[first] for label, values in settings.items()},
        "_rlnImageSize": np.full_like(numbers, particles.dataset.box),
        "_rlnImageDimensionality": np.full_like(numbers, 2),
        "_rlnCtfDataAreCtfCorrected": np.ones_like(numbers),
        "_aspireNoCTF": np.ones_like(numbers),
    }
    return Table(
        "optics", {label: text_column(values) for label, values in columns.items()}
    ), group + 1
