"""Merged sets: parts with another sign or grey scale, and images that are listed several times."""

import pickle
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scenes import rms, simulate
from scipy.ndimage import gaussian_filter

from aspire_ace import InputError
from aspire_ace.core.basis.fourier import pixel_radii
from aspire_ace.core.dataset import ArrayReader
from aspire_ace.engine.merging.merged_dataset import merge
from aspire_ace.engine.options import Options
from aspire_ace.engine.run import fit

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
N = 400
ROWS = np.arange(N)
SOME = np.isin(ROWS // 40, [1, 4, 5])
GS = Options(method="gs", workers=1)


@cache
def scene(snr=0.2):
    return simulate(N, snr)


def dataset(images=None, gain=1, snr=0.2, **columns):
    images = scene(snr).images if images is None else images
    images = (images * np.reshape(gain, (-1, 1, 1))).astype(np.float32)
    columns = {"micrographs": ROWS // 40, "storage_rank": ROWS} | columns
    return replace(scene(snr).dataset, images=ArrayReader(images), **columns)


@cache
def plain_fit():
    return fit(dataset(), GS)


def assert_recovered(merged, images, tolerance=0.01):
    assert rms(merged.distinct.images.read() - images) <= tolerance * images.std()


@pytest.mark.parametrize("factor", [-1, 20, 1.5, 1 / 1.5, -1e-6])
@pytest.mark.parametrize(
    ("columns", "named"),
    [
        ({}, "3 of 10 micrographs"),
        ({"micrographs": None, "stacks": ROWS // 40}, "3 of 10 stacks"),
        ({"micrographs": None, "optics_groups": 1 + SOME}, "optics group 2"),
        ({"stacks": ROWS}, "3 of 10 micrographs"),
        ({"micrographs": ROWS // 2, "stacks": 1 * SOME}, "60 of 200 micrographs"),
    ],
    ids=["micrographs", "stacks", "optics", "an image a stack", "tiny micrographs"],
)
def test_parts_are_brought_into_line_and_named(factor, columns, named):
    merged = merge(dataset(gain=np.where(SOME, factor, 1), **columns), GS)
    assert_recovered(merged, scene().images, 0 if factor == -1 else 0.01)
    assert len(merged.warnings) == (factor < 0) + (abs(factor) != 1)
    assert all(f"120 images ({named}, the first in row 41)" in w for w in merged.warnings)
    assert ("other sign" in merged.warnings[0]) == (factor < 0)


def test_several_scales_with_offsets_follow_the_majority():
    gain = np.array([5, 5, -5, 5, 100, 5, 0.1, -100, 5, 5])[ROWS // 40]
    merged = merge(dataset(scene().images + 30 * scene().images.std(), gain), GS)
    expected = 5 * (scene().images + 30 * scene().images.std())
    assert_recovered(merged, expected, 0.02)
    stated = re.search(r"(\S+) to (\S+) times", merged.warnings[1]).groups()
    assert list(map(float, stated)) == pytest.approx([0.02, 20], rel=0.02)


@pytest.mark.parametrize("told_by", ["stated_signs", "defocus"])
def test_parts_of_one_stack_with_no_micrographs(told_by):
    columns = {"micrographs": None, "stacks": 0 * ROWS, "defocus": None}
    columns[told_by] = np.where(SOME, 1, -1) if told_by == "stated_signs" else 1e4 + ROWS // 40
    merged = merge(dataset(gain=np.where(SOME, -1, 1), **columns), GS)
    assert_recovered(merged, scene().images, 0)


def test_images_that_extraction_normalised_are_recovered_exactly():
    level = scene().images[:, np.hypot(*np.indices((32, 32)) - 16) > 12].std(axis=1)
    images = (scene().images / level[:, None, None]).astype(np.float16).astype(np.float32)
    assert_recovered(merge(dataset(images, np.where(SOME, 7.3219, 1)), GS), images, 5e-6)


def test_results_and_restored_images_are_those_of_the_plain_set():
    fitted, plain = fit(dataset(gain=np.where(SOME, -20, 1)), GS), plain_fit()
    assert rms(fitted.estimate.contrast - plain.estimate.contrast) < 0.01
    assert list(fitted.estimate.flags) == list(plain.estimate.flags)
    assert "other sign" in fitted.estimate.warnings[0]
    assert "another grey scale" in fitted.estimate.warnings[1]
    ours, theirs = fitted.restore(ROWS[SOME]), plain.restore(ROWS[SOME])
    assert rms(ours - theirs) < 0.02 * theirs.std()


def test_a_worker_gets_only_its_own_rescaled_images():
    merged = merge(dataset(gain=np.where(SOME, -1, 1)), GS)
    sent = pickle.dumps(merged.distinct.take(ROWS[38:42]))
    np.testing.assert_array_equal(pickle.loads(sent).images.read(), scene().images[38:42])
    assert len(sent) < 2 * scene().images[38:42].nbytes


def noise(seed=0):
    return np.random.default_rng(seed).standard_normal(scene().images.shape) * scene().images.std()


def with_junk(junk):
    return dataset(np.where((ROWS < 40)[:, None, None], junk, scene().images))


def premultiplied():
    simulated = scene()
    ctf = replace(simulated.ctf, premultiplied=SOME)
    fx, fy = np.meshgrid(np.fft.rfftfreq(32), np.fft.fftfreq(32))
    factor = ctf.premultiplier(fx.ravel(), fy.ravel()).reshape(N, *fx.shape)
    return dataset(np.fft.irfft2(np.fft.rfft2(simulated.images) * factor), transfer=ctf)


def speck():
    """Small and dense, with the other sign than the particles."""
    sign = np.sign(scene().images[:, pixel_radii(32) < 0.2].mean())
    return noise() - 2 * sign * scene().images.std() * (pixel_radii(32) < 0.1)


CLEAN = {
    "plain": dataset,
    "a small gain": lambda: dataset(gain=np.where(SOME, 1.3, 1)),
    "faint, in small micrographs": lambda: dataset(snr=0.01, micrographs=ROWS // 5),
    "noise": lambda: dataset(noise()),
    "noise in two parts": lambda: dataset(noise(1), micrographs=1 * SOME),
    "noise in small parts": lambda: dataset(noise(2), micrographs=ROWS // 4),
    "no noise": lambda: dataset(gain=np.where(SOME, 2, 1), snr=1e12),
    "noisier": lambda: dataset(scene().images + 2 * noise() * SOME[:, None, None]),
    "premultiplied": premultiplied,
    "empty": lambda: with_junk(noise()),
    "loud and empty": lambda: with_junk(3 * noise()),
    "carbon": lambda: with_junk(noise() + 10 * gaussian_filter(noise(1), (0, 1.5, 1.5))),
    "specks": lambda: with_junk(speck()),
    "invalid": lambda: with_junk(np.nan),
    "all invalid": lambda: dataset(gain=np.nan),
    "lone strong images": lambda: dataset(gain=np.where(ROWS % 50, 1, 1e3), stacks=ROWS),
}


@pytest.mark.parametrize("name", CLEAN)
def test_sets_on_one_scale_are_not_touched(name):
    clean = CLEAN[name]()
    merged = merge(clean, GS)
    assert merged.warnings == []
    assert merged.distinct is clean


def test_few_images_of_a_large_set_are_read():
    read = []

    class Counting(ArrayReader):
        def take(self, rows):
            return Counting(self._images, self._rows[rows])

        def read(self):
            read.append(len(self))
            return super().read()

    rows = np.arange(100 * N)
    large = replace(
        dataset().take(rows % N),
        images=Counting(scene().images, rows % N),
        storage_rank=rows,
        micrographs=rows // 200,
    )
    assert merge(large, GS).distinct is large
    assert sum(read) < 0.06 * len(rows)


@pytest.mark.parametrize("method", ["gs", "posterior"])
def test_an_image_counts_once_and_each_row_gets_its_result(method):
    once, options = dataset().take(ROWS[:120]), replace(GS, method=method)
    rows = np.append(ROWS[:120], np.random.default_rng(0).integers(0, 50, 300))
    repeated, single = fit(once.take(rows), options), fit(once, options)
    ours, theirs = repeated.estimate, single.estimate
    for name in ("contrast", "std", "flags"):
        np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name)[rows])
    np.testing.assert_array_equal(ours.interval(), np.array(theirs.interval())[:, rows])
    assert ours.warnings[1:] == theirs.warnings
    assert "420 rows list only 120 different images" in ours.warnings[0]
    expected = single.restore(ROWS[:120])[rows]
    restored = np.full_like(expected, np.nan)
    for part, images in repeated.restore_each(lambda *pair: pair):
        restored[part] = images
    np.testing.assert_allclose(restored, expected, atol=1e-3 * expected.std())


def test_which_row_stands_for_an_image_does_not_depend_on_their_order():
    rng = np.random.default_rng(0)
    twice = replace(dataset().take(np.tile(ROWS, 2)), shifts=rng.normal(0, 0.3, (2 * N, 2)))
    order = rng.permutation(2 * N)
    merged = [merge(d, GS) for d in (twice, twice.take(order))]
    shifts = [each.distinct.shifts[each.places] for each in merged]
    np.testing.assert_array_equal(shifts[0][order], shifts[1])


def test_too_few_different_images_are_refused():
    with pytest.raises(InputError, match="400 rows list only 20 different images"):
        fit(dataset().take(ROWS % 20), GS)
