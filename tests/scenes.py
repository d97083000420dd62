"""Small simulations that the engine's tests share."""

from dataclasses import replace
from functools import cache

import numpy as np

from aspire_ace import study
from aspire_ace.core.ctf import Ctf
from aspire_ace.core.dataset import ArrayReader, Dataset
from aspire_ace.engine.options import Options
from aspire_ace.engine.run import apply, fit
from aspire_ace.study import imaging
from aspire_ace.study.domains import Domains

MICROSCOPE = study.Microscope(pixel_size=8)


@cache
def views():
    return study.project(study.phantom("lumpy", 32), 1500)


def simulate(n=1000, snr=0.2, **settings):
    settings.setdefault("microscope", MICROSCOPE)
    return study.simulate(views(), n, snr, **settings)


def run(simulated, method="posterior", images=None, **options):
    dataset = simulated.dataset
    if images is not None:
        dataset = replace(dataset, images=ArrayReader(images))
    return fit(dataset, Options(method=method, **options))


@cache
def plain():
    return simulate()


@cache
def plain_fit(method):
    return run(plain(), method)


def error(contrast, truth):
    return np.mean(np.abs(contrast / contrast.mean() * truth.mean() / truth - 1))


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def real_map(shared_data, name):
    return study.load_map(shared_data / "maps" / f"{name}.mrc", 64)


def assert_each_micrograph_is_the_same_alone(dataset, whole):
    for code in np.unique(dataset.micrographs):
        rows = np.flatnonzero(dataset.micrographs == code)
        alone = apply(whole.model, dataset.take(rows), Options()).estimate
        assert rms(alone.contrast - whole.estimate.contrast[rows]) < 0.01
        np.testing.assert_array_equal(alone.flags, whole.estimate.flags[rows])
        assert "another molecule" not in " ".join(alone.warnings)


def said(fitted):
    return " ".join(fitted.estimate.warnings)


def globe(radius, seed=0):
    return Domains.draw("globe", 1, radius, np.random.default_rng(seed))


def imaged(canvases, box, snr, *, like=slice(None), ice=0.0, corners=None, **ctf):
    """Clean canvases through the CTFs of micrographs of 100, in noise, cut out and normalised.

    :param like: The rows that have this SNR.
    :param ice: Its deviation before the CTF, over that of the noise.
    :param corners: ``(picks, 3)``: the canvas of each box, and its least x and y. By default each
        canvas has one, in its middle.
    """
    rng, (n, side, _) = np.random.default_rng(0), canvases.shape
    micrographs, start = np.arange(n) // 100, (side - box) // 2
    ctf = {"defocus_u": rng.uniform(1e4, 2.5e4, n)[micrographs]} | ctf
    ctf = Ctf.of(pixel_size=6, voltage=300, spherical_aberration=2.7, amplitude_contrast=0.1, **ctf)
    fields = imaging.observed(canvases, ctf)
    fields *= np.sqrt(snr / np.mean(fields[like, start:-start, start:-start] ** 2))
    white, structure = rng.standard_normal((2, *fields.shape), np.float32)
    fields += white + ice * imaging.observed(structure, ctf)
    if corners is None:
        corners = np.column_stack([np.arange(n), np.full((n, 2), start)])
    images = np.array([fields[i, y : y + box, x : x + box] for i, x, y in corners])
    images, deviation = imaging.without_ramp(images, 0.4)
    rows = corners[:, 0]
    return Dataset(
        ArrayReader(images / deviation[:, None, None]),
        ctf.take(rows),
        box,
        6.0,
        defocus=ctf.defocus[rows],
        micrographs=micrographs[rows],
        coordinates=corners[:, 1:] + 2.0 * side * np.column_stack(np.divmod(rows % 100, 10)),
    )
