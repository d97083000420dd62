import pickle

import numpy as np
import pytest
from scipy.special import jn_zeros, jv

from aspire_ace.core.basis.bessel import BesselTable
from aspire_ace.core.basis.fourier import FourierBand
from aspire_ace.core.basis.harmonics import DiskHarmonics
from aspire_ace.core.covariance.expansion import Expansion


def dense_basis(box, radius, band):
    """One function after another, from the definition."""
    y, x = np.indices((box, box)) - box // 2
    r, theta = np.hypot(x, y), np.arctan2(y, x)
    functions = []
    for k in range(2 * box):
        zeros = [z for z in jn_zeros(k, box) if z <= 2 * np.pi * radius * band]
        for wave in [np.cos(k * theta), np.sin(k * theta)][: 2 if k else 1]:
            for z in zeros:
                norm = np.sqrt(np.pi * radius**2 / (2 if k else 1)) * abs(jv(k + 1, z))
                functions.append(jv(k, z * r / radius) * wave * (r < radius) / norm)
    return np.reshape(functions, (len(functions), -1))


def blob(box):
    y, x = (np.indices((box, box)) - box // 2) / box
    return np.exp(-((x - 0.1) ** 2 + 2 * (y + 0.05) ** 2) / 0.01)[None].astype(np.float32)


def test_bessel_values_and_zeros_are_scipys():
    table, x = BesselTable(120), np.linspace(0, 120, 999)
    for k in (0, 1, 17, 100):
        np.testing.assert_allclose(table(k, x), jv(k, x), atol=2e-6)
        zeros = jn_zeros(k, 60)
        np.testing.assert_allclose(table.zeros(k), zeros[zeros <= 120], atol=1e-5)


@pytest.mark.parametrize(
    ("box", "radius", "band"), [(16, 8, 0.5), (21, 10.5, 0.5), (30, 11.3, 0.3)]
)
def test_both_directions_are_the_dense_matrix(box, radius, band):
    basis, dense = DiskHarmonics(box, radius, band), dense_basis(box, radius, band)
    rng = np.random.default_rng(0)
    images, coefs = rng.standard_normal((5, box, box)), rng.standard_normal((5, len(dense)))
    # Values are of size 1, and the radial interpolation is good to about 1e-3.
    np.testing.assert_allclose(basis.expand(images), images.reshape(5, -1) @ dense.T, atol=4e-3)
    np.testing.assert_allclose(basis.synthesize(coefs).reshape(5, -1), coefs @ dense, atol=4e-3)
    assert basis.pixel_sums[0] == pytest.approx(dense[0].sum(), rel=2e-3)


def test_a_radial_filter_is_diagonal():
    basis, image = DiskHarmonics(48), blob(48)
    f = np.hypot(*np.meshgrid(*[np.fft.fftfreq(48)] * 2))
    filtered = np.fft.ifft2(np.fft.fft2(image) * np.sin(90 * f**2 + 0.1)).real
    before, after = basis.expand(image), basis.expand(filtered)
    for block in basis.blocks[:6]:
        h = np.sin(90 * basis.frequencies[block.radial] ** 2 + 0.1)
        np.testing.assert_allclose(block.of(after), h * block.of(before), atol=2e-3)


def test_pickling_leaves_the_tables_behind():
    basis, image = DiskHarmonics(32), blob(32)
    coefs = basis.expand(image)
    packed = pickle.dumps(basis)
    assert len(packed) < 500
    np.testing.assert_array_equal(pickle.loads(packed).expand(image), coefs)


@pytest.mark.parametrize(("box", "rings"), [(32, 16), (33, 16.5), (50, 9), (160, 70)])
def test_a_band_holds_the_centred_unitary_transform(box, rings):
    band = FourierBand(box, rings)
    images = np.random.default_rng(1).standard_normal((2, box, box)).astype(np.float32)
    full = np.fft.fft2(np.fft.ifftshift(images, axes=(1, 2)), norm="ortho")
    spectra = band.spectra(images)
    np.testing.assert_allclose(spectra, full[:, band.ky, band.kx], atol=1e-4)
    np.testing.assert_allclose(band.spectra(band.images(spectra)), spectra, atol=1e-4)
    moved = band.images(spectra * band.shift_factors(np.array([3, -2])), box)
    np.testing.assert_allclose(
        moved, np.roll(band.images(spectra, box), (-2, 3), (1, 2)), atol=1e-4
    )


def test_cropping_keeps_the_coefficients_of_the_whole_box():
    band, whole = FourierBand(64, 14), DiskHarmonics(64)
    cropped = Expansion(band).harmonics
    small, large = cropped.expand(band.images(band.spectra(blob(64)))), whole.expand(blob(64))
    for ours, theirs in zip(cropped.blocks, whole.blocks, strict=False):
        np.testing.assert_allclose(ours.of(small), theirs.of(large)[..., : ours.size], atol=2e-3)
