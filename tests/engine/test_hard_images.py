"""Junk, odd images and bad options."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import error, plain, plain_fit, rms, run, simulate
from scipy.ndimage import gaussian_filter

from aspire_ace import InputError, study
from aspire_ace.core.basis.fourier import fourier_band, pixel_radii
from aspire_ace.core.dataset import ArrayReader
from aspire_ace.engine import preparation
from aspire_ace.engine.options import Options
from aspire_ace.engine.run import apply, fit
from aspire_ace.study.metrics import nrmse

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
both = pytest.mark.parametrize("method", ["gs", "posterior"])


def streaked(image):
    image[:, :4] = image[:, 4:5]
    return image


def carbon(image):
    texture = gaussian_filter(np.random.default_rng(0).standard_normal(image.shape), 1.2)
    return image + 10 * image.std() * texture * (np.arange(32) > 12)


JUNK = [
    ("invalid", lambda image: image * np.nan),
    ("invalid", lambda image: np.where(pixel_radii(32) == 0, np.inf, image)),
    ("invalid", lambda image: image * 0 + 3),
    ("invalid", lambda image: image * 0),
    ("outlier", lambda image: image * 1000),
    ("outlier", lambda image: image / 1000),
    ("outlier", lambda image: image + 30 * image.std() * (pixel_radii(32) == 0)),
    ("outlier", lambda image: image + 6 * image.std() * (pixel_radii(32) < 0.2)),
    ("outlier", streaked),
    ("outlier", carbon),
]


@both
def test_junk_is_flagged_and_kept_from_the_rest(method):
    images, rows = plain().images.copy(), 97 * np.arange(len(JUNK))
    for row, (_, spoil) in zip(rows, JUNK, strict=True):
        images[row] = spoil(images[row])
    fitted, original = run(plain(), method, images), plain_fit(method).estimate
    estimate = fitted.estimate
    assert list(estimate.flags[rows]) == [flag for flag, _ in JUNK]
    assert np.all(estimate.contrast[estimate.flags == "invalid"] == 1)
    assert estimate.contrast[rows[4]] == pytest.approx(1000 * original.contrast[rows[4]], rel=0.3)
    restored = fitted.restore(rows)
    # Junk is as good as absent. What its absence changes is in benchmarks/accuracy.py.
    images[rows] = np.nan
    absent = run(plain(), method, images).estimate
    # A map from random poses magnifies any difference, so this is about as far as a new seed goes.
    bound = 0.04 if method == "posterior" else 0.01
    assert rms(np.delete(estimate.contrast - absent.contrast, rows)) < bound
    for values in (estimate.contrast, estimate.std, estimate.interval(), restored):
        assert np.isfinite(values).all()


def test_a_box_that_barely_overhangs_is_kept_with_its_contrast():
    images, original = plain().images[:200].copy(), plain_fit("posterior")
    images[:20, :, :2], images[20:40, -3:] = images[:20, :, 2:3], images[20:40, -4:-3]
    dataset = replace(plain().dataset.take(np.arange(200)), images=ArrayReader(images))
    result = apply(original.model, dataset, Options()).estimate
    assert result.reasons[:40].tolist() == [""] * 20 + ["edge"] * 20
    assert (
        rms(result.contrast[:20] - original.estimate.contrast[:20])
        < original.estimate.std.mean() / 2
    )


def low_passed(images):
    band = fourier_band(32, 9)
    return band.images(band.spectra(images), 32)


def levelled(images):
    return images - images[:, pixel_radii(32) > 0.5].mean(axis=1)[:, None, None]


@pytest.mark.slow
@both
@pytest.mark.parametrize(
    "change",
    [
        lambda images: images - images.mean(axis=(1, 2), keepdims=True),
        lambda images: images + images.std() * np.sin(np.arange(len(images)))[:, None, None],
        lambda images: images * (pixel_radii(32) < 0.52),
        low_passed,
        levelled,
    ],
    ids=["no mean", "own offsets", "masked corners", "low-passed", "background levelled"],
)
def test_processed_images_work(method, change):
    fitted, original = run(plain(), method, change(plain().images)), plain_fit(method)
    truth, rows = plain().contrast, np.arange(100)
    assert error(fitted.estimate.contrast, truth) < 1.3 * error(original.estimate.contrast, truth)
    # No filter can bring back the detail that a low-pass removed.
    seen = low_passed if change is low_passed else np.asarray
    clean = seen(plain().clean(rows))
    ours, theirs = (nrmse(seen(f.restore(rows)), clean).mean() for f in (fitted, original))
    assert ours < 1.3 * theirs


@both
def test_images_without_noise(method):
    simulated = simulate(500, 1e12)
    estimate = run(simulated, method).estimate
    assert error(estimate.contrast, simulated.contrast) < 0.08
    assert np.mean(estimate.flags != "ok") < 0.02


@both
def test_pure_noise_says_so_and_invents_no_spread(method):
    noise = np.random.default_rng(0).standard_normal(plain().images.shape)
    estimate = run(plain(), method, noise).estimate
    assert estimate.variance == 0
    assert np.all(estimate.flags == "empty")
    assert np.all(estimate.contrast == 0)
    assert "No signal" in estimate.warnings[0]


@pytest.mark.parametrize("n", [32, 60, 99])
def test_a_few_boxes_of_noise_are_empty_and_as_few_faint_particles_are_kept(n):
    def are_ok(simulated, images=None):
        estimate = run(simulated, "posterior", images).estimate
        assert "No signal" in estimate.warnings[0] or images is None
        return np.mean(estimate.flags == "ok") > 0.9

    faint = [simulate(n, 0.01, seed=seed, shift_std=1) for seed in range(5)]
    noise = np.random.default_rng(0).standard_normal((10, n, 32, 32))
    assert all(map(are_ok, faint))
    # That costs some doubt: about a tenth of such sets of noise hint at a particle.
    assert sum(are_ok(faint[0], images) for images in noise) <= 2


@pytest.mark.slow
@pytest.mark.parametrize(("box", "n"), [(33, 300), (50, 300), (1024, 40)])
def test_any_box(box, n):
    microscope = study.Microscope(pixel_size=256 / box)
    simulated = simulate(n, 0.5 * (32 / box) ** 2, box=box, microscope=microscope)
    fitted = run(simulated)
    assert np.corrcoef(fitted.estimate.contrast, simulated.contrast)[0, 1] > 0.7
    assert nrmse(fitted.restore([0, 1]), simulated.clean(np.arange(2))).max() < 0.6


def test_the_smallest_box():
    simulated = study.simulate("lumpy", 300, 1, box=16, microscope=study.Microscope(pixel_size=14))
    assert np.corrcoef(run(simulated).estimate.contrast, simulated.contrast)[0, 1] > 0.7


@both
def test_few_images_get_a_warning_and_fewer_an_error(method):
    assert "too few" in " ".join(run(simulate(32), method).estimate.warnings)
    with pytest.raises(InputError, match=r"There are 31 particles.*at least 32"):
        run(simulate(31), method)
    with pytest.raises(InputError, match="only 0 are finite"):
        run(plain(), method, plain().images * np.nan)


def test_contrast_that_follows_defocus_is_pointed_out():
    simulated = simulate(contrast=0.6 + 0.08 * (np.arange(1000) % 10))
    assert "follows defocus" in " ".join(run(simulated).estimate.warnings)
    assert not plain_fit("posterior").estimate.warnings


@pytest.mark.slow
def test_options_are_used_and_reported():
    diagnostics = run(plain(), resolution=32, high_pass=70, diameter=180).estimate.diagnostics
    assert (diagnostics.resolution, diagnostics.high_pass) == pytest.approx((32, 70))
    assert diagnostics.diameter == pytest.approx(180)
    assert run(plain(), high_pass=np.inf).estimate.diagnostics.high_pass is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "best"}, "method must be one of"),
        ({"resolution": 100}, "out of range"),
        ({"resolution": np.nan}, "finite"),
        ({"high_pass": 20}, "leaves too little"),
        ({"diameter": -1}, "above 0"),
        ({"diameter": 20}, "does not fit"),
        ({"diameter": 400}, "does not fit"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        fit(plain().dataset, Options(**options))


def test_a_tiny_box_is_refused():
    with pytest.raises(InputError, match="the least is 16"):
        fit(replace(plain().dataset, box=8), Options())


@both
def test_images_beyond_the_sample_are_streamed_and_as_accurate(method, monkeypatch):
    truth = plain().contrast
    whole = error(plain_fit(method).estimate.contrast, truth)
    monkeypatch.setattr(preparation, "_SAMPLE_IMAGES", 550)
    estimate = run(plain(), method).estimate
    assert estimate.diagnostics.fitted_on < 700 or method == "gs"
    assert error(estimate.contrast, truth) < 1.15 * whole
    assert rms(estimate.contrast - plain_fit(method).estimate.contrast) > 0


@pytest.mark.parametrize(("snr", "empty"), [(0.1, 0.7), (0.3, 0.55), (1, 0.6)])
def test_particles_are_found_among_a_majority_of_empty_picks(snr, empty):
    simulated = simulate(400, snr, empty=empty)
    ok, particle = run(simulated).estimate.flags == "ok", simulated.kinds == "ok"
    assert ok[particle].mean() > 0.9
    assert ok[~particle].mean() < 0.1


def test_copies_of_one_image_are_refused():
    images = plain().images[:1] * np.linspace(0.9, 1.1, len(plain()), dtype="f4")[:, None, None]
    with pytest.raises(InputError, match="copies of one another"):
        run(plain(), images=images)
