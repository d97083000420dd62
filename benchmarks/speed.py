"""Speed and memory, as ratios within one run. Every job is a fresh process, so set-up counts.

    python benchmarks/speed.py [SECTION ...]

It writes up to 6 GB of simulated stacks to a temporary folder, and wants a quiet machine. The
section against_relion takes an hour, and runs only if named.
"""

import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np

SIDE = 320  # Å across the box, whatever its pixels.
CLASS_2D = (
    "--iter 25 --K 32 --particle_diameter 200 --ctf --norm --scale --zero_mask --flatten_solvent "
    "--tau2_fudge 2 --oversampling 1 --psi_step 12 --offset_range 6 --offset_step 2 --maxsig 40"
)


def job(name, path, method, cores=None):
    """Runs in a process of its own. Returns the seconds that the work took, imports aside."""
    if cores:
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    if name == "floor":
        import mrcfile
        import scipy.fft

        start = time.perf_counter()
        for stack in sorted(Path(path).parent.glob("Extract/*.mrcs")):
            with mrcfile.mmap(stack) as mrc:
                for first in range(0, len(mrc.data), 100):
                    scipy.fft.rfft2(np.array(mrc.data[first : first + 100]), workers=2)
    elif name == "estimate":
        from aspire_ace import estimate_contrast

        start = time.perf_counter()
        estimate_contrast(path, method)
    else:
        from aspire_ace import TwoStageCWF, open_particles

        # isort: split
        from aspire.denoising import DenoiserCov2D

        src = open_particles(path).cache()
        start = time.perf_counter()
        if method == "aspire, whitened":
            src = src.whiten()
        denoiser = DenoiserCov2D(src) if "aspire" in method else TwoStageCWF(src, method=method)
        for first in range(0, src.n, 512):
            denoiser.denoise[first : first + 512]
    return time.perf_counter() - start


def timed(name, path, method, cores=None):
    command = [sys.executable, __file__, "--job", json.dumps([name, str(path), method, cores])]
    return float(subprocess.run(command, check=True, capture_output=True).stdout.split()[-1])


def medians(*jobs):
    """Of three runs of each job, taken in turns so that a slow spell of the machine hits all."""
    return np.median([[timed(*each) for each in jobs] for _ in range(3)], axis=0)


def command(*words):
    """Seconds and peak resident GB of one ``aspire-ace`` command."""
    # A small parent, as a child starts out with its parent's peak.
    watcher = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    full = [sys.executable, "-S", "-c", watcher, sys.executable, "-m", "aspire_ace", *words]
    start = time.perf_counter()
    output = subprocess.run(list(map(str, full)), check=True, capture_output=True).stdout
    return time.perf_counter() - start, int(output.split()[-1]) * 1024 / 1e9


def project(folder, n, box, snr, ctfs=10, shift_std=0.0):
    from common import views

    from aspire_ace import study

    microscope = study.Microscope(pixel_size=SIDE / box, ctfs=ctfs)
    repeated = views("ribosome70s", 10_000)[np.arange(n) % 10_000]
    simulated = study.simulate(
        repeated, n, snr, box=box, microscope=microscope, shift_std=shift_std
    )
    star = study.write_project(simulated, folder)
    os.sync()  # Or the disk's catching up is timed too.
    return star


def show(work, seconds, ratio=""):
    print(f"{work:<58}{seconds:8.2f} s   {ratio}", flush=True)


def against_aspire(folder):
    star = project(folder / "ten", 3000, 128, 0.1)
    each = project(folder / "each", 3000, 128, 0.1, ctfs=None)
    jobs = [("denoise", star, method) for method in ("aspire", "gs", "posterior")]
    theirs, gs, ours, with_each = medians(*jobs, ("denoise", each, "posterior"))
    show("fit and denoise 3,000 of 128 px, 10 CTFs: DenoiserCov2D", theirs)
    for method, seconds in (("gs", gs), ("posterior", ours)):
        show(f"  {method}", seconds, f"{theirs / seconds:.1f} times as fast")
    show("  posterior, one defocus a particle", with_each, f"{with_each / ours:.2f} times as long")


