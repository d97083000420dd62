import numpy as np
import pytest
from report.planted import blob, estimate_of

from aspire_ace.report.galleries import TILE, choose_particles, make_galleries, resample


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
        "empty": [8, 6],
        "outlier": [10],
        "invalid": [],
    }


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


def test_one_bad_pixel_shows_in_a_large_image_and_harms_no_other():
    raw = np.array([blob(288)] * 3)
    raw[1, 9, 283], raw[2] = np.inf, np.nan
    estimate = estimate_of(np.ones(3), ["ok", "invalid", "invalid"])
    galleries = galleries_of(estimate, raw, raw, 1)
    assert np.argwhere(np.isnan(galleries["invalid"].raw[0])).tolist() == [[2, 70]]
    assert np.isnan(galleries["invalid"].raw[1]).all()
    assert np.isfinite(galleries["lowest"].raw).all()
