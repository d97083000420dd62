"""The paper's synthetic experiments: the cases, and measuring each into a file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from aspire_ace.engine.options import Options
from aspire_ace.engine.run import fit
from aspire_ace.study import baselines, imaging, metrics
from aspire_ace.study.conditions import PAPER_SPREAD, Microscope
from aspire_ace.study.simulation import Simulated, simulate
from aspire_ace.study.views import Views, project

PAPER_BOX = 256
FIELD_OF_VIEW = 1.34 * 360  # Å
SNRS = (1.0, 0.1, 0.02, 0.01)
#: The SNR of the paper's detailed figures: by defocus, by contrast, with shifts, and of images.
DETAIL_SNR = 0.1
#: "paper" is every method of the paper with the noise known. The others are the package's own
#: path, which measures the noise and chooses the band, with the method named.
PARTS = {"paper": "", "default": "posterior", "shipped-gs": "gs"}
_RESTORATIONS = {
    "cwf": ("cwf", None),
    **{f"{method}-norm": (method, "normalize") for method in ("cwf", "gs", "sdp")},
    **{f"{method}-2stage": (method, "two-stage") for method in ("gs", "sdp")},
}
_SHOWN = 5  # The image to show: like the paper's, it has a defocus of 2.67 µm.
_VIEWS_FOR_TRUTH = 10_000
_SCORED = 10_000
_RESTORED_PIXELS = 2**23  # 2,048 images of 64 px, or 128 of 256 px.
_SMALL_SET, _SMALL_SET_REPEATS = 1000, 4

#: Arrays under keys such as "contrast/gs" and "nrmse/gs-norm".
Measurements = dict[str, np.ndarray]


@dataclass(frozen=True, order=True)
class Case:
    """One simulation.

    :param box: Pixels. A box below the paper's stands for its images cropped in Fourier space.
    :param snr: In the paper's box of 256, before that cropping takes noise away.
    :param shifted: Whether each image is off by 1 to 5 of the paper's pixels along each axis.
    """

    box: int
    noise: str
    n: int
    snr: float
    shifted: bool = False
    seed: int = 0

    @property
    def name(self) -> str:
        shifted = "-shifted" if self.shifted else ""
        return f"{self.box}px-{self.noise}-n{self.n}-snr{self.snr:g}{shifted}-seed{self.seed}"

    @property
    def views_needed(self) -> int:
        return self.n * (self.seed + 1)

    def file(self, folder: Path, part: str) -> Path:
        return folder / f"{self.name}.{part}.npz"

    def simulate(self, views: Views) -> Simulated:
        """The images of this case. Each seed has its own run of the views."""
        rng = np.random.default_rng(self.seed)
        shifts = rng.integers(1, 6, (self.n, 2)) * rng.choice([-1, 1], (self.n, 2))
        return simulate(
            views[self.views_needed - self.n : self.views_needed],
            self.n,
            self.snr / noise_kept(self.noise, self.box),
            box=self.box,
            noise=self.noise,
            shifts=shifts * self.box / PAPER_BOX if self.shifted else None,
            microscope=Microscope(pixel_size=FIELD_OF_VIEW / self.box),
            seed=self.seed,
        )


def noise_kept(noise: str, box: int) -> float:
    """The share of the noise's variance in the paper's box that a crop to ``box`` keeps."""
    at_zero = [imaging.noise_spectrum(noise, side)[0, 0] / side**2 for side in (PAPER_BOX, box)]
    return float(at_zero[0] / at_zero[1])


def plan(box: int, sizes: list[int], full_box_sizes: list[int]) -> list[Case]:
    """The paper's grid at ``box``, then its ``DETAIL_SNR`` again in the paper's own box.

    Small sets are repeated, because one of them says little. The largest sets come last.
    """
    noises = imaging.NOISES
    cases = [
        Case(box, noise, n, snr, seed=seed)
        for n, noise, snr in product(sizes, noises, SNRS)
        for seed in range(_SMALL_SET_REPEATS if n <= _SMALL_SET < max(sizes) else 1)
    ]
    cases += [Case(box, noise, detail_size(sizes), DETAIL_SNR, shifted=True) for noise in noises]
    cases += [Case(PAPER_BOX, noise, n, DETAIL_SNR) for n in full_box_sizes for noise in noises]
    return sorted(dict.fromkeys(cases), key=lambda case: case.n * case.box**2)


def detail_size(sizes: list[int]) -> int:
    """Of these numbers of images, the nearest to the 10,000 of the paper's detailed figures."""
    return min(sizes, key=lambda n: abs(np.log(n / 10_000)))