def two_cores(folder):
    star = project(folder, 3000, 128, 0.1)
    one, two = medians(*(("denoise", star, "posterior", cores) for cores in (1, 2)))
    show("fit and denoise 3,000 of 128 px: one core", one)
    show("  two cores", two, f"{one / two:.2f} times as fast")
    serial = max(2 * two / one - 1, 0)  # By Amdahl's law.
    for cores in (16, 64):
        show(
            f"  {cores} cores, if {serial:.0%} stays serial", one * (serial + (1 - serial) / cores)
        )


def against_the_floor(folder):
    star = project(folder, 20_000, 256, 0.02)
    floor = timed("floor", star, "")
    show("read 20,000 of 256 px, one rfft2 each on two threads", floor)
    for method in ("gs", "posterior"):
        ours = timed("estimate", star, method)
        show(f"  {method}", ours, f"{ours / floor:.1f} times as long")


def real_picks(folder):
    from real_sets import data_folder

    star = data_folder() / "proteasome" / "particles.star"
    theirs, ours = medians(("denoise", star, "aspire, whitened"), ("denoise", star, "posterior"))
    show("denoise the proteasome: DenoiserCov2D after whiten", theirs)
    show("  posterior", ours, f"{ours / theirs:.2f} times as long")


def cpu_spent():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def cpu_seconds(words, folder):
    start = cpu_spent()
    subprocess.run(list(map(str, words)), check=True, capture_output=True, cwd=folder)
    return cpu_spent() - start


def against_relion(folder):
    from real_sets import for_relion

    star = for_relion("betagal", folder)
    theirs = cpu_seconds(["relion_refine", "--i", star, "--o", "./run", *CLASS_2D.split()], folder)
    show("CPU time on betagal: RELION's Class2D", theirs)
    ours = cpu_seconds([sys.executable, "-m", "aspire_ace", "map", star, "-o", "out"], folder)
    show("  aspire-ace map", ours, f"{theirs / ours:.0f} times less")


def first_maps(folder):
    from real_sets import data_folder

    for name in ("betagal", "proteasome", "apoferritin", "trpv1"):
        star, start = data_folder() / name / "particles.star", cpu_spent()
        seconds, gb = command("map", star, "-o", folder / name)
        show(f"map {name}", seconds, f"{gb:.2f} GB, {cpu_spent() - start:.0f} s of CPU time")
    stars = [project(folder / str(n), n, 64, 0.1) for n in (5_000, 50_000)]
    (few, few_gb), (many, gb) = (command("map", star, "-o", star.parent / "out") for star in stars)
    show("map 5,000 of 64 px", few, f"{few_gb:.2f} GB")
    show("  50,000", many, f"{many / few:.1f} times as long, {gb:.2f} GB")


def kernel(folder):
    """The scoring kernel's rate, against one matrix product with as many operations."""
    from threadpoolctl import threadpool_limits

    from aspire_ace.core.alignment.search import COARSE
    from aspire_ace.core.alignment.subspace import Subspace
    from aspire_ace.core.alignment.templates import Templates
    from aspire_ace.core.alignment.weighted import WeightedSpectra
    from aspire_ace.core.basis.fourier import fourier_band

    space = Subspace.of_disk(fourier_band(64, 20), 0.4, COARSE, 0).leading(*COARSE[1:])
    (orders, rank), n, sites, count = (space.orders, space.rank), 256, 20, 128
    draw = np.random.default_rng(0).standard_normal
    coefs, x = (draw((orders, k, 2 * rank), "f4").view("c8") for k in (count, n * sites))
    templates = Templates(space, coefs, np.full(count, 1 / count))
    images = WeightedSpectra(np.empty((n, 0)), np.ones((n, 200), "f4"), np.zeros(n))
    terms = 2 * orders * (2 * rank + orders + 1)
    a, b = draw((n * sites, terms), "f4"), draw((terms, 2 * count), "f4")
    with threadpool_limits(1):
        works = (lambda: a @ b), (lambda: templates.site_scores(x, images))
        plain, ours = (min(timeit.repeat(work, number=10, repeat=5)) for work in works)
    show("a plain matrix product, ten times", plain)
    show("  the kernel", ours, f"{plain / ours:.2f} of its rate")


