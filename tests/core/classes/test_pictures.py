"""The plain means of the classes, and the resolution that their hidden points prove."""

import numpy as np
import pytest
from core.blobs import BAND, BOX, MOLECULES, aligned, distance, drawn, picks, posed

from aspire_ace.core.classes.pictures import (
    HIDDEN,
    PictureSums,
    picture_sums,
    resolved_rings,
    seen_part,
)
from aspire_ace.core.noise.model import radial_samples

N = 240
CLEAN = picks(N, 1.0, kinds=np.arange(N) % 3)[0]


def sums_of(clean, strength, turns=None):
    images, part = aligned(clean, strength)
    return picture_sums(images, [part], BAND, map, turns)


def pictures_of(seen, hidden, known=0.0):
    """With the level of the background taken out, of which a CTF leaves little trace.

    :param known: How much of the three lowest rings the denoised averages hold.
    """
    denoised = BAND.images(BAND.spectra(known * drawn(MOLECULES)) * (BAND.radius < 3))
    images = BAND.images(BAND.spectra((seen + hidden).images(denoised)), BOX)
    return images - np.median(images, axis=(1, 2), keepdims=True)


def test_each_pick_hides_its_share_of_the_points_and_each_point_is_hidden_by_some():
    is_hidden = seen_part(aligned(CLEAN, 1.0)[0]).values == 0
    np.testing.assert_allclose(is_hidden.mean(axis=1), 1 / HIDDEN, atol=0.01)
    np.testing.assert_allclose(is_hidden.mean(axis=0), 1 / HIDDEN, atol=0.08)


def test_pictures_are_the_planted_molecules_without_their_transfer():
    seen, hidden = sums_of(CLEAN, 20.0)
    np.testing.assert_array_equal(seen.counts, N // 3)
    assert distance(pictures_of(seen, hidden, 0.9), drawn(MOLECULES)) < 0.15


def test_a_picture_shows_what_lies_beyond_the_particles_disk():
    rng = np.random.default_rng(0)
    clean = drawn(np.append(MOLECULES[0], 13.5) * np.exp(2j * np.pi * rng.random((80, 1))))
    picture = pictures_of(*sums_of(clean, 20.0))[0]
    assert picture[BOX // 2, BOX // 2 + 13] > 0.6


def test_a_picture_keeps_the_mass_that_a_ctf_passes_weakly():
    def power(radius):
        return np.sin(0.07 + (radius / 6) ** 2) ** 2

    values = (
        np.sqrt(np.where(BAND.radius, 2, 0.5)) * BAND.spectra(drawn(MOLECULES)) * power(BAND.radius)
    )
    sums = PictureSums(BAND, values, np.tile(power(radial_samples(BAND)), (3, 1)), np.ones(3))
    pictures = sums.images(denoised=BAND.images(BAND.spectra(0.9 * drawn(MOLECULES))))
    assert distance(BAND.images(BAND.spectra(pictures), BOX), drawn(MOLECULES)) < 0.1


def test_a_turn_of_a_class_is_undone():
    angles, mirrored = np.array([0.7, 2.0, -1.0]), np.array([False, True, True])
    images, part = aligned(CLEAN, 20.0, posed(np.arange(3), angles, mirrored))
    sums = picture_sums(images, [part], BAND, map, [angles, mirrored])
    assert distance(pictures_of(*sums, 0.9), drawn(MOLECULES)) < 0.15


def test_aligned_noise_resembles_its_template_but_resolves_nothing():
    seen, hidden = sums_of(np.zeros((600, BOX, BOX)), 2.0)
    assert np.corrcoef(pictures_of(seen, hidden).ravel(), drawn(MOLECULES).ravel())[0, 1] > 0.15
    assert np.isnan(resolved_rings(seen, hidden)).all()


@pytest.mark.parametrize("rings", [4.5, 6.5])
def test_a_class_is_resolved_no_further_than_its_members_agree(rings):
    blurred = BAND.images(BAND.spectra(CLEAN) * (BAND.radius < rings), BOX)
    found = resolved_rings(*sums_of(blurred, 3.0))
    assert np.all((rings - 2 < found) & (found < rings + 0.5))
    assert np.all(resolved_rings(*sums_of(CLEAN, 20.0)) > rings)
