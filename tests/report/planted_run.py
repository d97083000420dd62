"""The files of a run on picks whose classes and poses are known, written without a fit."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from particle_files import Project
from report.planted import estimate_of, with_classes

from aspire_ace.command.request import Request
from aspire_ace.command.writing import result_names, write_results
from aspire_ace.io.folder import result_folder
from aspire_ace.io.opening.particles import read_particles

COUNT = 48
# Class 3 is junk, and class 4 has no members. Pick 0 is empty, and pick 1 fits its class badly.
NUMBERS = np.append(0, np.arange(1, COUNT) % 3 + 1)
FLAGS = ["empty", "outlier"] + ["ok"] * (COUNT - 2)
RNG = np.random.default_rng(0)
ANGLES, SHIFTS = RNG.uniform(0, 2 * np.pi, COUNT), RNG.uniform(-3, 3, (COUNT, 2))
MIRRORED = np.arange(COUNT) % 2 == 1


def view(number, box, angle=0.0, mirrored=False, shift=(0, 0)):
    """A class as a pick shows it: three unlike spots, mirrored in y, turned, and off centre."""
    spots = np.array([5 + 1j * number, -3 + 3j, -4j])
    spots = (spots.conj() if mirrored else spots) * np.exp(1j * angle) - complex(*shift)
    y, x = np.indices((box, box)) - box // 2
    return sum(k * np.exp(-(abs(x + 1j * y - spot) ** 2) / 8) for k, spot in enumerate(spots, 1))


def planted_project(folder, box=32):
    poses = zip(NUMBERS, ANGLES, MIRRORED, SHIFTS, strict=True)
    return Project.make(folder, np.array([view(k, box, *pose) for k, *pose in poses], "f4"))


def write_run(
    path, output, flags=FLAGS, numbers=NUMBERS, contrast=(1.0,) * COUNT, reasons=None, **options
):
    """Write the results that a perfect fit of a planted project would give."""
    particles = read_particles(path, pixel_size=options.get("pixel_size"))
    box, pixel_size = particles.dataset.box, particles.dataset.pixel_size
    frequencies = np.arange(17) / (box * pixel_size)
    estimate = estimate_of(contrast, flags, pixel_size=pixel_size, frequencies=frequencies)
    estimate = replace(
        with_classes(
            replace(estimate, reasons=reasons),
            numbers,
            [view(k, box) for k in (1, 2, 3, 4)],
            junk=[3],
        ),
        shifts=SHIFTS,
        _angles=ANGLES,
        _mirrored=MIRRORED,
        _quantiles=lambda levels: np.ones((len(levels), COUNT)),
    )
    estimate.diagnostics.class_resolutions[3] = np.nan
    fit = SimpleNamespace(
        estimate=estimate,
        model=None,
        polarity=1,
        restore=lambda rows, **_: np.ones((len(rows), box, box)),
    )
    request = Request(denoise=False, particles=path, output=Path(output), **options)
    names = result_names(
        particles.table.suffix, micrographs=True, classes=True, model=False, stacks=0
    )
    with result_folder(request.output, names) as folder:
        write_results(folder, request, particles, fit)
        return folder.commit()
