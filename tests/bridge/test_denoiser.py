"""``TwoStageCWF`` in the place of ``DenoiserCov2D``."""

import functools
import logging

import numpy as np
import pytest
from aspire.basis import Coef, FFBBasis2D, FLEBasis2D, SteerableBasis2D
from aspire.covariance import BatchedRotCov2D
from aspire.denoising import DenoisedSource, DenoiserCov2D
from aspire.image import Image
from aspire.operators import BlkDiagMatrix
from bridge.sources import array_source, pixels, planted, relative_error

from aspire_ace import DiskBasis2D, InputError, TwoStageCWF, denoiser, estimate_contrast
from aspire_ace.core.covariance.wiener import dense_wiener

pytestmark = pytest.mark.aspire

ROWS = slice(0, 60)
BASES = {"default": lambda box: None, "disk": DiskBasis2D, "ffb": FFBBasis2D, "fle": FLEBasis2D}


@functools.cache
def aspires():
    stock = DenoiserCov2D(planted().src)
    return stock, stock.denoise[ROWS].asnumpy()


@functools.cache
def ours(basis="default", **options):
    return TwoStageCWF(planted().src, BASES[basis](32), **{"method": "gs", **options})


@pytest.mark.parametrize(
    ("basis", "options"),
    [
        *((basis, {}) for basis in BASES),
        ("default", {"method": "posterior"}),
        ("default", {"restoration": "normalize"}),
        ("disk", {"restoration": "normalize"}),
        ("disk", {"method": "posterior"}),
    ],
)
def test_it_restores_better_than_its_parent(basis, options):
    restored, clean = ours(basis, **options).denoise[ROWS], planted().clean[ROWS]
    assert isinstance(restored, Image)
    assert (restored.shape, restored.dtype) == (clean.shape, np.float32)
    assert relative_error(restored.asnumpy(), clean) < 0.75 * relative_error(aspires()[1], clean)


@pytest.mark.parametrize("basis", ["default", "disk"])
def test_with_the_contrasts_put_back_it_gives_its_parents_images(basis):
    # Both are Wiener estimates of c·x. They differ by the refinement, and by the basis.
    normalizing = ours(basis, restoration="normalize")
    images = normalizing.denoise[ROWS].asnumpy() * normalizing.contrast[ROWS, None, None]
    assert relative_error(images, aspires()[1]) < 0.08


@pytest.mark.parametrize("basis", ["default", "ffb"])
def test_it_has_its_parents_attributes(basis):
    built, stock = ours(basis), aspires()[0]
    built.build_denoiser()

    assert isinstance(built, DenoiserCov2D)
    assert isinstance(built.basis, SteerableBasis2D)
    assert isinstance(built.cov2d, BatchedRotCov2D)
    assert isinstance(built.mean_est, Coef)
    assert isinstance(built.covar_est, BlkDiagMatrix)
    assert built.covar_opt["shrinker"] == stock.covar_opt["shrinker"]
    assert built.var_noise == pytest.approx(planted().noise_variance, rel=0.05)
    means = (each.mean_est.evaluate().asnumpy() for each in (built, stock))
    assert relative_error(*means) < 0.05
    powers = [np.trace(each.covar_est.dense()) for each in (built, stock)]
    assert powers[0] == pytest.approx(powers[1], rel=0.1)
    # The parent's own recipe, on our attributes.
    assert (
        relative_error(DenoiserCov2D._denoise(built, np.arange(60)).asnumpy(), aspires()[1]) < 0.1
    )


def test_it_fits_once_and_only_when_asked(monkeypatch):
    fits, fit = [], denoiser.fit
    monkeypatch.setattr(denoiser, "fit", lambda *arguments: fits.append(1) or fit(*arguments))
    src = planted().src
    lazy = TwoStageCWF(src, var_noise=planted().noise_variance, method="gs")
    clean = DenoisedSource(src, lazy)
    assert (lazy.mean_est, lazy.covar_est, fits) == (None, None, [])
    assert lazy.var_noise == planted().noise_variance

    whole = pixels(clean.cache())
    part = pixels(clean[[5, 2, 5]].downsample(32))

    assert fits == [1]
    assert relative_error(part, whole[[5, 2, 5]]) < 0.01
    np.testing.assert_array_equal(lazy.contrast, lazy.estimate.contrast)


def test_a_denoised_source_has_no_ctf_left():
    src = array_source(planted().images, planted().columns)
    again = estimate_contrast(DenoisedSource(src, TwoStageCWF(src, method="gs")), "gs")
    assert np.std(again.contrast) < 0.4 * np.std(planted().contrast)


