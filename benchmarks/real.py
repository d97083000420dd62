"""Every method against contrasts that were found with poses and a map.

    python benchmarks/real.py PARTICLES.star REFERENCE.csv [--micrograph WIDTH HEIGHT BOX]
                              [--subsets N]

The reference has the columns image, scale and error. The product itself never reads it.
"""

import argparse
import csv
from itertools import product
from pathlib import Path

import numpy as np

from aspire_ace.choices import METHODS
from aspire_ace.engine.options import Options
from aspire_ace.engine.run import fit
from aspire_ace.io.particles import read_particles


def rms(values):
    return np.sqrt(np.mean(values**2))


def correlation(ours, theirs):
    return f"{np.corrcoef(ours, theirs)[0, 1]:+.2f}" if np.std(ours) > 1e-6 else "none"


def compare(label, dataset, reference, method):
    """Print a row of the table. The reference is ``(n, 2)``: scale and error, or NaN."""
    result = fit(dataset, Options(method=method)).estimate
    known = np.isfinite(reference[:, 0])
    kept = known & (result.flags == "ok")
    ours, (theirs, error) = result.contrast[kept], reference[kept].T
    _, micrographs = np.unique(dataset.micrographs[kept], return_inverse=True)
    means = [np.bincount(micrographs, v) / np.bincount(micrographs) for v in (ours, theirs)]
    # Near 1 where the two sets of error bars explain the differences.
    z = rms((ours - theirs) / np.hypot(result.std[kept], error))
    print(
        f"| {label} | {kept.sum() / known.sum():.0%} | {correlation(ours, theirs)} "
        f"| {rms(ours - theirs):.3f} | {rms(ours - theirs) / rms(1 - theirs):.2f} "
        f"| {correlation(*means)} | {np.sqrt(result.variance):.3f} | {z:.2f} |",
        flush=True,
    )
    return result


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("particles")
    parser.add_argument("reference", type=Path)
    parser.add_argument(
        "--micrograph",
        nargs=3,
        type=float,
        metavar=("WIDTH", "HEIGHT", "BOX"),
        help="in the pixels of the coordinates, to count the picks that reach past an edge",
    )
    parser.add_argument(
        "--subsets",
        type=int,
        default=0,
        metavar="N",
        help="also run on N random subsets of nearly all the picks, and on N of half",
    )
    arguments = parser.parse_args()
    particles = read_particles(arguments.particles)
    dataset = particles.dataset
    with arguments.reference.open(newline="") as file:
        table = list(csv.DictReader(file))
    row_of = {name: row for row, name in enumerate(particles.image_names)}
    rows = np.array([row_of[line["image"]] for line in table])
    reference = np.full((len(dataset), 2), np.nan)
    reference[rows] = [[float(line["scale"]), float(line["error"])] for line in table]

    print("| method | not flagged | r | rms | of guessing 1 | r of micrographs | spread | z |")
    results = {method: compare(method, dataset, reference, method) for method in METHODS}
    flags = results["posterior"].flags
    for share, seed in product((0.97, 0.5), range(arguments.subsets)):
        some = np.flatnonzero(np.random.default_rng(seed).random(len(dataset)) < share)
        compare(f"posterior on {share:.0%}", dataset.take(some), reference[some], "posterior")

    print("\nposterior:", {flag: int(np.sum(flags == flag)) for flag in np.unique(flags).tolist()})
    if arguments.micrograph:
        *size, box = arguments.micrograph
        room = np.minimum(dataset.coordinates, size - dataset.coordinates).min(axis=1)
        streak = (box / 2 - room) * dataset.box / box  # Its width in the particles' pixels.
        for least, most in ((2, np.inf), (0, 2)):
            some = (least < streak) & (streak <= most)
            print(
                f"streaks {least}-{most} px: {np.sum(flags[some] != 'ok')} of {some.sum()} flagged"
            )


if __name__ == "__main__":
    main()
