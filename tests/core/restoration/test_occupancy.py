"""A view loses what its particle lacks, and nothing else."""

import numpy as np
import pytest
from core.blobs import BAND, BOX, RADIUS, distance, drawn, filtered, transfer

from aspire_ace.core.restoration.occupancy import apply_occupancy

N = 40  # More than one run.
LUMPS = np.array([0, 6, 6j, -6, -4 - 5j]) * np.exp(1j * np.arange(N))[:, None]
WHOLE, LUMP = drawn(LUMPS), drawn(LUMPS[:, -1:])


def adjusted(particles, strength, noise=1.0):
    strength = np.full(N, strength)
    noise = noise * np.random.default_rng(0).standard_normal(WHOLE.shape)
    values = BAND.spectra(filtered(particles, strength) + noise)
    views = apply_occupancy(
        BAND.spectra(WHOLE), values, transfer(BAND.radius, strength), BAND, RADIUS
    )
    return BAND.images(views, BOX)


def painted_in(views):
    return np.sum((views - (WHOLE - LUMP)) * LUMP) / np.sum(LUMP**2)


def test_a_missing_lump_goes_as_far_as_the_image_shows_it():
    faint, fair, clear = (painted_in(adjusted(WHOLE - LUMP, each)) for each in (0.1, 1.5, 6.0))
    assert faint > 0.9
    assert faint > fair > clear
    assert abs(clear) < 0.3


@pytest.mark.parametrize("strength", [0.1, 1.5, 6.0])
def test_a_whole_particle_keeps_its_view(strength):
    assert distance(adjusted(WHOLE, strength), WHOLE) < 0.1


def test_a_wrong_contrast_is_not_taken_for_occupancy():
    assert distance(adjusted(0.6 * WHOLE, 6.0, noise=0), WHOLE) < 0.02


def test_no_view_stays_no_view():
    values, gains = BAND.spectra(WHOLE), transfer(BAND.radius, np.ones(N))
    assert not apply_occupancy(0 * values, values, gains, BAND, RADIUS).any()
