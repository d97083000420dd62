"""``ContrastRefiner`` against ASPIRE's estimator and against planted contrasts."""

import functools

import numpy as np
import pytest
from aspire.basis import Coef, FFBBasis2D, FLEBasis2D
from aspire.covariance import BatchedRotCov2D
from aspire.noise import AnisotropicNoiseEstimator
from aspire.operators import BlkDiagMatrix
from bridge.sources import (
    array_source,
    ctf_columns,
    ctf_filter,
    filtered,
    planted,
    relative_error,
    relion_ctf,
)

from aspire_ace import ContrastRefiner, DiskBasis2D, InputError
from aspire_ace.bridge.expansion import BasisExpansion

pytestmark = pytest.mark.aspire

BASES = ["disk", "ffb", "fle"]
SHRINK = {"shrinker": "frobenius_norm"}


@functools.cache
def refiner(basis):
    made = {"disk": lambda box: None, "ffb": FFBBasis2D, "fle": FLEBasis2D}[basis](32)
    return ContrastRefiner(planted().src, made)


@functools.cache
def aspires():
    """ASPIRE's own estimator, its mean and its covariance, in its default basis."""
    cov2d = BatchedRotCov2D(planted().src, refiner("ffb").basis)
    mean = cov2d.get_mean()
    return cov2d, mean, cov2d.get_covar(planted().noise_variance, mean, dict(SHRINK))


def in_pixels(basis, covariance, order):
    """One block of a covariance as an operator on pixels, where bases can be compared."""
    start = sum(map(len, covariance[: max(2 * order - 1, 0)]))
    block = covariance[2 * order]
    units = np.eye(len(block), basis.count, start, dtype=basis.dtype)
    functions = basis._evaluate(units).reshape(len(block), -1)
    return functions.T @ block @ functions


@pytest.mark.parametrize("basis", BASES)
def test_it_agrees_with_aspire_where_refinement_changes_little(basis):
    # In FFB the solver is ASPIRE's own. The other bases span a slightly different space, take the
    # CTF as diagonal, and count the cosine and sine parts as two samples when they shrink.
    tolerance = 1e-4 if basis == "ffb" else 0.05
    ours, noise, (theirs, mean, covariance) = refiner(basis), planted().noise_variance, aspires()
    refined = ours.get_covar(noise, covar_est_opt=SHRINK)

    assert isinstance(ours, BatchedRotCov2D)
    assert isinstance(refined, BlkDiagMatrix)
    assert refined.dtype == ours.get_mean().dtype == np.float32
    images = (coef.evaluate().asnumpy() for coef in (ours.get_mean(), mean))
    assert relative_error(*images) < tolerance
    for order, allowed in ((0, 0.05), (1, tolerance), (2, tolerance)):
        expected = in_pixels(theirs.basis, covariance, order)
        assert relative_error(in_pixels(ours.basis, refined, order), expected) < allowed

    def denoised(cov2d, mean, covariance):
        coefs = cov2d.basis.evaluate_t(planted().src.images[:20])
        arguments = cov2d.ctf_basis, cov2d.ctf_idx[:20], mean, covariance
        return cov2d.get_cwf_coefs(coefs, *arguments, noise_var=noise).evaluate().asnumpy()

    assert relative_error(denoised(ours, None, refined), denoised(*aspires())) < 0.05


def test_the_closed_form_is_what_aspires_conjugate_gradients_reach():
    ours, noise = refiner("disk"), planted().noise_variance
    theirs = BatchedRotCov2D(ours.src, ours.basis)
    assert relative_error(ours.get_mean().asnumpy(), theirs.get_mean().asnumpy()) < 1e-3
    pair = [cov2d.get_covar(noise, make_psd=False) for cov2d in (ours, theirs)]
    for place in (1, 2, 9):
        assert relative_error(pair[0][place], pair[1][place]) < 1e-3


@pytest.mark.parametrize("basis", BASES)
def test_the_covariances_meet_the_papers_constraints(basis):
    ours, noise = refiner(basis), planted().noise_variance
    total, signal = ours.get_covar(noise), ours.get_signal_covar(noise)
    v, size = ours.contrast_variance, len(total[0])
    mean = ours.get_mean().asnumpy()[0, :size]
    sums = ours.basis._evaluate(np.eye(size, ours.basis.count, dtype=np.float32)).sum(axis=(1, 2))

    assert np.linalg.norm(signal[0] @ sums) < 1e-4 * np.linalg.norm(signal[0]) * np.linalg.norm(
        sums
    )
    assert relative_error((1 + v) * signal[0] + v * np.outer(mean, mean), total[0]) < 1e-5
    assert relative_error((1 + v) * signal[5], total[5]) < 1e-5
    assert signal.eigvals().real.min() > -1e-5 * signal.eigvals().real.max()


@pytest.mark.parametrize("basis", BASES)
def test_it_finds_the_planted_contrasts(basis):
    ours, truth = refiner(basis), planted()
    ours.get_covar(truth.noise_variance, covar_est_opt=SHRINK)
    contrast = ours.get_contrast()
    assert contrast.mean() == pytest.approx(1)
    assert truth.contrast_error(contrast) < 0.4 * truth.contrast_error(1)
    assert ours.contrast_variance == pytest.approx(truth.contrast.var(), rel=0.2)