def off_centre(folder):
    stars = [project(folder / str(px), 3000, 128, 0.1, shift_std=px) for px in (0.0, 4.0)]
    centred, moved = (timed("estimate", star, "posterior") for star in stars)
    show("contrasts of 3,000 of 128 px: posterior", centred)
    show("  off centre by 10 Å", moved, f"{moved / centred:.1f} times as long")


def scaling(folder):
    stars = [project(folder / str(n), n, 64, 0.1) for n in (20_000, 200_000)]
    (few, few_gb), (many, many_gb) = (
        command("estimate", star, "-o", star.parent / "out") for star in stars
    )
    show("estimate 20,000 of 64 px", few, f"{few_gb:.2f} GB")
    show("  200,000", many, f"{many / few:.1f} times as long, {many_gb / few_gb:.2f} the memory")


def repeated_betagal(folder, times):
    """A STAR file of β-galactosidase's micrographs, each ``times`` over under other names."""
    import pandas as pd
    import starfile
    from real_sets import data_folder

    source = data_folder().absolute() / "betagal"
    blocks, copies = starfile.read(source / "particles.star"), []
    folder.mkdir()
    for number in range(times):
        # Links would be seen to be the same images, which are counted once.
        for stack in source.glob("Extract/**/*.mrcs"):
            copy = folder / str(number) / stack.relative_to(source)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(stack, copy)
        rows = blocks["particles"].copy()
        rows["rlnImageName"] = rows.rlnImageName.str.replace("@", f"@{number}/")
        rows["rlnMicrographName"] = f"{number}/" + rows.rlnMicrographName
        copies.append(rows)
    starfile.write(blocks | {"particles": pd.concat(copies)}, folder / "particles.star")
    return folder / "particles.star", times * len(rows)


def saved_model(folder):
    star, n = repeated_betagal(folder / "1", 1)
    fit = ("estimate", star, "-o", folder / "fit", "--overwrite")
    model = ("--model", folder / "fit" / "model.npz", "-o", folder / "applied", "--overwrite")
    runs = [(command(*fit), command("estimate", star, *model)) for _ in range(3)]
    (fitted, fitted_gb), (applied, gb) = np.median(runs, axis=0)
    show(f"estimate betagal's {n:,} picks", fitted, f"{fitted_gb:.2f} GB")
    show("  with --model", applied, f"{gb:.2f} GB, {fitted / applied:.1f} times as fast")
    for times in (5, 25):
        star, n = repeated_betagal(folder / str(times), times)
        seconds, gb = command("estimate", star, *model)
        show(f"  with --model, {n:,} picks", seconds, f"{gb:.2f} GB")


def large_box(folder):
    seconds, gb = command("denoise", project(folder, 3000, 360, 0.01), "-o", folder / "out")
    show("denoise 3,000 of 360 px", seconds, f"{gb:.2f} GB")


def main():
    parts = against_aspire, two_cores, against_the_floor, real_picks, off_centre
    parts += first_maps, kernel, saved_model, scaling, large_box
    sections = {part.__name__: part for part in (*parts, against_relion)}
    if set(sys.argv[1:]) - set(sections):
        sys.exit(f"{__doc__}\nThe sections are {', '.join(sections)}.")
    for name in sys.argv[1:] or [part.__name__ for part in parts]:
        with tempfile.TemporaryDirectory() as folder:
            sections[name](Path(folder))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--job"]:
        print(job(*json.loads(sys.argv[2])))
    else:
        main()
