"""Speed and memory, as ratios within one run. Every job is a fresh process, so set-up counts.

    python benchmarks/speed.py [--map MAP.mrc] [SECTION ...]

It writes up to 6 GB of simulated stacks to a temporary folder, and wants a quiet machine.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

SIDE = 320  # Å across the box, whatever its pixels.


def job(name, path, method):
    """Runs in a process of its own. Returns the seconds that the work took, imports aside."""
    from aspire_ace import TwoStageCWF, estimate_contrast, open_particles

    if name == "denoise":
        from aspire.denoising import DenoiserCov2D

        src = open_particles(path).cache()
        start = time.perf_counter()
        denoiser = DenoiserCov2D(src) if method == "aspire" else TwoStageCWF(src, method=method)
        for first in range(0, src.n, 512):
            denoiser.denoise[first : first + 512]
    elif name == "estimate":
        start = time.perf_counter()
        estimate_contrast(path, method)
    else:
        import mrcfile
        import scipy.fft

        start = time.perf_counter()
        for stack in sorted(Path(path).parent.glob("Extract/*.mrcs")):
            with mrcfile.mmap(stack) as mrc:
                for first in range(0, len(mrc.data), 32):
                    scipy.fft.rfft2(np.array(mrc.data[first : first + 32]), workers=int(method))
    return time.perf_counter() - start


def timed(name, path, method):
    command = [sys.executable, __file__, "--job", json.dumps([name, str(path), method])]
    return float(subprocess.run(command, check=True, capture_output=True).stdout.split()[-1])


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


def project(views, folder, n, box, snr, ctfs=10, shift_std=0.0):
    from aspire_ace import study

    microscope = study.Microscope(pixel_size=SIDE / box, ctfs=ctfs)
    repeated = views[np.arange(n) % len(views)]
    simulated = study.simulate(
        repeated, n, snr, box=box, microscope=microscope, shift_std=shift_std
    )
    star = study.write_project(simulated, folder)
    os.sync()  # Or the disk's catching up is timed too.
    return star


def show(work, seconds, ratio=""):
    print(f"{work:<58}{seconds:8.2f} s   {ratio}", flush=True)


def against_aspire(views, folder):
    star = project(views, folder / "ten", 3000, 128, 0.1)
    each = project(views, folder / "each", 3000, 128, 0.1, ctfs=None)
    theirs = timed("denoise", star, "aspire")
    show("fit and denoise 3,000 of 128 px, 10 CTFs: DenoiserCov2D", theirs)
    for method in ("gs", "posterior"):
        ours, with_each = timed("denoise", star, method), timed("denoise", each, method)
        show(f"  {method}", ours, f"{theirs / ours:.1f} times as fast")
        show(
            f"  {method}, one defocus a particle",
            with_each,
            f"{with_each / ours:.2f} times as long",
        )


def against_the_floor(views, folder):
    star = project(views, folder, 20_000, 256, 0.02)
    one, all_cores = timed("floor", star, "1"), timed("floor", star, "-1")
    show("read 20,000 of 256 px, one rfft2 each", one)
    show("  with rfft2 on all cores", all_cores)
    for method in ("gs", "posterior"):
        ours = timed("estimate", star, method)
        show(f"  {method}", ours, f"{ours / one:.1f} and {ours / all_cores:.1f} times as long")


def off_centre(views, folder):
    stars = [project(views, folder / str(px), 3000, 128, 0.1, shift_std=px) for px in (0.0, 4.0)]
    centred, moved = (timed("estimate", star, "posterior") for star in stars)
    show("contrasts of 3,000 of 128 px: posterior", centred)
    show("  off centre by 10 Å", moved, f"{moved / centred:.1f} times as long")


def scaling(views, folder):
    stars = [project(views, folder / str(n), n, 64, 0.1) for n in (20_000, 200_000)]
    for method in ("gs", "posterior"):
        (few, few_gb), (many, many_gb) = (
            command("estimate", star, "--method", method, "-o", star.parent / method)
            for star in stars
        )
        show(f"estimate 20,000 of 64 px: {method}", few, f"{few_gb:.2f} GB")
        ratios = f"{many / few:.1f} times as long, {many_gb / few_gb:.2f} times the memory"
        show("  200,000", many, ratios)


def large_box(views, folder):
    star = project(views, folder, 3000, 360, 0.01)
    for label, words in (("", []), (", full band", ["--resolution", "0"])):
        seconds, gb = command("denoise", star, "-o", folder / "out", "--overwrite", *words)
        show(f"denoise 3,000 of 360 px{label}", seconds, f"{gb:.2f} GB")


def start_up(views, folder):
    show("aspire-ace --help", min(command("--help")[0] for _ in range(3)))


def main():
    parts = against_aspire, against_the_floor, off_centre, scaling, large_box, start_up
    sections = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(sections)}; all by default")
    parser.add_argument("--map", help="an MRC map; the lumpy phantom by default")
    parser.add_argument("--job", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.job:
        print(job(*json.loads(arguments.job)))
        return
    from aspire_ace import study

    volume = study.load_map(arguments.map, 64) if arguments.map else study.phantom("lumpy", 64)
    views = study.project(volume, 10_000)
    for name in arguments.sections or sections:
        with tempfile.TemporaryDirectory() as folder:
            sections[name](views, Path(folder))


if __name__ == "__main__":
    main()
