"""The four real data sets with their references, and contrasts planted in their ice."""

import csv
import os
import shutil
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import mrcfile
import numpy as np

from aspire_ace.core.dataset import ArrayReader, Dataset
from aspire_ace.io.opening.particles import read_particles
from aspire_ace.study.imaging import observed

#: The sets that have a reference. The fourth, trpv1, has only RELION's 2-D classification.
SETS = ("betagal", "apoferritin", "proteasome")


def data_folder():
    if "ASPIRE_ACE_DATA" not in os.environ:
        print("Skipped: this needs the real data. Set ASPIRE_ACE_DATA; see docs/install.md.")
        raise SystemExit
    return Path(os.environ["ASPIRE_ACE_DATA"])


@dataclass(frozen=True)
class RealSet:
    """All picks, and for the picks ``rows`` what a 3-D map says of them.

    :param reference: The columns of ``reference.csv``, each ``(rows,)``.
    :param projections: ``(rows, box, box)``, the map's as they lie in the picks, with no CTF.
    :param labels: ``(n,)``, or None.
    :param relion_shifts: ``(n, 2)``, the origins of RELION's Class2D in pixels, or None.
    """

    dataset: Dataset
    rows: np.ndarray
    reference: dict
    projections: np.ndarray | None
    labels: np.ndarray | None
    relion_shifts: np.ndarray | None

    @property
    def offsets(self):
        """``(rows, 2)``, where each particle lies from its box's centre, as (x, y) in pixels."""
        return np.column_stack([self.reference["offset_x"], self.reference["offset_y"]])


def read_table(path, row_of):
    """The rows of the picks that a CSV file lists, and its other columns. None if it is absent."""
    if not path.exists():
        return None
    with path.open(newline="") as file:
        (_, *images), *columns = zip(*csv.reader(file), strict=True)
    rows = np.array([row_of[image] for image in images])
    return rows, {name: np.array(cells) for name, *cells in columns}


@cache
def real_set(name):
    folder = data_folder() / name
    particles = read_particles(folder / "particles.star")
    dataset, row_of = particles.dataset, {im: row for row, im in enumerate(particles.image_names)}
    rows, reference, projections, labels, shifts = np.empty(0, int), {}, None, None, None
    if table := read_table(folder / "reference.csv", row_of):
        rows, reference = table[0], {key: cells.astype(float) for key, cells in table[1].items()}
        projections = mrcfile.read(folder / "reference.mrcs").astype(np.float32)
    if table := read_table(folder / "labels.csv", row_of):
        labels = table[1]["label"][np.argsort(table[0])]
    if table := read_table(folder / "relion.csv", row_of):
        origins = np.column_stack([table[1][f"rlnOrigin{axis}Angst"] for axis in "XY"])
        shifts = origins.astype(float)[np.argsort(table[0])] / dataset.pixel_size
    return RealSet(dataset, rows, reference, projections, labels, shifts)


def for_relion(name, folder):
    """The STAR file of a copy of a set in ``folder``. RELION 3.1 cannot read float16."""
    source = data_folder() / name
    for stack in source.glob("*/**/*.mrcs"):
        copy = folder / stack.relative_to(source)
        copy.parent.mkdir(parents=True, exist_ok=True)
        mrcfile.write(copy, mrcfile.read(stack).astype(np.float32))
    return shutil.copyfile(source / "particles.star", folder / "particles.star")


def plant(real, spread, seed=0, projections=None):
    """The referenced picks, each with its particle swapped for another of known contrast.

    The contrasts vary by 0.05 between micrographs, and by ``spread`` within them.

    :param projections: To plant, in place of the set's own.
    :returns: The data set, and its true contrasts ``(rows,)`` of mean 1.
    """
    rng, n = np.random.default_rng(seed), len(real.rows)
    dataset = real.dataset.take(real.rows)
    # Subtracting the fitted scale alone would also take out the noise along the projection.
    scale = real.reference["scale"] + real.reference["error"] * rng.standard_normal(n)
    ice = dataset.images.read() - scale[:, None, None] * observed(
        real.projections, dataset.transfer
    )
    levels = rng.normal(1, 0.05, dataset.micrographs.max() + 1)
    truth = levels[dataset.micrographs] + spread * rng.standard_normal(n)
    others = (real.projections if projections is None else projections)[rng.permutation(n)]
    images = ice + truth[:, None, None] * observed(others, dataset.transfer)
    return replace(dataset, images=ArrayReader(images.astype(np.float32))), truth / truth.mean()
