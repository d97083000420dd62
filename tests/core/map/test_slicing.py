"""Views of a map against projections in real space, and the way back to the map."""

from functools import cache

import numpy as np
import pytest
from clouds import cloud, density, projections, rotations
from core.blobs import BAND, BOX, RADIUS, disk, distance, filtered, weighted
from scipy.spatial.distance import cdist

from aspire_ace.core.alignment.pca import SteerablePCA
from aspire_ace.core.alignment.sums import PoseSums
from aspire_ace.core.map.slicing import Slicer, hemisphere
from aspire_ace.core.map.solving import MapLearner, held_out_maps
from aspire_ace.core.map.volume import MapGrid

GRID, POINTS, WIDTH = MapGrid(RADIUS, BAND.rings), cloud(12, (7, 6, 5)), 1.7
#: In the unit of ``MapGrid.density``, for images in that of their own pixels.
TRUTH = density(POINTS, BOX, WIDTH) * BOX**2


@cache
def pca():
    strength = np.full(100, 3.0)
    clean = projections(POINTS, rotations(100), BOX, WIDTH)
    return SteerablePCA.of(disk(), weighted(filtered(clean, strength), strength))


def images_of(coefs):
    return BAND.images(pca().space.spectra(coefs), BOX) / np.sqrt(2)


def sums_of(turns, gain=1.0):
    """Of one image for each view, with no noise."""
    images = gain * projections(POINTS, turns, BOX, WIDTH)
    weights = np.tile(pca().weights, (len(turns), 1))
    conjugates = np.sqrt(np.where(BAND.radius, 2, 0.5))
    values = BAND.spectra(images) * conjugates * pca().space.at_points(weights)
    return PoseSums(pca().space.project(np.complex64(values)), weights, np.ones(len(turns)))


def test_the_views_and_their_mirror_images_cover_every_direction():
    turns = hemisphere(250)
    np.testing.assert_allclose(
        turns @ turns.swapaxes(1, 2), np.tile(np.eye(3), (250, 1, 1)), atol=1e-9
    )
    nearest = np.abs(1 - cdist(rotations(2000)[..., 2], turns[..., 2], "cosine")).max(axis=1)
    assert np.degrees(np.arccos(nearest)).max() < 9


def test_a_density_comes_back_from_its_transform():
    assert distance(GRID.density(GRID.spectrum(TRUTH), BOX), TRUTH) < 0.02


def test_slices_are_the_projections():
    turns = rotations(20, seed=1)
    views = Slicer(GRID, pca(), turns).views(GRID.spectrum(TRUTH))
    assert distance(images_of(views), projections(POINTS, turns, BOX, WIDTH)) < 0.05


def test_insertion_is_the_adjoint_of_slicing_but_for_one_factor():
    slicer = Slicer(GRID, pca(), rotations(30, seed=1))
    ratios = []
    # Each point off the plane x = 0 stands for its conjugate too.
    counts = np.where(np.arange(GRID.size // 2 + 1), 1, 0.5)
    for seed in range(2, 5):
        spectrum = GRID.spectrum(density(cloud(6, (8, 8, 8), seed), BOX, WIDTH))
        sums = sums_of(rotations(30, seed=seed))
        data = slicer.inserted(sums.images, sums.weights)[0]
        ratios.append(
            np.vdot(spectrum * counts, data).real
            / np.vdot(slicer.views(spectrum), sums.images).real
        )
    assert ratios[0] > 0
    np.testing.assert_allclose(ratios, ratios[0], rtol=0.03)


@cache
def solved():
    slicer = Slicer(GRID, pca(), hemisphere(100))
    learner = MapLearner(slicer, np.zeros(GRID.frequencies.shape, np.complex64), GRID.rings)
    for _ in range(8):
        learner.improve(sums_of(slicer.rotations))
    return learner


def test_views_at_known_poses_give_the_map():
    assert distance(GRID.density(solved().spectrum, BOX), TRUTH) < 0.1


def test_a_folds_map_takes_in_the_other_folds_more_than_its_own():
    slicer = solved().slicer
    folds = [sums_of(slicer.rotations, gain) for gain in (1.3, 1, 1, 1)]
    maps = held_out_maps(MapLearner(slicer, solved().spectrum, GRID.rings), folds, map)
    scales = [np.vdot(GRID.density(each, BOX), TRUTH) / np.vdot(TRUTH, TRUTH) for each in maps]
    assert scales == pytest.approx([1, 1.1, 1.1, 1.1], abs=0.04)