def run(volume: np.ndarray, cases: list[Case], parts: Sequence[str], folder: Path) -> None:
    """Measure the parts that have no file in the folder. All cases share one set of projections."""
    missing = {c: [p for p in parts if not c.file(folder, p).exists()] for c in cases}
    missing = {case: absent for case, absent in missing.items() if absent}
    if not missing:
        return
    for_truth = min(_VIEWS_FOR_TRUTH, max(case.views_needed for case in cases))
    views = project(volume, max(for_truth, *(case.views_needed for case in missing)))
    truth_at = cache(lambda box: baselines.true_model(views[:for_truth], box, PAPER_SPREAD**2))
    for case, absent in (progress := tqdm(missing.items(), unit="case", disable=None)):
        progress.set_description(case.name)
        simulated = case.simulate(views)
        for part in absent:
            # The file appears whole or not at all.
            np.savez(folder / "partial.npz", **_measure(simulated, part, truth_at))  # type: ignore[arg-type]
            (folder / "partial.npz").replace(case.file(folder, part))
        del simulated  # Two large simulations need not be in memory at once.


def load(cases: list[Case], folder: Path) -> dict[Case, Measurements]:
    """Whatever has been measured of these cases, with their parts merged."""
    results: dict[Case, Measurements] = {}
    for case in sorted(cases):
        for path in filter(Path.exists, (case.file(folder, part) for part in PARTS)):
            with np.load(path) as arrays:
                results.setdefault(case, {}).update(arrays)
    return results


def _measure(
    simulated: Simulated, part: str, truth_at: Callable[[int], baselines.CovarianceModel]
) -> dict[str, Any]:
    """Score the contrasts of some images, and the restoration of fewer."""
    scored = np.arange(min(len(simulated), _SCORED))
    restored = scored[: _RESTORED_PIXELS // simulated.box**2]
    clean, shown = simulated.clean(restored), min(_SHOWN, len(restored) - 1)
    found: dict[str, Any] = {
        "truth": simulated.contrast[scored],
        "defocus": simulated.ctf.defocus[scored],
        "image/clean": clean[shown],
        "image/noisy": simulated.images[shown],
    }

    def score_images(name: str, images: np.ndarray) -> None:
        found[f"nrmse/{name}"] = metrics.nrmse(images, clean)
        found[f"frc/{name}"] = metrics.fourier_ring_correlation(images, clean).mean(axis=0)
        found[f"image/{name}"] = images[shown].copy()

    if part != "paper":
        fitted = fit(simulated.dataset, Options(method=PARTS[part]))
        estimate = fitted.estimate
        found[f"contrast/{part}"] = estimate.contrast[scored]
        found[f"variance/{part}"] = metrics.variance_ratio(estimate.variance, simulated.contrast)
        score_images(part, fitted.restore(restored))
        return found

    cwf = baselines.KnownNoiseCWF(simulated, truth := truth_at(simulated.box))
    found["contrast/oracle"] = baselines.clean_image_contrast(simulated, scored)
    for method, model in cwf.models.items():
        found[f"contrast/{method}"] = cwf.contrast(method)[scored]
        if model is not truth:
            covariances = model.refinement.covariance, truth.refinement.covariance
            found[f"covariance/{method}"] = metrics.covariance_error(*covariances)
    variance = cwf.models["gs"].refinement.raw_variance
    found["variance/gs"] = metrics.variance_ratio(variance, simulated.contrast)
    score_images("phase-flip", baselines.phase_flipped(simulated, restored))
    for name, (method, restoration) in _RESTORATIONS.items():
        score_images(name, cwf.restore(method, restoration, restored))
    return found
