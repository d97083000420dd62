"""The paper's synthetic experiments: the cases, and what is measured in each."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from aspire_ace.engine.options import Options
from aspire_ace.engine.run import fit
from aspire_ace.study import imaging, metrics
from aspire_ace.study.baselines import (
    CovarianceModel,
    KnownNoiseCWF,
    clean_image_contrast,
    phase_flipped,
)
from aspire_ace.study.conditions import Microscope
from aspire_ace.study.simulation import Simulated, simulate
from aspire_ace.study.views import Views

PAPER_BOX = 256
FIELD_OF_VIEW = 1.34 * 360  # Å
SNRS = (1.0, 0.1, 0.02, 0.01)
#: The SNR of the paper's detailed figures: by defocus, by contrast, with shifts, and of images.
DETAIL_SNR = 0.1
#: "paper" is every method of the paper with the noise known. The others are the package's own
#: path, which measures the noise and chooses the band, with the method named.
PARTS = {"paper": None, "default": "posterior", "shipped-gs": "gs"}
RESTORATIONS = {
    "cwf": ("cwf", None),
    "cwf-norm": ("cwf", "normalize"),
    "gs-norm": ("gs", "normalize"),
    "sdp-norm": ("sdp", "normalize"),
    "gs-2stage": ("gs", "two-stage"),
    "sdp-2stage": ("sdp", "two-stage"),
}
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


def measure_paper(simulated: Simulated, truth: CovarianceModel) -> Measurements:
    """Every method and baseline of the paper."""
    scored, restored = _rows(simulated)
    cwf = KnownNoiseCWF(simulated, truth)
    measurements = _truth(simulated) | {"contrast/oracle": clean_image_contrast(simulated, scored)}
    for method, model in cwf.models.items():
        measurements[f"contrast/{method}"] = cwf.contrast(method)[scored]
        if model is not truth:
            measurements[f"covariance/{method}"] = np.array(
                metrics.covariance_error(model.refinement.covariance, truth.refinement.covariance)
            )
    variance = cwf.models["gs"].refinement.raw_variance
    measurements["variance/gs"] = np.array(metrics.variance_ratio(variance, simulated.contrast))
    clean = simulated.clean(restored)
    measurements |= _image_scores("phase-flip", phase_flipped(simulated, restored), clean)
    for name, (method, restoration) in RESTORATIONS.items():
        measurements |= _image_scores(name, cwf.restore(method, restoration, restored), clean)
    return measurements


def measure_package(simulated: Simulated, part: str) -> Measurements:
    """One of the package's methods as users get it, under the name of its part."""
    scored, restored = _rows(simulated)
    fitted = fit(simulated.dataset, Options(method=str(PARTS[part])))
    ratio = metrics.variance_ratio(fitted.estimate.variance, simulated.contrast)
    return {
        **_truth(simulated),
        f"contrast/{part}": fitted.estimate.contrast[scored],
        f"variance/{part}": np.array(ratio),
        **_image_scores(part, fitted.restore(restored), simulated.clean(restored)),
    }


def _rows(simulated: Simulated) -> tuple[np.ndarray, np.ndarray]:
    """The images whose contrasts are scored, and the fewer that are restored."""
    scored = np.arange(min(len(simulated), _SCORED))
    return scored, scored[: _RESTORED_PIXELS // simulated.box**2]


def _truth(simulated: Simulated) -> Measurements:
    scored, restored = _rows(simulated)
    example = _example(len(restored))
    return {
        "truth": simulated.contrast[scored],
        "defocus": simulated.ctf.defocus[scored],
        "image/clean": simulated.clean(np.array([example]))[0],
        "image/noisy": simulated.images[example],
    }


def _image_scores(name: str, images: np.ndarray, clean: np.ndarray) -> Measurements:
    return {
        f"nrmse/{name}": metrics.nrmse(images, clean),
        f"frc/{name}": metrics.fourier_ring_correlation(images, clean).mean(axis=0),
        f"image/{name}": images[_example(len(images))].copy(),
    }


def _example(count: int) -> int:
    """The image to show: like the paper's, it has a defocus of 2.67 µm."""
    return min(5, count - 1)
