"""What must not change the contrasts."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scenes import error, plain, plain_fit, rms, run

from aspire_ace.core.dataset import ArrayReader
from aspire_ace.engine.execution.batches import plan_batches
from aspire_ace.engine.options import Options
from aspire_ace.engine.preparation import prepare
from aspire_ace.engine.run import fit

# Shrinking a failure would take hundreds of fits.
few = settings(max_examples=2, phases=[Phase.generate])
# Learning a map from random poses can magnify rounding as far as another seed goes.
both = pytest.mark.parametrize(("method", "tolerance"), [("gs", 1e-4), ("posterior", 0.03)])


@pytest.mark.slow
@both
@few
@given(power=st.integers(-6, 6).filter(bool), level=st.floats(-20, 20))
def test_scale_sign_and_offset(method, tolerance, power, level):
    images = plain().images
    changed = (images + level * images.std()) * np.float32((-10.0) ** power)
    fitted, original = run(plain(), method, changed), plain_fit(method)
    assert rms(fitted.estimate.contrast - original.estimate.contrast) < tolerance
    assert fitted.polarity == (-1) ** power * original.polarity == (-1) ** power


@pytest.mark.slow
@both
@few
@given(seed=st.integers(0, 1000))
def test_order(method, tolerance, seed):
    order = np.random.default_rng(seed).permutation(len(plain()))
    shuffled = replace(plain().dataset.take(order), storage_rank=order)
    contrast = fit(shuffled, Options(method=method)).estimate.contrast
    assert rms(contrast - plain_fit(method).estimate.contrast[order]) < tolerance


@pytest.mark.parametrize("method", ["gs", "posterior"])
@few
@given(batch_size=st.integers(1, 700), workers=st.integers(1, 3))
def test_batch_size_and_workers_change_nothing_at_all(method, batch_size, workers):
    estimate = run(plain(), method, batch_size=batch_size, workers=workers).estimate
    np.testing.assert_array_equal(estimate.contrast, plain_fit(method).estimate.contrast)


@pytest.mark.slow
@pytest.mark.parametrize("flag", ["phase_flipped", "premultiplied"])
def test_a_ctf_that_was_applied_again_is_modelled(flag):
    dataset = plain().dataset
    fy, fx = np.meshgrid(np.fft.fftfreq(32), np.fft.rfftfreq(32), indexing="ij")
    ctf = dataset.transfer.evaluate(fx.ravel(), fy.ravel()).reshape(-1, *fx.shape)
    images = np.fft.irfft2(np.fft.rfft2(plain().images) * (ctf if "mult" in flag else np.sign(ctf)))
    transfer = replace(dataset.transfer, **{flag: np.ones(len(dataset), bool)})
    changed = replace(dataset, images=ArrayReader(images.astype(np.float32)), transfer=transfer)
    for method in ("gs", "posterior"):
        contrast = fit(changed, Options(method=method)).estimate.contrast
        original = plain_fit(method).estimate.contrast
        assert error(contrast, plain().contrast) < 1.1 * error(original, plain().contrast)
    # The noise is the same in every image, whatever the CTF did to it since.
    prepared = prepare(changed, Options())
    assert prepared.noise.levels(prepared.loaded[0].statistics).gain.std() < 0.01


def test_known_shifts_are_undone():
    shifts = np.random.default_rng(0).integers(-1, 2, (len(plain()), 2))
    images = np.stack(
        [np.roll(im, -s[::-1], (0, 1)) for im, s in zip(plain().images, shifts, strict=True)]
    )
    moved = replace(plain().dataset, images=ArrayReader(images), shifts=shifts.astype(float))
    fitted, original = fit(moved, Options(method="gs")), plain_fit("gs")
    assert rms(fitted.estimate.contrast - original.estimate.contrast) < 0.03
    for row in range(5):
        expected = np.roll(original.restore([row])[0], -shifts[row, ::-1], (0, 1))
        assert rms(fitted.restore([row])[0] - expected) < 0.1 * rms(expected)


@given(st.lists(st.integers(1, 1500), min_size=1, max_size=12))
def test_batches_cover_all_rows_and_cut_only_large_groups(sizes):
    groups = np.random.default_rng(0).permutation(np.repeat(np.arange(len(sizes)), sizes))
    dataset = replace(plain().dataset, images=ArrayReader(np.zeros((len(groups), 1, 1))))
    batches = plan_batches(dataset, groups)
    np.testing.assert_array_equal(np.sort(np.concatenate(batches)), np.arange(len(groups)))
    assert all(0 < len(rows) < 800 for rows in batches)
    for group, size in enumerate(sizes):
        assert sum(group in groups[rows] for rows in batches) == -(-size // 512)
