"""The time to make report.html and its size, for data sets of several sizes.

    python benchmarks/report.py

The results are drawn at random, with names as long as cryoSPARC's and galleries of pure noise,
which compress worst. The time leaves out restoring the three dozen images of the galleries.
"""

import json
import re
import time

import numpy as np

from aspire_ace.core.ctf import Ctf
from aspire_ace.core.dataset import ArrayReader, Dataset
from aspire_ace.report.page import Provenance, render_report
from aspire_ace.result import ContrastEstimate, Diagnostics

BOX = 256
CASES = [(2_500, 10), (200_000, 2_000), (1_000_000, 20_000), (1_000_000, 60_000)]


def measure(count: int, micrographs: int) -> str:
    """A row of the table."""
    rng = np.random.default_rng(0)
    images = rng.standard_normal((64, BOX, BOX), np.float32)
    ctf = Ctf.of(
        pixel_size=1.0,
        defocus_u=rng.uniform(5e3, 3e4, count),
        voltage=300,
        spherical_aberration=2.7,
        amplitude_contrast=0.1,
    )
    dataset = Dataset(
        ArrayReader(images, np.arange(count) % len(images)),
        ctf,
        BOX,
        1.0,
        defocus=ctf.defocus,
        micrographs=rng.integers(micrographs, size=count),
        coordinates=rng.uniform(0, [5760, 4092], (count, 2)),
    )
    frequencies = np.linspace(0, 0.5, BOX // 2)
    model = Diagnostics(
        pixel_size=1.0,
        resolution=10.0,
        high_pass=90.0,
        diameter=150.0,
        offset_spread=5.0,
        fitted_on=count,
        mean_image=images[0],
        eigenimages=images[1:9],
        eigenvalues=np.full(8, 0.1),
        frequencies=frequencies,
        noise_power=2 - frequencies,
        particle_power=3 - 3 * frequencies,
    )
    estimate = ContrastEstimate(
        contrast=rng.normal(1, 0.1, count),
        std=np.full(count, 0.05),
        variance=0.01,
        flags=rng.choice(["ok", "empty", "outlier", "invalid"], count, p=[0.9, 0.05, 0.04, 0.01]),
        method="posterior",
        warnings=(),
        diagnostics=model,
        _quantiles=np.asarray,
    )
    names = [
        f"J2/motioncorrected/{uid:021}_FoilHole_{uid % 10**8}_Data_{uid % 9**8}_{uid % 8**8}"
        f"_20240101_{uid % 240000:06}_fractions_patch_aligned_doseweighted.mrc"
        for uid in rng.integers(2**63, size=micrographs).tolist()
    ]
    start = time.process_time()
    page = render_report(
        estimate,
        dataset=dataset,
        restore=lambda rows: images[rows % len(images)],
        polarity=1,
        image_names=np.broadcast_to("1@particles.mrcs", count),
        micrograph_names=names,
        provenance=Provenance(["aspire-ace", "estimate", "particles.cs", "-o", "out"], {}, {}),
    )
    seconds = time.process_time() - start
    atlas = json.loads(re.findall(r'id="atlas-data">(.*)</script>', page)[0])
    return (
        f"| {count:,} | {micrographs:,} | {seconds:.1f} | {len(page.encode()) / 1e6:.2f} "
        f"| {len(atlas['names']):,} | {np.count_nonzero(atlas['maps']['counts']):,} |"
    )


if __name__ == "__main__":
    print("| particles | micrographs | CPU seconds | MB | rows in the table | maps |")
    print("|---:|---:|---:|---:|---:|---:|")
    for case in CASES:
        print(measure(*case))
