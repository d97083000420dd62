"""Groups that differ in box or pixel size, against one scene that is drawn on each grid."""

import numpy as np
import pytest
from particle_files import Project, assert_ctf, relion_ctf, write_mrc

from aspire_ace.core.basis.resampling import Grid, resample
from aspire_ace.engine.options import Options
from aspire_ace.engine.run import fit
from aspire_ace.errors import InputError

PAIRS = [
    (Grid(32, 8.0), Grid(48, 8.0)),
    (Grid(32, 7.84), Grid(32, 7.64)),
    (Grid(32, 8.0), Grid(64, 4.0)),
    (Grid(45, 6.0), Grid(36, 8.0)),
]


def blobs(grid, centres, width=14):
    """A sum of Gaussians at ``(n, blobs, 2)`` as (x, y) in Å."""
    line = grid.pixel_size * (np.arange(grid.box) - grid.box // 2)
    x, y = np.exp(-0.5 * ((line - np.moveaxis(centres, -1, 0)[..., None]) / width) ** 2)
    return (y.swapaxes(1, 2) @ x).astype(np.float32)


def merged(folder, grids, stacks, defocus=20000.0):
    """A project with a stack and an optics group for each grid."""
    project = Project.make(folder)
    group = np.repeat([1, 2], [len(stack) for stack in stacks])
    names = [f"{i + 1}@{g}.mrcs" for g, stack in enumerate(stacks) for i in range(len(stack))]
    for number, stack in enumerate(stacks):
        write_mrc(folder / f"{number}.mrcs", stack.astype(np.float32))
    boxes, pixel_sizes = zip(*grids, strict=True)
    project.optics |= {
        "rlnOpticsGroup": [1, 2],
        "rlnImageSize": boxes,
        "rlnImagePixelSize": pixel_sizes,
    }
    project.rows = {"rlnImageName": names, "rlnDefocusU": defocus, "rlnOpticsGroup": group}
    return project


@pytest.mark.parametrize("grids", PAIRS)
def test_all_are_read_on_one_grid_and_go_back_to_their_own(tmp_path, grids):
    centres = np.random.default_rng(0).uniform(-55, 55, (5, 4, 2))
    stacks = [blobs(grids[0], centres[:2]), blobs(grids[1], centres[2:])]
    project = merged(tmp_path, grids, stacks)
    project.rows |= {"rlnOriginXAngst": 12.0, "rlnOriginYAngst": -4.0}
    particles = project.read()
    dataset = particles.dataset
    common = Grid(dataset.box, dataset.pixel_size)
    assert common.pixel_size == max(grid.pixel_size for grid in grids)
    assert abs(common.side - min(grid.side for grid in grids)) <= common.pixel_size / 2
    assert f"{grids[1].box} px at {grids[1].pixel_size:g} Å in rlnOpticsGroup 2" in str(
        particles.warnings
    )
    images = dataset.images.read()
    np.testing.assert_allclose(images, blobs(common, centres), atol=2e-3)
    np.testing.assert_allclose(dataset.shifts * common.pixel_size, [[12, -4]] * 5)
    assert_ctf(particles, relion_ctf([2e4] * 5, 2e4, 0, pixel=common.pixel_size))

    sizes = sorted(particles.sizes, key=lambda size: size.rows[0])
    assert [(size.grid, size.rows.tolist()) for size in sizes] == [
        (grids[0], [0, 1]),
        (grids[1], [2, 3, 4]),
    ]
    rows = np.array([4, 1, 2])
    for size, stack, expected in zip(sizes, stacks, ([1], [2, 0]), strict=True):
        places, own = size.to_own_grid(rows, images[rows])
        assert places.tolist() == expected
        np.testing.assert_allclose(own, stack[expected], atol=2e-3)
    assert sizes[0].to_own_grid(rows[:1], images[:1])[1].shape == (0, grids[0].box, grids[0].box)


@pytest.mark.parametrize("source", [Grid(64, 4.0), Grid(45, 6.0), Grid(33, 7.8), Grid(48, 8.0)])
def test_white_noise_stays_white_out_to_the_edges(source):
    noise = np.random.default_rng(0).standard_normal((600, source.box, source.box), np.float32)
    resampled = resample(noise, source, Grid(32, 8.0)) * 8 / source.pixel_size
    power = np.mean(np.abs(np.fft.fft2(resampled, norm="ortho")) ** 2, axis=0)
    inside = np.abs(np.fft.fftfreq(32, 1 / 32)) < 15
    np.testing.assert_allclose(power[np.ix_(inside, inside)].mean(axis=0), 1, atol=0.05)
    np.testing.assert_allclose(resampled.var(axis=(0, 1)), 1, atol=0.08)


def test_invalid_images_stay_invalid():
    images = np.full((2, 45, 45), 0.7, np.float32)
    images[1, 20, 20] = np.nan
    constant, broken = resample(images, Grid(45, 6.0), Grid(34, 8.0))
    assert np.ptp(constant) == 0
    assert np.isnan(broken).any()


@pytest.mark.parametrize(
    ("fine", "signal"),
    [(Grid(64, 4.0), 0.5), (Grid(64, 4.0), 1), (Grid(48, 6.0), 0.75), (Grid(48, 6.0), 1)],
    ids=["normalised", "of one signal", "normalised, near", "of one signal, near"],
)
def test_contrasts_of_two_sizes_are_comparable(tmp_path, fine, signal):
    """Noise has variance 1 in each size's own pixels. Extraction leaves finer ones less signal."""
    rng, stacks, grids = np.random.default_rng(0), [], (Grid(32, 8.0), fine)
    contrast, defocus = rng.uniform(0.5, 1.5, 400), np.repeat(rng.uniform(1e4, 3e4, 20), 20)
    for grid, rows, gain in zip(grids, (slice(320), slice(320, 400)), (1, signal), strict=True):
        clean = blobs(grid, rng.normal(0, 22, (400, 30, 2)))[rows]
        k = np.hypot(*np.meshgrid(*[np.fft.fftfreq(grid.box, grid.pixel_size)] * 2))
        chi = np.pi * 0.019687 * k**2 * (defocus[rows, None, None] - 1.35e7 * 0.019687**2 * k**2)
        seen = np.fft.ifft2(np.fft.fft2(clean) * np.sin(chi + np.arcsin(0.1))).real
        stacks.append(gain * contrast[rows, None, None] * seen + rng.standard_normal(seen.shape))
    dataset = merged(tmp_path, grids, stacks, defocus).read().dataset
    estimate = fit(dataset, Options(method="gs", workers=1)).estimate
    errors = []
    for rows in (slice(320), slice(320, 400)):
        ours, truth = estimate.contrast[rows], contrast[rows] / contrast.mean()
        assert ours.mean() == pytest.approx(truth.mean(), abs=0.05)
        errors.append(np.std(ours - truth))
        assert np.mean(estimate.flags[rows] == "ok") > 0.97
    # The first size is not resampled. An error measured on 80 images is itself off by 8%.
    assert errors[1] < 1.2 * errors[0] < np.std(contrast)
    assert not any("grey scale" in warning for warning in estimate.warnings)


def test_one_given_pixel_size_cannot_stand_for_two_binnings(tmp_path):
    project = merged(tmp_path, PAIRS[2], [np.zeros((1, 32, 32)), np.zeros((1, 64, 64))])
    with pytest.raises(InputError, match="one --pixel-size"):
        project.read(pixel_size=4)
