"""The noise model on planted spectra."""

import numpy as np
import pytest

from aspire_ace.core.basis.fourier import power
from aspire_ace.core.ctf import Ctf
from aspire_ace.core.dataset import ArrayReader, Dataset
from aspire_ace.engine.options import Options
from aspire_ace.engine.preparation import prepare

N, BOX = 1500, 32
RINGS = BOX * np.hypot(np.fft.fftfreq(BOX)[:, None], np.fft.rfftfreq(BOX))
GROUPS = np.arange(N) % 6
CTF = Ctf.of(
    pixel_size=6,
    defocus_u=1e4 + 6e3 * GROUPS,
    voltage=300,
    spherical_aberration=2,
    amplitude_contrast=0.1,
)


def prepare_noise(spectrum):
    white = np.fft.rfft2(np.random.default_rng(0).standard_normal((N, BOX, BOX)))
    images = np.fft.irfft2(white * np.sqrt(spectrum)).astype(np.float32)
    dataset = Dataset(ArrayReader(images), CTF, BOX, 6.0, micrographs=GROUPS)
    return prepare(dataset, Options(resolution=0, workers=1))


def through_ctf():
    fy, fx = np.meshgrid(np.fft.fftfreq(BOX), np.fft.rfftfreq(BOX), indexing="ij")
    return 1 + 2 * CTF.evaluate(fx.ravel(), fy.ravel()).reshape(N, *fx.shape) ** 2 * (RINGS < 10)


@pytest.mark.parametrize(
    "spectrum",
    [
        lambda: 7 + 0 * RINGS,
        lambda: 1 / np.sqrt(1 + RINGS**2),
        lambda: 1 + GROUPS[:, None, None] * 0.4 * np.exp(-RINGS / 4),
        lambda: np.random.default_rng(1).lognormal(0, 0.3, (N, 1, 1)) + 0 * RINGS,
        through_ctf,
    ],
    ids=["white", "coloured", "by micrograph", "gain of each image", "through the CTF"],
)
def test_whitened_noise_has_power_one_in_every_group_and_band(spectrum):
    prepared = prepare_noise(spectrum())
    radius = prepared.noise.band.radius
    powers = np.concatenate(
        [
            power(part.values)
            for loaded in prepared.loaded
            for _, part in loaded.whitened(prepared.noise, prepared.noise.levels(loaded.statistics))
        ]
    )
    groups = GROUPS[np.concatenate(prepared.batches)]
    for low, high in [(2, 5), (5, 9), (9, 15)]:
        in_band = powers[:, (low <= radius) & (radius < high)].mean(axis=1)
        np.testing.assert_allclose(np.bincount(groups, in_band) / np.bincount(groups), 1, atol=0.12)
    # That of chi-squared, with a little to spare for measuring the gain.
    assert powers.mean(axis=1).std() < 1.4 / np.sqrt(len(radius))
    assert not prepared.extent.has_signal
