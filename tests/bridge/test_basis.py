"""``DiskBasis2D`` against ASPIRE's own bases."""

import copy

import numpy as np
import pytest
from aspire.basis import Coef, FBBasis2D, FFBBasis2D
from aspire.denoising import DenoiserCov2D
from aspire.noise import WhiteNoiseAdder
from aspire.operators import ScalarFilter
from bridge.sources import PIXEL_SIZE, ctf_filter, lumps, pixels, relative_error, simulation

from aspire_ace import DiskBasis2D, InputError
from aspire_ace.bridge.versions import filter_keywords

pytestmark = pytest.mark.aspire


def projections(box, dtype=np.float32):
    return simulation(lumps(box, 1.5, box / 6, dtype=dtype), 3, []).projections[:]


@pytest.mark.parametrize(("box", "dtype"), [(20, np.float32), (21, np.float64)])
def test_it_has_the_coefficients_of_the_direct_fourier_bessel_basis(box, dtype):
    ours, theirs = DiskBasis2D((box, box), dtype=dtype), FBBasis2D(box, dtype=dtype)
    images = projections(box, dtype)
    coefs, expected = ours.evaluate_t(images), theirs.evaluate_t(images)

    for name in ("angular_indices", "radial_indices", "signs_indices", "blk_diag_cov_shape"):
        np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name))
    assert coefs.dtype == coefs.evaluate().dtype == dtype
    # Our tables interpolate the Bessel functions to 1e-3.
    assert relative_error(coefs.asnumpy(), expected.asnumpy()) < 1e-3
    assert relative_error(coefs.to_complex().asnumpy(), expected.to_complex().asnumpy()) < 1e-3
    assert relative_error(coefs.evaluate().asnumpy(), expected.evaluate().asnumpy()) < 1e-3
    np.testing.assert_allclose(coefs.to_complex().to_real().asnumpy(), coefs.asnumpy())


@pytest.mark.parametrize("reflect", [False, True])
def test_it_rotates_as_the_fast_fourier_bessel_basis_does(reflect):
    images, angles = projections(24), np.array([0.4, -2.0, 3.0])
    ours, theirs = (
        basis.evaluate_t(images).rotate(angles, np.full(3, reflect)).evaluate().asnumpy()
        for basis in (copy.deepcopy(DiskBasis2D(24)), FFBBasis2D(24))
    )
    assert relative_error(ours, theirs) < 0.01
    assert relative_error(ours, images.asnumpy()) > 0.1


def test_its_filter_matrices_are_diagonal_and_filter():
    basis, ctf, volume = DiskBasis2D(32), ctf_filter(10000), lumps(32, 1.0, 4)
    matrix = basis.filter_to_basis_mat(ctf, **filter_keywords(PIXEL_SIZE))
    src = simulation(volume, 3, [ctf])
    coefs = matrix.apply(basis.evaluate_t(src.projections[:]).asnumpy().T).T
    assert np.count_nonzero(matrix.dense()) == np.count_nonzero(matrix.dense().diagonal())
    assert relative_error(Coef(basis, coefs).evaluate().asnumpy(), pixels(src)) < 0.01


def test_it_serves_aspires_own_denoiser_as_well_as_its_default():
    filters = [ctf_filter(defocus) for defocus in (6000, 10000, 14000)]
    src = simulation(lumps(24, 1.2, 5), 150, filters, noise_adder=WhiteNoiseAdder(1e-4)).cache()
    clean = src.projections[:].asnumpy()
    ours, theirs = (
        relative_error(DenoiserCov2D(src, basis, 1e-4).denoise[:].asnumpy(), clean)
        for basis in (DiskBasis2D(24), FFBBasis2D(24))
    )
    assert ours < 1.05 * theirs < 0.3


def test_it_can_stop_at_an_angular_frequency():
    ours, theirs, images = DiskBasis2D(12, ell_max=3), FBBasis2D(12, ell_max=3), projections(12)
    coefs, expected = ours.evaluate_t(images), theirs.evaluate_t(images)
    assert (ours.ell_max, ours.count) == (3, theirs.count)
    np.testing.assert_allclose(np.concatenate(ours.r0), np.concatenate(theirs.r0), rtol=1e-5)
    assert relative_error(coefs.evaluate().asnumpy(), expected.evaluate().asnumpy()) < 1e-3
    for first in (coefs[0], coefs[0].to_complex()):
        spectra = ours.calculate_bispectrum(first), theirs.calculate_bispectrum(expected[0])
        assert relative_error(*spectra) < 3e-3

    ctf, keyword = ctf_filter(10000), filter_keywords(PIXEL_SIZE)
    whole = DiskBasis2D(12).filter_to_basis_mat(ctf, **keyword).dense()[: ours.count, : ours.count]
    np.testing.assert_allclose(ours.filter_to_basis_mat(ctf, **keyword).dense(), whole, atol=5e-3)


@pytest.mark.parametrize(
    ("name", "keyword"),
    [("filter_to_basis_mat", "method"), ("_filter_to_basis_mat", "expand_method")],
)
def test_a_filter_takes_aspires_methods_and_no_other(name, keyword):
    to_matrix = getattr(DiskBasis2D(8), name)
    np.testing.assert_allclose(to_matrix(ScalarFilter(2, 3.0), **{keyword: "expand"})[0].max(), 3)
    with pytest.raises(NotImplementedError, match="not supported"):
        to_matrix(ScalarFilter(2, 3.0), **{keyword: "best"})


@pytest.mark.parametrize("size", [(16, 18), (8, 8, 8), 16.5, 2])
def test_a_size_that_is_no_square_is_refused(size):
    with pytest.raises(InputError, match="size must be"):
        DiskBasis2D(size)


def test_images_of_another_size_are_refused():
    with pytest.raises(InputError, match="pixels"):
        DiskBasis2D(16).evaluate_t(projections(32))
