"""The steerable space, against sums over Fourier points and over pixels."""

import pickle

import numpy as np
import pytest
from core.blobs import (
    BAND,
    MOLECULES,
    coefs_of,
    disk,
    distance,
    drawn,
    filtered,
    images_of,
    picks,
    posed,
    transfer,
    weighted,
)

from aspire_ace.core.alignment.pca import SteerablePCA

STRENGTH = np.array([0.5, 1.0, 2.0])
KINDS = np.arange(3)
high_passes = pytest.mark.parametrize("high_pass", [0.0, 0.5, 2.5])


def dense_spectra(space, coefs):
    """Σ over k and j of Φ_kj(|f|)·(a·cos kφ + b·sin kφ), one order at a time."""
    places = np.searchsorted(np.unique(BAND.radius), BAND.radius)
    phi, spectra = np.arctan2(BAND.ky, BAND.kx), 0
    for k, (block, profiles) in enumerate(zip(coefs, space.profiles[..., places], strict=True)):
        waves = block.real @ profiles * np.cos(k * phi) + block.imag @ profiles * np.sin(k * phi)
        spectra = spectra + waves * 1j ** (k % 2) * (np.sqrt(2) if k else 1)
    return spectra


def random_coefs(space, n):
    rng = np.random.default_rng(0)
    return rng.standard_normal((space.orders, n, 2 * space.rank), np.float32).view(np.complex64)


def inner(a, b):
    return np.sum((a * b.conj()).real, axis=(0, 2))


def test_spectra_are_the_sums_of_the_functions():
    coefs = random_coefs(disk(), 4)
    assert distance(disk().spectra(coefs), dense_spectra(disk(), coefs)) < 1e-5


@high_passes
def test_projection_is_the_adjoint_on_the_rings_that_are_seen(high_pass):
    space, coefs = disk(high_pass), random_coefs(disk(), 4)
    rng = np.random.default_rng(1)
    values = rng.standard_normal((4, 2 * len(BAND)), np.float32).view(np.complex64)
    products = (values * dense_spectra(space, coefs).conj()).real
    expected = products[:, BAND.radius >= high_pass].sum(axis=1)
    np.testing.assert_allclose(inner(space.project(values), coefs), expected, atol=1e-3)


def test_the_disk_holds_a_molecule():
    assert distance(images_of(coefs_of(drawn(MOLECULES))), drawn(MOLECULES)) < 0.02


def test_correlation_and_energy_are_the_sums_over_pixels():
    # The offset weighs on ring 0, the one point that has no conjugate.
    recorded = picks(3, 1.0)[1] + 2
    images, coefs = weighted(recorded, STRENGTH), coefs_of(drawn(MOLECULES))
    seen = filtered(images_of(coefs), STRENGTH)
    correlation = inner(disk().project(images.values), coefs)
    np.testing.assert_allclose(correlation, np.sum(recorded * seen, axis=(1, 2)), rtol=1e-4)
    energy = inner(disk().gram_times(images.weights, coefs), coefs)
    np.testing.assert_allclose(energy, np.sum(seen**2, axis=(1, 2)), rtol=3e-3)


@high_passes
def test_every_gram_product_is_the_sum_over_points(high_pass):
    space, weights = disk(high_pass), weighted(drawn(MOLECULES), STRENGTH).weights
    a, b = coefs_of(drawn(MOLECULES)), coefs_of(posed(KINDS, 0.4))
    power = transfer(BAND.radius, STRENGTH) ** 2 * (BAND.radius >= high_pass)
    np.testing.assert_allclose(space.at_points(weights), power, rtol=0.01, atol=0.02)
    products = (dense_spectra(space, a) * dense_spectra(space, b).conj()).real
    expected = (power * np.where(BAND.radius, 1, 0.5)) @ products.T  # (image, pair)

    grams = np.stack([space.gram(each) for each in weights])
    by_matrices = np.einsum("kpi,nkij,kpj->np", a.conj(), grams, b).real
    # The sums round each ring are taken as integrals, which a sharp high-pass strains.
    np.testing.assert_allclose(by_matrices, expected, rtol=0.03 if high_pass > 1 else 5e-3)
    np.testing.assert_allclose(weights @ space.cross_power(a, b), by_matrices, rtol=1e-4)
    assert distance(space.gram_times(weights, b), np.einsum("nkij,knj->kni", grams, b)) < 1e-5
    assert distance(space.gram_diagonal(weights), np.einsum("nkii->kni", grams)) < 1e-5


