import numpy as np
import pytest
from report.planted import blob, estimate_of

from aspire_ace.report.galleries import (
    GROUPS,
    TILE,
    choose_particles,
    class_tiles,
    make_galleries,
    resample,
)


def galleries_of(estimate, raw, restored, polarity):
    made = make_galleries(estimate, raw.__getitem__, restored.__getitem__, polarity=polarity)
    return {gallery.name: gallery for gallery in made}


def test_choice_of_particles():
    contrast = [0.9, 0.5, 1.5, 1.0, 0.7, 1.2, 0.04, 0.01, 0.02, 0.03, 7.0]
    chosen = choose_particles(estimate_of(contrast, ["ok"] * 6 + ["empty"] * 4 + ["outlier"]), 2)
    assert {name: rows.tolist() for name, rows in chosen.items()} == {
        "lowest": [1, 4],
        "middle": [0, 3],
        "highest": [5, 2],
        "extreme": [],
        "empty": [8, 6],
        "outlier": [10],
        "invalid": [],
    }


def test_stragglers_stand_apart_from_the_highest_and_set_no_grey_scale():
    contrast = np.append(np.linspace(0.9, 1.1, 37), [1.5, 3, 2, 9])
    estimate = estimate_of(contrast, ["ok"] * 40 + ["outlier"])
    raw = np.multiply.outer(contrast, blob(32)).__getitem__
    groups = [*GROUPS[:3], "extreme"]
    *_, highest, extreme = make_galleries(estimate, raw, None, polarity=1, groups=groups)
    assert (highest.rows.tolist(), extreme.rows.tolist()) == (list(range(31, 37)), [37, 39, 38])
    assert 1 < highest.raw.max() < 1.1


@pytest.mark.parametrize("box", [17, 64, TILE, 255])
def test_resampling_keeps_a_wave_and_its_direction(box):
    def wave(size):
        y, x = np.indices((size, size)) / size
        return np.sin(2 * np.pi * (3 * x - 2 * y))

    np.testing.assert_allclose(resample(wave(box)), wave(TILE), atol=1e-10)


@pytest.mark.parametrize(("gain", "polarity"), [(1, 1), (-1e6, -1), (-1e-6, None), (1, None)])
def test_brightness_follows_contrast_in_any_sign_unit_and_offset(gain, polarity):
    contrast = np.repeat([0.5, 1.0, 1.5, 1000], 6)
    estimate = estimate_of(contrast, ["ok"] * 18 + ["outlier"] * 6)
    clean = np.array([gain * blob(32)] * 24)
    galleries = galleries_of(estimate, contrast[:, None, None] * clean + 5 * gain, clean, polarity)
    # Only the very peaks of the strongest ok particles pass white, whatever the outliers hold.
    peaks = galleries["highest"].raw.max(), galleries["highest"].restored.max()
    assert all(1 < peak < 1.1 for peak in peaks)
    for name, share in {"lowest": 1 / 3, "middle": 2 / 3, "highest": 1}.items():
        assert galleries[name].raw.max() == pytest.approx(share * peaks[0])
        assert galleries[name].restored.max() == pytest.approx(share * peaks[1])


@pytest.mark.parametrize(("classes", "stored"), [(3, 0.2), (0, 1)])
def test_a_flagged_pick_has_its_contrast_once(classes, stored):
    estimate = estimate_of([1, 0.2], ["ok", "empty"], classes=np.ones((classes, 8, 8)))
    images = np.array([blob(32), stored * blob(32)]).__getitem__
    *_, ok, empty = make_galleries(estimate, images, images, polarity=1)
    assert empty.restored.max() == pytest.approx(0.2 * ok.restored.max())


def test_classes_share_a_grey_scale_that_neither_junk_nor_one_bright_class_sets():
    peaks = np.array([6, 6, 6, 3, 600, 60, 60, 60])
    tiles = class_tiles(np.multiply.outer(peaks, blob(32)), np.array([90, 80, 70, 60, 5, 0, 0, 0]))
    np.testing.assert_allclose(tiles.max(axis=(1, 2)), peaks / 6)


def test_further_galleries_are_raw_and_share_the_grey_scale():
    contrast = np.array([1, 1, 0.5, 4])
    estimate, asked = estimate_of(contrast, ["ok", "ok", "outlier", "outlier"]), []
    images = np.multiply.outer(contrast, blob(32))
    middle, junk = make_galleries(
        estimate,
        images.__getitem__,
        lambda rows: asked.extend(rows) or images[rows],
        polarity=1,
        groups=["middle"],
        raw_only={"junk": np.array([3, 2])},
    )
    assert (asked, junk.restored) == ([0, 1], None)
    np.testing.assert_allclose(junk.raw.max(axis=(1, 2)) / middle.raw.max(), [4, 0.5])


def test_one_bad_pixel_shows_in_a_large_image_and_harms_no_other():
    raw = np.array([blob(288)] * 3)
    raw[1, 9, 283], raw[2] = np.inf, np.nan
    estimate = estimate_of(np.ones(3), ["ok", "invalid", "invalid"])
    galleries = galleries_of(estimate, raw, raw, 1)
    assert np.argwhere(np.isnan(galleries["invalid"].raw[0])).tolist() == [[2, 70]]
    assert np.isnan(galleries["invalid"].raw[1]).all()
    assert np.isfinite(galleries["lowest"].raw).all()
