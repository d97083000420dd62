"""Laying templates on classes, and grouping the classes by their views."""

from functools import cache

import numpy as np
from core.blobs import (
    BAND,
    CTF,
    MOLECULES,
    aligned,
    coefs_of,
    disk,
    distance,
    drawn,
    filtered,
    images_of,
    posed,
)

from aspire_ace.core.alignment.shifts import hexagonal_lattice
from aspire_ace.core.classes.comparison import Comparison
from aspire_ace.core.classes.groups import group_views, turned_back
from aspire_ace.core.classes.pictures import PictureSums, seen_part

KINDS, MIRRORED = np.array([0, 1, 0, 2, 1, 0]), np.array([0, 0, 1, 0, 1, 0], bool)
CLASSES = posed(KINDS, np.array([0, 0, 1.0, 2.0, 3.0, 4.5]), MIRRORED)
STRENGTH = 30.0


def compared(classes):
    """Classes of one strong member each."""
    images = aligned(classes, STRENGTH)[0]
    seen, ones = seen_part(images), np.ones(len(classes), np.float32)
    parts = (
        (seen.values, seen.weights),
        (images.values - seen.values, images.weights - seen.weights),
    )
    sums = (PictureSums(BAND, *part, ones) for part in parts)
    return Comparison(*sums, disk().spectra(coefs_of(classes)), disk())


@cache
def pairs():
    comparison = compared(CLASSES)
    fits = [comparison.fit(each[None]) for each in comparison.spectra]
    return fits, np.array([fit.energy[index] for index, fit in enumerate(fits)])


def test_a_fit_finds_the_planted_template_scale_shift_and_energy():
    shifts, scales = np.array([[0, 0], [2, 0], [-1, np.sqrt(3)]]), np.array([1, 0.6, 1.3])
    classes = scales[:, None, None] * posed(np.arange(3), np.arange(3.0), shifts=shifts)
    fits = compared(classes).fit(
        disk().spectra(coefs_of(drawn(MOLECULES))), hexagonal_lattice(1.0, 3.0)
    )
    np.testing.assert_array_equal(fits.template, np.arange(3))
    np.testing.assert_allclose(fits.shifts, shifts, atol=0.01)
    np.testing.assert_allclose(fits.scale, scales, rtol=0.06)
    energy = np.sum(filtered(classes, np.full(3, STRENGTH), CTF) ** 2, axis=(1, 2))
    np.testing.assert_allclose(fits.energy, energy, rtol=0.06)


def test_classes_of_one_view_share_a_number_and_are_turned_like_the_largest():
    counts = np.array([9, 8, 3, 5, 2, 1])
    views, *turns = group_views(*pairs(), counts, np.ones(6, int))
    np.testing.assert_array_equal(views, KINDS + 1)
    alike = images_of(turned_back(coefs_of(CLASSES), *turns))
    assert distance(alike, CLASSES[[0, 1, 0, 3, 1, 0]]) < 0.1


def test_junk_has_no_view_and_two_molecules_share_none():
    views = group_views(*pairs(), np.arange(6)[::-1], np.array([1, 1, 2, 0, 1, 1]))[0]
    assert views.tolist() == [1, 2, 3, 0, 2, 1]
