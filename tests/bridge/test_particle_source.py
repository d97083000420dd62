"""``open_particles`` gives a source that every step of ASPIRE can use."""

import copy

import numpy as np
import pytest
from aspire.basis import FFBBasis2D
from aspire.denoising import DenoiserCov2D
from aspire.noise import AnisotropicNoiseEstimator
from aspire.operators import CTFFilter, evaluate_src_filters_on_grid
from aspire.source import ImageSource
from bridge.sources import (
    PIXEL_SIZE,
    array_source,
    ctf_columns,
    filtered,
    lumps,
    pixels,
    relative_error,
    relion_ctf,
    relion_source,
    simulation,
    write_particles,
)

from aspire_ace import InputError, open_particles
from aspire_ace.bridge import filters, versions

pytestmark = pytest.mark.aspire

BOX, N = 24, 60
IMAGES = np.random.default_rng(0).normal(size=(N, BOX, BOX)).astype(np.float32)
COLUMNS = ctf_columns(
    np.linspace(8000, 20000, N),
    astigmatism=700,
    _rlnPhaseShift=np.linspace(0, 90, N),
    _rlnCtfScalefactor=1.5,
    _rlnCtfBfactor=60.0,
    _rlnOriginXAngst=8.0,
    _rlnOriginYAngst=-4.0,
    _rlnAngleRot=0,
    _rlnAngleTilt=0,
    _rlnAnglePsi=0,
    _rlnMicrographName="'grid 1/a.mrc'",
)


@pytest.fixture(scope="module")
def src(tmp_path_factory):
    return open_particles(write_particles(tmp_path_factory.mktemp("star"), IMAGES, COLUMNS))


def filter_values(src):
    """What ASPIRE makes of a source's filters, on the grid of a 2-D FFT."""
    return np.fft.ifftshift(np.moveaxis(evaluate_src_filters_on_grid(src), -1, 0), (1, 2))


def test_it_has_the_files_images_filters_and_offsets(src):
    assert isinstance(src, ImageSource)
    assert (src.n, src.L, src.pixel_size, src.n_ctf_filters) == (N, BOX, PIXEL_SIZE, N)
    assert isinstance(src.unique_filters[-1], CTFFilter) != versions.RECOMPUTES_CTFS
    np.testing.assert_array_equal(src.images[[7, 3, 7]].asnumpy(), IMAGES[[7, 3, 7]])
    np.testing.assert_array_equal(src.offsets, np.tile([2, -1], (N, 1)))
    assert (
        relative_error(filter_values(src)[:, :12, :12], -relion_ctf(COLUMNS, BOX)[:, :12, :12])
        < 1e-5
    )


def test_its_filters_follow_downsampling_and_flipping(src):
    ctf = relion_ctf(COLUMNS, BOX)[:, :6, :6]
    for smaller in (src.downsample(12).phase_flip(), src.phase_flip().cache().downsample(12)):
        assert smaller.pixel_size == 2 * PIXEL_SIZE
        np.testing.assert_array_equal(smaller.offsets, np.tile([1, -0.5], (N, 1)))
        assert relative_error(filter_values(smaller)[:, :6, :6], abs(ctf)) < 1e-5
        flipped = np.sign(-ctf) * np.fft.fft2(IMAGES)[:, :6, :6] / 4
        assert relative_error(np.fft.fft2(pixels(smaller))[:, :6, :6], flipped) < 1e-5


def test_slices_and_copies_stand_alone(src):
    part = copy.deepcopy(src[10:40:3][::2]).update(offsets=np.zeros((5, 2)))
    np.testing.assert_array_equal(pixels(part), IMAGES[10:40:6])
    np.testing.assert_array_equal(filter_values(part), filter_values(src)[10:40:6])
    assert not part[1:].offsets.any()
    assert src.offsets.all()


def test_no_step_makes_an_object_of_each_filter(src, monkeypatch):
    def processed(source):
        source = source.downsample(15).normalize_background()
        return pixels(source.whiten(AnisotropicNoiseEstimator(source)).invert_contrast().cache())

    monkeypatch.delattr(filters, "FullCtfFilter")
    by_hand = array_source(filtered(IMAGES, np.sign(-relion_ctf(COLUMNS, BOX)))[::2])
    assert relative_error(processed(src[::2].phase_flip()), processed(by_hand)) < 1e-4


def test_it_saves_a_file_that_both_readers_open(src, tmp_path):
    saved = src.downsample(12).phase_flip()
    saved.save(str(tmp_path / "saved.star"))
    again = open_particles(tmp_path / "saved.star")
    assert again.pixel_size == saved.pixel_size
    assert again.get_metadata("_rlnMicrographName")[0] == "'grid 1/a.mrc'"
    np.testing.assert_array_equal(again.offsets, saved.offsets)
    np.testing.assert_allclose(filter_values(again), filter_values(saved), atol=1e-5)
    for reopened in (again, relion_source(tmp_path / "saved.star", pixel_size=saved.pixel_size)):
        np.testing.assert_array_equal(pixels(reopened), pixels(saved))


def test_aspire_projects_and_denoises_with_it(tmp_path):
    volume = lumps(BOX, width=1.5, radius=4)
    truth = simulation(volume, N, [])
    angles = dict(zip(("Rot", "Tilt", "Psi"), np.degrees(truth.angles).T, strict=True))
    columns = ctf_columns(np.tile([5000.0, 9000.0], N // 2), _rlnPhaseShift=30.0)
    columns |= {f"_rlnAngle{name}": values for name, values in angles.items()}
    clean = truth.projections[:].asnumpy()
    images = filtered(clean, -relion_ctf(columns, BOX))
    src = open_particles(write_particles(tmp_path, images, columns))

    assert len(src.unique_filters) == 2
    assert relative_error(src.vol_forward(volume, 5, 9).asnumpy(), images[5:14]) < 1e-3
    denoiser = DenoiserCov2D(src.phase_flip(), FFBBasis2D(BOX), var_noise=1e-4 * images.var())
    assert relative_error(denoiser.denoise[:].asnumpy(), clean) < 0.1


def test_a_missing_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        open_particles(tmp_path / "none.star")
