"""The error of ASPIRE's map at the true poses, for each way to hand it the contrasts."""

import tempfile
from pathlib import Path

import numpy as np

from aspire_ace import estimate_contrast
from aspire_ace.study import phantom, simulate

BOX, IMAGES, SNR = 32, 2000, 0.1
# In cycles a pixel. The estimator is not regularised, and near Nyquist its maps are all noise.
BAND = 0.375


def error(src, truth: np.ndarray) -> float:
    """Relative, within the band, at the best overall scale."""
    from aspire.reconstruction import MeanEstimator

    with tempfile.TemporaryDirectory() as scratch:
        volume = MeanEstimator(src, checkpoint_prefix=str(Path(scratch, "map"))).estimate()
    inside = np.linalg.norm(np.meshgrid(*[np.fft.fftfreq(BOX)] * 3), axis=0) <= BAND
    found, true = (np.fft.fftn(each)[inside] for each in (volume.asnumpy()[0], truth))
    scale = np.vdot(found, true).real / np.vdot(found, found).real
    return float(np.linalg.norm(scale * found - true) / np.linalg.norm(true))


def main() -> None:
    truth = phantom("lumpy", BOX)
    simulated = simulate(truth, IMAGES, SNR)
    src = simulated.src.update(angles=simulated.angles)
    result = estimate_contrast(src)
    for name, source in {
        "contrast ignored": src,
        "images divided": result.normalize(src),
        "contrasts as amplitudes": result.attach(src, amplitudes=True),
        "true amplitudes": src.update(amplitudes=simulated.contrast),
    }.items():
        print(f"{name}: {error(source, truth):.3f}")


if __name__ == "__main__":
    main()
