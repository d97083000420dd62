"""The estimates against planted truths. benchmarks/ has the same at full size."""

import numpy as np
import pytest
from scenes import error, plain, plain_fit, real_map, rms, run, simulate
from scipy.ndimage import gaussian_filter

from aspire_ace import study
from aspire_ace.study.metrics import nrmse

ROWS = np.arange(200)


def coverage(estimate, truth):
    lower, upper = estimate.interval()
    return np.mean((lower < truth) & (truth < upper))


@pytest.mark.parametrize("method", ["posterior", "gs", "sdp"])
def test_contrasts_beat_a_guess_and_know_their_error(method):
    estimate, truth = plain_fit(method).estimate, plain().contrast
    assert error(estimate.contrast, truth) < 0.7 * error(np.ones(len(truth)), truth)
    assert estimate.contrast[estimate.flags == "ok"].mean() == pytest.approx(1)
    assert rms(estimate.std) == pytest.approx(rms(estimate.contrast - truth), rel=0.25)


@pytest.mark.slow
def test_the_posterior_beats_the_paper_on_the_ribosome(shared_data):
    simulated = study.simulate(real_map(shared_data, "ribosome70s"), 1000, 0.1)
    ours, theirs = (
        error(run(simulated, m).estimate.contrast, simulated.contrast) for m in ("posterior", "gs")
    )
    assert ours < min(0.098, 0.5 * theirs)


@pytest.mark.parametrize(("snr", "high_pass"), [(0.2, None), (0.2, np.inf), (0.03, None)])
def test_the_posterior_keeps_up_with_the_paper_on_a_smooth_molecule(snr, high_pass):
    smooth = gaussian_filter(study.phantom("lumpy", 32), 2.5)
    simulated = study.simulate(smooth, 1000, snr, microscope=study.Microscope(pixel_size=8))
    ours, theirs = run(simulated, high_pass=high_pass).estimate, run(simulated, "gs").estimate
    assert ours.diagnostics.high_pass is None
    assert np.mean(ours.flags != "ok") < 0.02
    # Where its views are faint and all alike, their poses add noise that one mean image avoids.
    bound = (1.15 if snr < 0.1 else 1) * error(theirs.contrast, simulated.contrast)
    assert error(ours.contrast, simulated.contrast) < bound


def test_the_posterior_is_calibrated():
    estimate, truth = plain_fit("posterior").estimate, plain().contrast
    assert estimate.variance == pytest.approx(truth.var(), rel=0.2)
    assert 0.85 < coverage(estimate, truth) < 0.95
    inner, outer = np.array(estimate.interval(0.5)), np.array(estimate.interval(0.99))
    assert np.all((outer[0] <= inner[0]) & (inner[0] < inner[1]) & (inner[1] <= outer[1]))


def test_equal_contrasts_show_no_spread():
    estimate = run(simulate(spread=0)).estimate
    assert estimate.variance < 0.005
    assert estimate.contrast.std() < 0.04
    assert "No variation" in " ".join(estimate.warnings)


def test_empty_picks_are_flagged_and_restore_calmly():
    simulated = simulate(snr=0.4, empty=0.1)
    fitted, empty = run(simulated), simulated.kinds == "empty"
    assert np.mean(fitted.estimate.flags[empty] == "empty") > 0.8
    assert np.mean(fitted.estimate.flags[~empty] != "ok") < 0.02
    for restoration in ("two-stage", "normalize"):
        restored = fitted.restore(np.flatnonzero(empty), restoration)
        assert np.abs(restored).max() < 3 * np.abs(simulated.clean(ROWS)).max()


@pytest.mark.parametrize("method", ["posterior", "gs"])
def test_restoration_is_close_to_the_clean_images(method):
    clean = plain().clean(ROWS)
    of_the_mean = nrmse(np.broadcast_to(clean.mean(axis=0), clean.shape), clean).mean()
    for restoration in ("two-stage", "normalize"):
        restored = plain_fit(method).restore(ROWS, restoration)
        assert nrmse(restored, clean).mean() < 0.8 * of_the_mean


def test_streaming_restores_every_image_once_and_alike():
    fitted = plain_fit("gs")
    rows, images = (
        np.concatenate(parts)
        for parts in zip(*fitted.restore_each(lambda *pair: pair), strict=True)
    )
    np.testing.assert_array_equal(np.sort(rows), np.arange(len(plain())))
    np.testing.assert_allclose(images[::97], fitted.restore(rows[::97]), atol=1e-4 * images.max())


def test_off_centre_picks_are_centred_and_restored_where_they_lie():
    simulated = simulate(shift_std=1.8)
    fitted = run(simulated)
    assert fitted.estimate.diagnostics.offset_spread == pytest.approx(1.8 * 8, rel=0.25)
    assert any("off centre" in warning for warning in fitted.estimate.warnings)
    centred = error(plain_fit("posterior").estimate.contrast, plain().contrast)
    assert error(fitted.estimate.contrast, simulated.contrast) < 1.25 * centred
    profile = fitted.restore(ROWS).clip(0).sum(axis=1) ** 2
    middle = profile @ (np.arange(32) - 16) / profile.sum(axis=1)
    assert np.corrcoef(middle, -simulated.shifts[ROWS, 0])[0, 1] > 0.8


def test_a_ctf_of_its_own_for_every_image_costs_no_accuracy():
    microscope = study.Microscope(pixel_size=8, ctfs=None, astigmatism=4000)
    simulated = simulate(microscope=microscope)
    for method in ("gs", "posterior"):
        with_ten = error(plain_fit(method).estimate.contrast, plain().contrast)
        assert error(run(simulated, method).estimate.contrast, simulated.contrast) < 1.15 * with_ten
