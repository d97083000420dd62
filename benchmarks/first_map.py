"""First maps of real picks, maps that must not be trusted, and what sorting gains in 3-D.

    python benchmarks/first_map.py [SECTION ...]

The score is that of ``study.agreement``. The sections gain and against_relion need RELION on the
PATH. The last takes a quarter of an hour, and runs only if named.
"""

import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from functools import cache
from pathlib import Path

import mrcfile
import numpy as np
import starfile
from common import MAPS, SEED, main, row, run, simulate_hard, volume
from measures import rings_of
from real_sets import data_folder, for_relion, real_set
from speed import cpu_seconds

from aspire_ace import InputError, study
from aspire_ace.core.dataset import ArrayReader
from aspire_ace.engine.mapping import make_map
from aspire_ace.study import imaging
from aspire_ace.study.agreement import agreement
from aspire_ace.study.hard import Case, simulate_case
from aspire_ace.study.views import project_at, uniform_angles

COLUMNS = ("resolution", "trusted", "symmetry found", "coverage")

# A quarter of the steps that RELION 3.1 suggests for an initial model, with its other defaults.
INITIAL_MODEL = (
    "--denovo_3dref --sgd --sgd_ini_iter 12 --sgd_inbetween_iter 50 --sgd_fin_iter 12 "
    "--sgd_write_iter 100 --sgd_ini_resol 35 --sgd_fin_resol 15 --sgd_ini_subset 100 "
    "--sgd_fin_subset 500 --ctf --K 1 --sym C1 --flatten_solvent --zero_mask --pad 1 "
    "--particle_diameter 200 --oversampling 1 --healpix_order 1 --offset_range 6 --offset_step 4"
)


def figures(found):
    return found.resolution or "none", found.trusted, found.symmetry_found, found.coverage


@cache
def references(name):
    if name == "trpv1":
        return study.project(mrcfile.read(data_folder() / "maps/trpv1_3j5p.mrc"), 100).images
    real = real_set(name)
    centred = imaging.filtered(real.projections, imaging.shift_gain(real.offsets, real.dataset.box))
    return np.random.default_rng(SEED).permutation(centred)[:100]


def real_picks():
    row("set", "seed", "score", *COLUMNS, "CPU time over the fit's")
    for name in ("betagal", "proteasome", "apoferritin", "trpv1"):
        for seed in (11, 12, 13):
            start = time.process_time()
            fitted = run(real_set(name).dataset, seed=seed)
            middle = time.process_time()
            found = make_map(fitted)
            share = (time.process_time() - middle) / (middle - start)
            row(name, seed, agreement(found.density, references(name)), *figures(found), share)


def with_random_phases(dataset, resolution):
    """The picks with nothing real finer than this, in Å."""
    images = dataset.images.read()
    random = np.fft.rfft2(np.random.default_rng(SEED).standard_normal(images.shape))
    is_fine = rings_of(dataset.box) > dataset.box * dataset.pixel_size / resolution
    spectra = np.fft.rfft2(images) * np.where(is_fine, random / np.abs(random), 1)
    return replace(dataset, images=ArrayReader(np.fft.irfft2(spectra).astype(np.float32)))


def random_phases():
    row("set", "random beyond", "best class claims", *COLUMNS)
    for name, resolution in (("betagal", 25), ("trpv1", 25), ("trpv1", 22)):
        fitted = run(with_random_phases(real_set(name).dataset, resolution))
        best = np.nanmin(fitted.estimate.diagnostics.class_resolutions)
        row(name, resolution, best, *figures(make_map(fitted)))


def no_particles():
    row("picks", *COLUMNS)
    for name, case in {
        "only ice": Case({"ice": 1.0}),
        "only noise": Case({"empty": 1.0}),
        "noise picked with templates": Case({"noise": 1.0}),
    }.items():
        picks = simulate_case(case, volume(MAPS[0]), n=2000, seed=SEED)
        try:
            row(name, *figures(make_map(run(picks.dataset))))
        except InputError as error:
            row(name, error)


def views():
    angles = uniform_angles(2000, SEED)
    angles[60:, 1] = np.abs(np.random.default_rng(SEED).normal(0, np.radians(5), 1940))
    row("views", *COLUMNS)
    for name, picks in {
        "uniform": simulate_hard("mixed junk", n=2000),
        "97% in one": study.simulate(project_at(volume(MAPS[0]), angles), 2000, 0.05, seed=SEED),
    }.items():
        row(name, *figures(make_map(run(picks.dataset))))


def gain():
    """The mean correlation of RELION's half maps at our poses, from ring 5 to 0.8 of Nyquist."""
    row("set", "all picks", "kept.star", "with contrasts")
    for name in ("betagal", "proteasome", "apoferritin", "trpv1"):
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            star = for_relion(name, folder)
            ours = [sys.executable, "-m", "aspire_ace", "map", star, "-o", "out", "-q"]
            subprocess.run(
                [*ours, "--keep-reasons", "all"], cwd=folder, check=True, stdout=subprocess.DEVNULL
            )
            blocks = starfile.read(folder / "out/posed.star")
            posed = blocks["particles"]
            kept = posed[posed.aceFlag == "ok"]
            tables = posed, kept, kept.assign(rlnCtfScalefactor=kept.aceContrast)
            row(name, *(half_correlation(blocks | {"particles": t}, folder) for t in tables))


def half_correlation(blocks, folder):
    starfile.write(blocks, folder / "chosen.star")
    halves = []
    for half in "12":
        words = f"relion_reconstruct --i chosen.star --o half.mrc --ctf --subset {half}".split()
        subprocess.run(words, cwd=folder, check=True, capture_output=True)
        halves.append(np.fft.rfftn(mrcfile.read(folder / "half.mrc")).ravel())
    box = len(mrcfile.read(folder / "half.mrc"))
    shells = np.rint(np.hypot(np.fft.fftfreq(box, 1 / box)[:, None, None], rings_of(box)))
    shared, *own = (
        np.bincount(shells.astype(int).ravel(), (halves[i] * halves[j].conj()).real)
        for i, j in ((0, 1), (0, 0), (1, 1))
    )
    return np.mean((shared / np.sqrt(own[0] * own[1] + 1e-30))[5 : int(0.4 * box)])


def against_relion():
    row("program", "CPU seconds", "score")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        star = for_relion("betagal", folder)
        seconds = cpu_seconds(
            [sys.executable, "-m", "aspire_ace", "map", star, "-o", "out"], folder
        )
        row(
            "aspire-ace map",
            seconds,
            agreement(mrcfile.read(folder / "out/map.mrc"), references("betagal")),
        )
        # RELION is given the picks that we kept, which only helps it.
        words = ["relion_refine", "--i", "out/kept.star", "--o", "./run", *INITIAL_MODEL.split()]
        seconds = cpu_seconds(words, folder)
        theirs = mrcfile.read(max(folder.glob("run_it*_class001.mrc")))
        row("RELION's initial model", seconds, agreement(theirs, references("betagal")))


if __name__ == "__main__":
    main(__doc__, real_picks, random_phases, no_particles, views, gain, slow=[against_relion])
