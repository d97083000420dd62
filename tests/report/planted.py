"""Results built by hand, so that the report is tested against values that are known."""

from dataclasses import replace

import numpy as np

from aspire_ace.core.ctf import Ctf
from aspire_ace.core.dataset import ArrayReader, Dataset
from aspire_ace.report.page import Provenance, render_report
from aspire_ace.result import ContrastEstimate, Diagnostics

COMMAND = ["aspire-ace", "estimate", "particles.star", "-o", "out"]


def blob(box):
    y, x = (np.indices((box, box)) - box // 2) / box
    return np.exp(-(x**2 + y**2) / 0.03)


def estimate_of(contrast, flags=None, *, std=0.05, variance=0.04, warnings=(), **diagnostics):
    contrast = np.asarray(contrast)
    frequencies = np.linspace(0, 0.25, 17)
    model = Diagnostics(
        pixel_size=2.0,
        resolution=10.0,
        high_pass=50.0,
        diameter=40.0,
        offset_spread=3.0,
        fitted_on=len(contrast),
        mean_image=blob(16),
        eigenimages=np.array(np.gradient(blob(16))),
        eigenvalues=np.array([0.25, 0.125]),
        frequencies=frequencies,
        noise_power=np.ones(17),
        particle_power=1 + 5 * np.exp(-30 * frequencies),
    )
    return ContrastEstimate(
        contrast=contrast,
        std=np.full(len(contrast), std),
        variance=variance,
        flags=np.array(["ok"] * len(contrast) if flags is None else flags),
        method="posterior",
        warnings=warnings,
        diagnostics=replace(model, **diagnostics),
        _quantiles=None,
    )


def with_classes(estimate, numbers, images, junk=()):
    """Give each pick its class number. The ok picks of the classes ``junk`` become outliers."""
    numbers, count = np.asarray(numbers), len(images)
    dropped = np.isin(numbers, junk) & (estimate.flags == "ok")
    flags = np.where(dropped, "outlier", estimate.flags)
    is_junk = np.isin(np.arange(1, count + 1), junk)
    found = replace(
        estimate.diagnostics,
        classes=np.asarray(images, np.float32),
        class_sizes=np.bincount(numbers[flags == "ok"], minlength=count + 1)[1:],
        class_resolutions=10.0 + np.arange(count),
        class_scores=np.where(is_junk, 0.25, 0.75),
        class_is_junk=is_junk,
        class_molecules=np.where(is_junk, 0, 1),
        class_views=np.where(is_junk, 0, 1),
    )
    reasons = np.where(dropped, "class", estimate.reasons)
    return replace(estimate, flags=flags, reasons=reasons, class_numbers=numbers, diagnostics=found)


def dataset_of(images, **metadata):
    reader = ArrayReader(images) if isinstance(images, np.ndarray) else images
    ctf = Ctf.of(
        pixel_size=2, defocus_u=1e4, voltage=300, spherical_aberration=2.7, amplitude_contrast=0.1
    )
    ctf = ctf.take(np.zeros(len(reader), int))
    return Dataset(reader, ctf, reader.take(np.array([0])).read().shape[-1], 2.0, **metadata)


def project(count=300, micrographs=12, box=16):
    """An estimate and its data set. Contrasts have two decimals, so that limits fall on them."""
    rng = np.random.default_rng(0)
    codes = rng.permutation(count) % micrographs
    contrast = np.round(rng.uniform(0.8, 1.2, micrographs)[codes] + rng.normal(0, 0.1, count), 2)
    flags = rng.choice(["ok", "empty", "outlier", "invalid"], count, p=[0.85, 0.07, 0.05, 0.03])
    contrast[flags == "empty"] /= 10
    contrast[flags == "invalid"] = 1
    images = ArrayReader(rng.normal(blob(box), 0.3, (64, box, box)), np.arange(count) % 64)
    dataset = dataset_of(
        images,
        micrographs=codes,
        defocus=rng.uniform(5e3, 3e4, micrographs)[codes],
        coordinates=rng.uniform(0, [5760, 4092], (count, 2)),
    )
    return estimate_of(contrast, flags), dataset


def classified(count=300, micrographs=12, box=16, classes=8):
    """A project whose picks have classes, of which 3 and 7 are junk. The last has no members."""
    estimate, dataset = project(count, micrographs, box)
    numbers = np.random.default_rng(1).integers(1, classes, count)
    numbers[np.isin(estimate.flags, ["empty", "invalid"])] = 0
    reasons = np.where(estimate.flags == "outlier", "misfit", estimate.reasons)
    images = [np.roll(blob(16), k % 5 - 2, k % 2) for k in range(classes)]
    return with_classes(replace(estimate, reasons=reasons), numbers, images, junk=[3, 7]), dataset


def page_of(
    estimate,
    dataset,
    names=None,
    *,
    command=COMMAND,
    image_name="1@a.mrcs",
    title="in.star",
    **options,
):
    return render_report(
        estimate,
        dataset=dataset,
        restore=lambda rows: np.array([blob(dataset.box)] * len(rows)),
        polarity=1,
        image_names=np.broadcast_to(image_name, len(dataset)),
        micrograph_names=names,
        provenance=Provenance(command, options, {"numpy": "2"}, title=title, folder=title),
    )
