"""Common lines and the verdicts on classes, with exact projections of clouds of blobs."""

import numpy as np
import pytest
from aspire_ace.core.classes.common_lines import compare_classes
from aspire_ace.core.classes.molecules import judge_classes
from scipy.spatial.transform import Rotation

from aspire_ace.core.alignment.subspace import Detail, Subspace
from aspire_ace.core.basis.fourier import fourier_band
from aspire_ace.core.noise.model import radial_samples

BOX, RADIUS = 48, 0.38
SPACE = Subspace.of_disk(fourier_band(BOX, 17), RADIUS, Detail(7, 32, 14), 0.0)
Y, X = np.indices((BOX, BOX)) - BOX // 2


def drawn(centres):
    """Images of blobs at ``(n, blobs)``, given as x + iy."""
    return np.exp(-(np.abs(X + 1j * Y - centres[..., None, None]) ** 2) / 4).sum(axis=1)


def coefs_of(images):
    band = SPACE.band
    inverse = np.linalg.pinv(SPACE.gram(np.ones(len(radial_samples(band)))).astype(float), 1e-4)
    x = SPACE.project(band.spectra(images) * np.sqrt(np.where(band.radius, 2, 0.5), dtype="f4"))
    return np.ascontiguousarray(x @ inverse, np.complex64)


def views_of(molecule, count, tilt=None):
    """Projections of one of many clouds, from any direction or near one."""
    rng = np.random.default_rng(molecule)
    cloud = rng.uniform(-1, 1, (40, 3)) * (11 if molecule == 0 else 6 + molecule % 4)
    turns = Rotation.random(count, 1)
    if tilt is not None:
        turns = Rotation.from_rotvec(rng.uniform(-tilt, tilt, (count, 3)))
    return drawn(((cloud - cloud.mean(axis=0)) @ turns.as_matrix())[..., :2] @ [1, 1j])


def junk(count):
    """Each is a view of another cloud."""
    return np.concatenate([views_of(100 + number, 1) for number in range(count)])


def pairs_of(images, sizes):
    return compare_classes(SPACE, coefs_of(images), sizes, RADIUS)


def verdicts(*parts, sizes=None):
    images = np.concatenate(parts)
    images = images + np.random.default_rng(0).normal(0, 0.1, images.shape)
    sizes = np.ones(len(images)) if sizes is None else np.repeat(sizes, list(map(len, parts)))
    offsets = np.hypot(*SPACE.centres(coefs_of(images), 2).T) / (RADIUS * BOX)
    return judge_classes(pairs_of(images, sizes), sizes, offsets)


def test_views_of_one_molecule_share_a_line_and_others_do_not():
    gain = pairs_of(np.concatenate([views_of(0, 8), junk(8)]), np.ones(16)).gain
    assert np.median(gain[:8, :8]) > 3
    assert np.median(gain[:8, 8:]) < 1.5


def test_one_view_is_like_itself_in_any_rotation_and_hand():
    (view,) = views_of(0, 1)
    upside_down = np.roll(view[::-1], 1, axis=0)
    unlike = pairs_of(np.stack([view, view.T, upside_down, junk(1)[0]]), np.ones(4)).unlike
    assert unlike[:3, :3].max() < 0.01
    assert unlike[3, :3].min() > 0.15


def test_round_ice_is_junk_even_in_the_majority():
    balls = np.sqrt(np.maximum(np.linspace(7, 15, 10)[:, None, None] ** 2 - X**2 - Y**2, 0)) / 4
    found = verdicts(views_of(0, 12), balls, sizes=[1, 3])
    assert found.molecules.tolist() == [1] * 12 + [0] * 10
    assert found.scores[:12].min() > found.scores[12:].max()


def test_rare_views_are_kept_beside_one_main_view():
    found = verdicts(views_of(0, 20, tilt=0.05), views_of(0, 5), sizes=[10, 1])
    assert found.molecules.tolist() == [1] * 25


def test_bright_spots_at_the_edge_are_no_second_molecule():
    spots = 4 * drawn(np.linspace(12, 15, 5)[:, None] * np.exp(1j * np.arange(5))[:, None])
    assert verdicts(views_of(0, 12), spots).molecules.tolist() == [1] * 12 + [0] * 5


@pytest.mark.parametrize("count", [2, 12])
def test_classes_that_share_no_line_are_all_kept_unjudged(count):
    noise = np.random.default_rng(1).normal(0, 1, (count, BOX, BOX))
    found = verdicts(noise)
    assert np.isnan(found.scores).all()
    assert found.molecules.tolist() == [1] * count