@pytest.mark.parametrize("basis", ["disk", "ffb"])
def test_about_a_mean_of_zero_it_gives_aspires_second_moment(basis):
    ours = refiner(basis)
    ours.get_covar()
    v, zero = ours.contrast_variance, Coef(ours.basis, np.zeros(ours.basis.count, np.float32))
    expected = BatchedRotCov2D(ours.src, ours.basis).get_covar(mean_coef=zero)[0]
    assert relative_error(ours.get_covar(mean_coef=zero)[0], expected) < 1e-3
    assert relative_error((1 + v) * ours.get_signal_covar(mean_coef=zero)[0], expected) < 1e-3
    assert ours.contrast_variance == v > 0.05


def test_it_measures_the_noise_when_it_is_not_told():
    told, untold = (ContrastRefiner(planted().src, method="sdp") for _ in range(2))
    told.get_covar(planted().noise_variance, covar_est_opt=SHRINK)
    assert untold.contrast_variance == pytest.approx(told.contrast_variance, rel=0.02)
    np.testing.assert_allclose(untold.get_contrast(), told.get_contrast(), atol=0.01)


def test_whitening_after_normalizing_does_not_wreck_the_estimate():
    # ASPIRE then finds no noise at frequency 0, and multiplies each image's mean many times over.
    normalized = planted().src.normalize_background()
    whitened = normalized.whiten(AnisotropicNoiseEstimator(normalized))
    before, after = (ContrastRefiner(src).get_contrast() for src in (normalized, whitened))
    # Some loss remains: that filter leaves the lowest rings less white than the model has them.
    assert planted().contrast_error(after) < 1.5 * planted().contrast_error(before)


def test_the_basis_sets_the_precision():
    images = planted().images[:40]
    single, double = (
        ContrastRefiner(array_source(images.astype(dtype)), refiner("ffb").basis).get_covar()
        for dtype in (np.float32, np.float64)
    )
    np.testing.assert_allclose(double[0], single[0], atol=1e-5 * abs(single[0]).max())
    assert double.dtype == np.float32


def test_scs_reaches_the_closed_form():
    closed, solved = (
        ContrastRefiner(planted().src, method="sdp", solver=solver).get_signal_covar(1e-3)[0]
        for solver in ("closed-form", "scs")
    )
    assert relative_error(solved, closed) < 1e-3


@pytest.mark.parametrize("basis", BASES)
def test_its_wiener_filter_is_its_parents(basis):
    ours, noise = refiner(basis), planted().noise_variance
    coefs = ours.basis.evaluate_t(ours.src.images[:9])
    arguments = ours.ctf_idx[:9], ours.get_mean(), ours.get_covar(noise), noise
    fast = ours.get_cwf_coefs(coefs, ours.ctf_basis, *arguments)
    slow = BatchedRotCov2D.get_cwf_coefs(ours, coefs, list(ours.ctf_basis), *arguments)
    np.testing.assert_array_equal(ours.ctf_idx, ours.src.filter_indices)
    assert relative_error(fast.asnumpy(), slow.asnumpy()) < 1e-4


def test_one_ctf_an_image_needs_no_matrices(monkeypatch):
    truth = planted(ctfs=600, dtype=np.float64)
    monkeypatch.setattr(BasisExpansion, "_ctf_matrix", None)
    pair = [ContrastRefiner(array_source(truth.images, truth.columns), None, n) for n in (77, 600)]
    assert len(pair[0].ctf_basis) == 600
    assert pair[0].get_covar().dtype == np.float64
    assert truth.contrast_error(pair[0].get_contrast()) < 0.4 * truth.contrast_error(1)
    np.testing.assert_allclose(pair[0].get_contrast(), pair[1].get_contrast(), atol=1e-6)


@pytest.mark.parametrize("basis", ["disk", "ffb"])
def test_the_mean_is_right_where_aspires_filters_are_not(basis):
    clean = planted().clean[:40]
    columns = ctf_columns(np.resize([6000.0, 10000.0], 40))
    src = array_source(filtered(clean, -relion_ctf(columns, 32)))
    src.unique_filters = [ctf_filter(defocus) for defocus in (6000, 99999, 10000)]  # One is unused.
    src.filter_indices = np.resize([0, 2], 40)
    flipped = ContrastRefiner(src.phase_flip(), refiner(basis).basis, phase_flipped=True)
    expected = ContrastRefiner(array_source(clean))
    images = (each.get_mean().evaluate().asnumpy() for each in (flipped, expected))
    assert relative_error(*images) < 0.05
    assert np.isfinite(flipped.get_covar()[0]).all()


@pytest.mark.parametrize("basis", ["disk", "ffb"])
def test_images_that_are_not_finite_are_refused(basis):
    images = planted().images[:8].copy()
    images[3, 16, 16] = np.nan
    with pytest.raises(InputError, match="NaN"):
        ContrastRefiner(array_source(images), refiner(basis).basis).get_contrast()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "posterior"}, "method must be one of 'gs', 'sdp'"),
        ({"solver": "mosek"}, "solver must be"),
        ({"batch_size": 0}, "batch_size must be above 0"),
        ({"basis": DiskBasis2D(16)}, "16 px, but the images have 32"),
        ({"basis": "ffb"}, "SteerableBasis2D"),
    ],
)
def test_wrong_arguments_are_refused_at_once(arguments, message):
    with pytest.raises(InputError, match=message):
        ContrastRefiner(planted().src, **arguments)
