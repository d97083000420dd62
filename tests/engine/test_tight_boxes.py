"""Particles that fill their box, or overflow it."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import plain_fit, said, simulate

from aspire_ace.core.dataset import ArrayReader
from aspire_ace.engine.options import Options
from aspire_ace.engine.preparation import prepare
from aspire_ace.engine.run import fit
from aspire_ace.io.opening.particles import read_particles


def cropped(dataset, box, sign=1):
    middle = slice((dataset.box - box) // 2, (dataset.box + box) // 2)
    return replace(
        dataset, images=ArrayReader(sign * dataset.images.read()[:, middle, middle]), box=box
    )


def assert_only_the_box_is_blamed(dataset):
    fitted = fit(dataset, Options(class_count=12))
    assert f"fills its box of {dataset.box} px" in said(fitted)
    assert not any(word in said(fitted) for word in ("off centre", "faint", "signal", "flipped"))
    assert np.mean(fitted.estimate.flags != "ok") < 0.01
    assert not fitted.estimate.diagnostics.class_is_junk.any()
    picks = dataset.images.read().mean(axis=0).ravel()
    restored = fitted.polarity * fitted.restore(np.arange(100)).mean(axis=0).ravel()
    assert np.corrcoef(restored, picks)[0, 1] > 0.3


def test_a_particle_that_fills_its_box_gets_a_warning_and_no_flags():
    assert_only_the_box_is_blamed(cropped(simulate(500, 0.3).dataset, 18))
    assert "fills its box" not in said(plain_fit("posterior"))


@pytest.fixture(scope="module")
def apoferritin(shared_data):
    """It is hollow, and 42 px wide."""
    folder = shared_data / "apoferritin"
    labels = np.loadtxt(folder / "labels.csv", str, delimiter=",", skiprows=1, usecols=1)
    dataset = read_particles(folder / "particles.star").dataset
    return dataset.take(np.flatnonzero(labels == "particle")[::4])


@pytest.mark.parametrize("box", [40, 32])
def test_a_real_particle_that_overflows_stays_white(apoferritin, box):
    assert_only_the_box_is_blamed(cropped(apoferritin, box))


@pytest.mark.parametrize(
    ("box", "sign", "found"),
    [(64, 1, 0), (56, -1, 0), (40, -1, -1), (36, -1, -1), (36, 1, 1), (24, 1, 1)],
)
def test_the_sign_of_protein_is_read_from_the_corners_of_a_full_box(apoferritin, box, sign, found):
    extent = prepare(cropped(apoferritin, box, sign), Options()).extent
    assert (extent.fills_box, extent.sign) == (bool(found), found)
