"""A fitted model on other picks: one scale, in any company, sign, grey scale and size."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from clouds import cloud, projections, rotations
from scenes import (
    MICROSCOPE,
    assert_each_micrograph_is_the_same_alone,
    plain,
    plain_fit,
    rms,
    simulate,
    views,
)

from aspire_ace import ContrastModel, InputError, TwoStageCWF, study
from aspire_ace.core.dataset import ArrayReader
from aspire_ace.engine.methods.saved_model import is_outdated
from aspire_ace.engine.options import Options
from aspire_ace.engine.run import apply, fit
from aspire_ace.io.opening.particles import read_particles
from aspire_ace.study.metrics import nrmse
from aspire_ace.study.views import Views

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ROWS = np.arange(150)


def model():
    return plain_fit("posterior").model


def applied(dataset, images=None, **options):
    if images is not None:
        dataset = replace(dataset, images=ArrayReader(images.astype(np.float32)))
    return apply(model(), dataset, Options(**options))


def said(fitted):
    return " ".join(fitted.estimate.warnings)


@cache
def new():
    return simulate(150, seed=5)


@cache
def new_fit():
    return applied(new().dataset)


def test_a_reloaded_model_gives_the_picks_of_the_fit_the_results_of_the_fit(tmp_path):
    ContrastModel(model()).save(tmp_path / "model.npz")
    loaded = ContrastModel.load(tmp_path / "model.npz")._model
    assert len(loaded.views.maps) == len(loaded.views.averages) > 1
    ours, theirs = apply(loaded, plain().dataset, Options(workers=1)), plain_fit("posterior")
    for name in ("contrast", "std", "quality", "shifts"):
        np.testing.assert_allclose(
            getattr(ours.estimate, name), getattr(theirs.estimate, name), atol=1e-4
        )
    np.testing.assert_array_equal(ours.estimate.class_numbers, theirs.estimate.class_numbers)
    np.testing.assert_array_equal(ours.estimate.reasons, theirs.estimate.reasons)
    assert nrmse(ours.restore(ROWS[:8]), theirs.restore(ROWS[:8])).max() < 1e-4
    assert not said(ours)


def test_a_micrograph_alone_gets_its_results_and_a_ruined_one_stays_empty():
    specimen = study.Specimen(micrographs=6, between=0.5, ice=0.5, background_radius=0.42)
    simulated = simulate(480, 0.4, spread=0.15, specimen=specimen, empty=0.05)
    images, ruined = simulated.images.copy(), simulated.dataset.micrographs == 2
    images[ruined] = np.random.default_rng(0).standard_normal(images[ruined].shape)
    dataset = replace(simulated.dataset, images=ArrayReader(images))
    whole = fit(dataset, Options())
    assert np.all(whole.estimate.flags[ruined] == "empty")
    assert_each_micrograph_is_the_same_alone(dataset, whole)


@pytest.mark.parametrize("empty", [0, 0.5])
def test_a_fainter_data_set_reads_as_much_fainter(empty):
    # The same noise as the model's, with 0.8 of its signal.
    simulated = simulate(600, 0.2 * 0.8**2, empty=empty, seed=3)
    result = applied(simulated.dataset, 0.8 * simulated.images).estimate
    ok, truth = result.flags == "ok", 0.8 * simulated.contrast
    assert result.contrast[ok].mean() == pytest.approx(0.8, abs=0.04)
    lower, upper = result.interval()
    assert 0.85 < np.mean(((lower < truth) & (truth < upper))[ok]) < 0.95
    assert not is_outdated(result)


@pytest.mark.parametrize("factor", [0.8, 1.25])
def test_contrast_is_counted_against_the_noise(factor):
    # More noise cannot be told from less signal on another grey scale.
    simulated = simulate(300, 0.2 / factor**2, seed=3)
    result = applied(simulated.dataset).estimate
    assert result.contrast.mean() == pytest.approx(1 / factor, rel=0.04)
    error = rms(result.contrast - simulated.contrast / factor)
    assert rms(result.std) == pytest.approx(error, rel=0.2)


@pytest.mark.parametrize("count", [1, 3])
def test_a_few_picks_are_enough(count):
    fitted = applied(new().dataset.take(np.arange(count)))
    np.testing.assert_allclose(
        fitted.estimate.contrast, new_fit().estimate.contrast[:count], atol=0.05
    )
    assert nrmse(fitted.restore([0]), new_fit().restore([0])) < 0.15


def test_picks_that_are_all_invalid_are_flagged_and_none_are_refused():
    fitted = applied(new().dataset, new().images * np.nan)
    assert np.all(fitted.estimate.flags == "invalid")
    assert not fitted.restore([0]).any()
    with pytest.raises(InputError, match="no picks"):
        applied(new().dataset.take(np.arange(0)))


@pytest.mark.parametrize(
    ("gain", "level"), [(-1, 0), (300, 0), (-1e-4, 7), (1, 3), (1.35, 0), (0.73, 0), (1.1, 0)]
)
def test_another_sign_grey_scale_or_level_is_matched(gain, level):
    fitted = applied(new().dataset, gain * (new().images + level * new().images.std()))
    assert rms(fitted.estimate.contrast - new_fit().estimate.contrast) < 0.015
    assert ("grey scale" in said(fitted)) == (abs(gain) != 1)
    assert "molecule" not in said(fitted)
    assert fitted.polarity == np.sign(gain) * new_fit().polarity
    assert nrmse(fitted.restore(ROWS) / gain, new_fit().restore(ROWS)).mean() < 0.03


def test_picks_that_each_have_their_own_level_lose_little():
    levels = new().images.std() * np.sin(np.arange(150))[:, None, None]
    contrast = applied(new().dataset, new().images + levels).estimate.contrast
    assert rms(contrast - new_fit().estimate.contrast) < 0.04


@pytest.mark.parametrize(("box", "pixel_size"), [(64, 4), (40, 8), (50, 6.4)])
def test_finer_pixels_and_a_wider_box_are_resampled(box, pixel_size):
    fine = round(256 / pixel_size)
    margin = (box - fine) // 2
    padded = np.pad(views().at(ROWS, fine), ((0, 0), (margin, margin), (margin, margin)))
    shifts = np.random.default_rng(0).normal(0, 4 / pixel_size, (150, 2))
    simulated = study.simulate(
        replace(views()[ROWS], images=padded),
        150,
        0.2 * (32 / box) ** 2,
        microscope=study.Microscope(pixel_size=pixel_size),
        shifts=shifts,
    )
    fitted = applied(replace(simulated.dataset, shifts=shifts))
    result = fitted.estimate
    assert "resampled" in said(fitted)
    assert rms(result.contrast - simulated.contrast) < 0.13
    assert rms(result.shifts - shifts) * pixel_size < 2.5
    assert nrmse(fitted.restore(ROWS, centre=True), simulated.clean(ROWS)).mean() < 0.45
    assert result.diagnostics.pixel_size == pixel_size
    assert 1 / result.diagnostics.frequencies[1] == pytest.approx(box * pixel_size)
    grey = result.diagnostics.classes[:8].mean() / simulated.clean().mean()
    assert grey == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("box", "pixel_size", "cause"), [(24, 8, "box is too small"), (24, 12, "pixels are too coarse")]
)
def test_a_smaller_box_and_coarser_pixels_are_refused(box, pixel_size, cause):
    with pytest.raises(InputError, match=f"{box} px at {pixel_size} Å.*32 px at 8 Å.*{cause}"):
        applied(replace(new().dataset, box=box, pixel_size=pixel_size))


@pytest.mark.parametrize("shape", ["ring", "rod"])
def test_another_molecule_is_called_one_and_is_kept(shape):
    other = study.simulate(study.phantom(shape, 32), 100, 0.2, microscope=MICROSCOPE)
    fitted = applied(other.dataset, other.images)
    assert "another molecule" in said(fitted)
    assert is_outdated(fitted.estimate)
    assert np.mean(fitted.estimate.flags == "ok") >= 0.95


def test_a_dozen_right_picks_get_no_warning():
    for rows in ROWS[:72].reshape(-1, 12):
        assert not said(applied(new().dataset.take(rows)))


@pytest.mark.slow
def test_a_faint_model_notices_another_real_molecule_and_knows_its_own(shared_data):
    trpv1, betagal = (
        read_particles(shared_data / name / "particles.star").dataset
        for name in ("trpv1", "betagal")
    )
    faint = fit(trpv1.take(np.arange(1200)), Options()).model
    assert faint.prior.kinds.is_faint
    assert "another molecule" in said(apply(faint, betagal.take(ROWS), Options()))
    for count in (12, 300):
        assert not said(apply(faint, trpv1.take(2000 + np.arange(count)), Options()))


DISC = cloud(90, (9, 8, 3.5))


def mixture(*parts, seed):
    """Picks of (points, count, tilt), at one density, in which a flat disc has an SNR of 0.15."""
    clean = np.concatenate(
        [projections(p, rotations(n, tilt, seed), width=0.8) for p, n, tilt in parts]
    )
    snr = 0.15 * np.mean(clean**2) / np.mean(projections(DISC, rotations(50, 0), width=0.8) ** 2)
    views = Views(np.float32(clean), np.zeros((len(clean), 3)))
    return study.simulate(
        views, len(clean), snr, microscope=MICROSCOPE, spread=0.1, seed=seed
    ).dataset


@cache
def model_of_flat_discs():
    return fit(mixture((DISC, 600, 0), seed=0), Options()).model


@pytest.mark.parametrize(
    "unknown", [(DISC, 60, 90), (cloud(300, (11, 10, 9), 1), 60, None)], ids=["view", "species"]
)
def test_what_the_model_never_saw_is_kept_and_asks_for_a_new_fit(unknown):
    fitted = apply(model_of_flat_discs(), mixture((DISC, 240, 0), unknown, seed=1), Options())
    assert np.mean(fitted.estimate.flags[240:] != "ok") <= 0.05
    assert np.mean(fitted.estimate.flags[:240] != "ok") <= 0.01
    assert "model lacks" in said(fitted)
    assert is_outdated(fitted.estimate)


def test_each_use_of_a_model_of_few_picks_says_so():
    fitted = apply(model_of_flat_discs(), mixture((DISC, 40, 0), seed=2), Options())
    assert "only 600 picks, too few to know their junk" in said(fitted)
    assert not is_outdated(fitted.estimate)


@pytest.mark.parametrize("option", [{"method": "gs"}, {"resolution": 30}, {"diameter": 150}])
def test_options_that_the_model_has_settled_are_refused(option):
    with pytest.raises(InputError, match=f"{next(iter(option))} cannot be set together"):
        applied(new().dataset, **option)


@pytest.mark.aspire
def test_a_script_fits_saves_loads_applies_and_denoises(tmp_path):
    first = simulate(200, 0.5)
    ContrastModel.fit(first.src).save(tmp_path / "m")
    loaded = ContrastModel.load(tmp_path / "m")
    assert "from 200 picks of 32 px at 8 Å" in repr(loaded)
    own = loaded.apply(first.src)
    assert own.contrast[own.flags == "ok"].mean() == pytest.approx(1, abs=1e-4)

    second = simulate(40, 0.5, seed=2)
    result, denoiser = loaded.apply(second.src), TwoStageCWF(second.src, model=loaded)
    assert rms(result.contrast - second.contrast) < 0.13
    np.testing.assert_allclose(denoiser.contrast, result.contrast, atol=1e-4)
    assert nrmse(denoiser.denoise[:].asnumpy(), second.clean()).mean() < 0.5
    assert denoiser.mean_est is not None


@pytest.mark.aspire
def test_what_cannot_make_or_take_a_model_is_refused():
    with pytest.raises(InputError, match="'gs' has no model"):
        ContrastModel.fit(new().src, "gs")
    with pytest.raises(InputError, match="must be a ContrastModel, not str"):
        TwoStageCWF(new().src, model="model.npz")
    with pytest.raises(InputError, match=r"No model can be learnt\. No signal"):
        ContrastModel.fit(
            replace(
                new(), images=np.float32(np.random.default_rng(0).normal(size=(150, 32, 32)))
            ).src
        )


@pytest.mark.aspire
@pytest.mark.parametrize("name", ["covar_est", "mean_est", "basis"])
def test_assigning_what_leaves_the_fast_path_warns(name):
    denoiser = TwoStageCWF(new().src, model=ContrastModel(model()))
    denoiser.build_denoiser()
    with pytest.warns(UserWarning, match=f"Assigning {name} switches"):
        setattr(denoiser, name, getattr(denoiser, name))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        setattr(denoiser, name, None)