@pytest.mark.parametrize("angle", [0.7, np.pi / 2, -2.0])
def test_turning_an_image_turns_each_order_by_its_phase(angle):
    phases = np.exp(1j * angle * np.arange(disk().orders))[:, None, None]
    turned = images_of(coefs_of(drawn(MOLECULES)) * phases)
    assert distance(turned, posed(KINDS, angle)) < 0.02


def test_mirroring_an_image_conjugates_it():
    upside_down = np.roll(drawn(MOLECULES)[:, ::-1], 1, axis=1)
    assert distance(images_of(coefs_of(drawn(MOLECULES)).conj()), upside_down) < 0.02


def test_shifted_projections_are_those_of_rolled_images():
    images, shifts = drawn(MOLECULES), np.array([[0, 0], [2, 0], [-1, 3]])
    x = disk().project_shifted(
        BAND.spectra(images), BAND.shift_factors(shifts), np.tile(np.arange(3), (3, 1))
    )
    for column, shift in enumerate(shifts):
        rolled = BAND.spectra(np.roll(images, shift, axis=(2, 1)))
        assert distance(x[:, column::3], disk().project(rolled)) < 1e-5


def test_scatter_is_the_sum_over_the_functions_of_their_projections_squared():
    other, strength = disk().leading(5, 3), np.ones(1)
    functions = BAND.images(other.spectra(np.tile(np.eye(3), (5, 1, 1))), 32) / np.sqrt(2)
    seen = [weighted(filtered(each[None], strength), strength) for each in functions]
    x = disk().project(np.concatenate([each.values for each in seen])).real
    assert distance(disk().scatter_from(other, seen[0].weights[0]), x.swapaxes(1, 2) @ x) < 0.02


def test_centres_are_those_of_the_blobs():
    centres = disk().outlines(coefs_of(drawn(MOLECULES)))[0] @ [1, 1j]
    np.testing.assert_allclose(centres, MOLECULES.mean(axis=1), atol=0.1)


def test_a_space_survives_pickling():
    values = BAND.spectra(drawn(MOLECULES))
    copy = pickle.loads(pickle.dumps(disk(2.5)))
    np.testing.assert_array_equal(copy.project(values), disk(2.5).project(values))


def test_principal_components_find_the_mean_and_the_energy_of_the_views():
    strength = np.full(600, 2.0)
    clean, recorded = picks(600, 2.0)
    pca = SteerablePCA.of(disk(), weighted(recorded, strength))
    gram = pca.space.gram(pca.weights)
    kept = np.einsum("kii->ki", gram) > 0.5
    np.testing.assert_allclose(gram, kept[..., None] * np.eye(pca.space.rank), atol=1e-3)
    mean = BAND.images(pca.space.spectra(pca.mean), 32)[0] / np.sqrt(2)
    assert distance(mean, clean.mean(axis=0)) < 0.1
    coefs = coefs_of(clean)
    coefs[0] = 0
    energy = np.sum(filtered(images_of(coefs), strength) ** 2) / 600
    assert pca.energy == pytest.approx(energy, rel=0.05)


def test_the_nearest_coefficients_to_a_template_are_its_own():
    pca = SteerablePCA.of(disk(), weighted(picks(100, 2.0)[1], np.full(100, 2.0)))
    spectra = disk().spectra(coefs_of(drawn(MOLECULES)))
    assert distance(pca.space.spectra(pca.nearest(spectra)), spectra) < 0.01