@pytest.mark.parametrize("basis", ["default", "disk"])
def test_bad_images_spoil_no_others_and_float64_stays(basis):
    truth = planted()
    images = truth.images.astype(np.float64)
    images[100], images[101], images[102] = np.nan, 1000 * images[101], 0
    made = BASES[basis] if basis == "default" else functools.partial(DiskBasis2D, dtype=np.float64)
    restored = TwoStageCWF(array_source(images, truth.columns), made(32), method="gs").denoise[:110]
    assert restored.dtype == np.float64
    assert np.isfinite(restored.asnumpy()).all()
    assert relative_error(restored.asnumpy()[ROWS], ours(basis).denoise[ROWS].asnumpy()) < 0.03


@pytest.mark.parametrize("basis", ["default", "disk"])
def test_a_mask_selects_what_it_says(basis):
    mask = np.arange(600) % 100 == 7
    np.testing.assert_array_equal(
        ours(basis).denoise[mask].asnumpy(), ours(basis).denoise[7::100].asnumpy()
    )


def test_assigned_settings_act_as_arguments_do():
    src, noise, basis = planted().src[:200], 3 * planted().noise_variance, DiskBasis2D(32)
    assigned, settings = TwoStageCWF(src, method="gs"), {}
    before = assigned.denoise[:5].asnumpy()
    for name, value in ("covar_opt", {"shrinker": None}), ("var_noise", noise), ("basis", basis):
        if name == "covar_opt":
            assigned.covar_opt.update(value)
        else:
            setattr(assigned, name, value)
        settings[name] = value
        after = assigned.denoise[:5].asnumpy()
        expected = TwoStageCWF(src, **settings, method="gs").denoise[:5].asnumpy()
        assert relative_error(after, expected) < 1e-5 < 1e-3 < relative_error(after, before)
        before = after


def test_it_restores_with_an_assigned_mean_and_covariance():
    stock, theirs = aspires()
    few = TwoStageCWF(planted().src[:60], method="gs", restoration="normalize")
    few.mean_est, few.covar_est, few.var_noise = stock.mean_est, stock.covar_est, stock.var_noise
    with pytest.raises(InputError, match="Assign the basis"):
        few.build_denoiser()
    few.basis = stock.basis
    images = few.denoise[:].asnumpy() * few.contrast[:, None, None]
    assert relative_error(images, theirs) < 1e-3
    assert few.covar_est is stock.covar_est

    few.mean_est = few.covar_est = None
    assert relative_error(few.denoise[:].asnumpy() * few.contrast[:, None, None], theirs) > 0.01


def test_its_own_covariance_assigned_to_another_gives_the_same_images():
    built, other = ours("disk"), TwoStageCWF(planted().src, method="gs")
    expected = built.denoise[ROWS].asnumpy()
    other.mean_est, other.covar_est = built.mean_est, built.covar_est
    assert relative_error(other.denoise[ROWS].asnumpy(), expected) < 1e-3
    assert other.cov2d.contrast_variance == pytest.approx(built.cov2d.contrast_variance, rel=1e-3)


def test_a_script_hears_each_warning_once_a_fit(caplog):
    few = TwoStageCWF(planted().src[:100], method="gs")
    with caplog.at_level(logging.WARNING, "aspire_ace"):
        few.denoise[:2], few.denoise[2:4], few.contrast
    assert any("too few" in warning for warning in few.estimate.warnings)
    assert tuple(caplog.messages) == few.estimate.warnings


def test_the_dense_wiener_filter_is_its_formula():
    rng = np.random.default_rng(0)
    coefs, transfer, factor, mean = map(rng.standard_normal, [(3, 2, 5), (5, 5), (5, 2), 5])
    scale, covariance = np.array([0.3, 1.0, 1.7]), factor @ factor.T
    estimates = dense_wiener(coefs, transfer, scale, factor, mean, 0.4)
    for y, c, estimate in zip(coefs, scale, estimates, strict=True):
        a = c * transfer
        gain = covariance @ a.T @ np.linalg.inv(a @ covariance @ a.T + 0.4 * np.eye(5))
        np.testing.assert_allclose(estimate, mean + (y - a @ mean) @ gain.T)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "best"}, "method must be"),
        ({"restoration": "twice"}, "restoration must be"),
        ({"var_noise": -1}, "0 or more"),
        ({"covar_opt": {"shrinker": "hard"}}, "shrinker must be"),
        ({"basis": DiskBasis2D(16)}, "16 px"),
    ],
)
def test_wrong_arguments_are_refused_at_once(arguments, message):
    with pytest.raises(InputError, match=message):
        TwoStageCWF(planted().src, **arguments)
