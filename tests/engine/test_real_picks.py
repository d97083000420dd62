"""The default method on real picks, against their labels and a 3-D map."""

import csv

import numpy as np
import pytest
from scenes import assert_each_micrograph_is_the_same_alone, rms

from aspire_ace import estimate_contrast
from aspire_ace.engine.options import Options
from aspire_ace.engine.run import fit
from aspire_ace.io.opening.particles import read_particles


@pytest.fixture(scope="module")
def betagal(shared_data):
    star = shared_data / "betagal" / "particles.star"
    return estimate_contrast(star), read_particles(star).image_names


def test_real_particles_agree_with_poses_and_a_map(shared_data, betagal):
    with (shared_data / "betagal" / "reference.csv").open() as file:
        reference = {line["image"]: float(line["scale"]) for line in csv.DictReader(file)}
    estimate, names = betagal
    rows = [i for i, name in enumerate(names) if name in reference and estimate.flags[i] == "ok"]
    ours, theirs = estimate.contrast[rows], np.array([reference[names[i]] for i in rows])
    assert len(rows) > 0.85 * len(reference)
    assert np.corrcoef(ours, theirs)[0, 1] > 0.5
    assert rms(ours - theirs) < 0.9 * rms(1 - theirs)
    # Posterior means vary less than the truth, which the map puts at 0.04 to 0.065.
    assert 0.02 < ours.std() < 0.07
    assert estimate.diagnostics.high_pass is None


def test_the_spread_of_unsorted_picks_is_that_of_their_particles(betagal):
    assert 0.04 < betagal[0].variance ** 0.5 < 0.12
    assert "No variation" not in " ".join(betagal[0].warnings)


def test_picks_that_relion_rejected_are_flagged_and_rank_low(shared_data, betagal):
    estimate, names = betagal
    label_of = dict(np.loadtxt(shared_data / "betagal" / "labels.csv", str, delimiter=","))
    labels = np.array([label_of[name] for name in names])
    rejected, kept = labels == "rejected_2d", labels == "kept_3d"
    assert np.mean(estimate.flags[rejected] != "ok") >= 0.20
    assert np.mean(estimate.flags[kept] != "ok") <= 0.06
    assert np.mean(estimate.quality[kept, None] > estimate.quality[rejected]) >= 0.79


@pytest.fixture(scope="module")
def apoferritin(shared_data):
    dataset = read_particles(shared_data / "apoferritin" / "particles.star").dataset
    return dataset, fit(dataset, Options())


def test_real_junk_is_flagged_and_bare_ice_stays_bare(shared_data, apoferritin):
    path, fitted = shared_data / "apoferritin" / "labels.csv", apoferritin[1]
    labels = np.loadtxt(path, str, delimiter=",", skiprows=1, usecols=1)
    flagged, is_particle = fitted.estimate.flags != "ok", labels == "particle"
    gaps = fitted.restore(np.flatnonzero(labels == "gap"))
    particles = fitted.restore(np.flatnonzero(is_particle)[::20])
    assert flagged[~is_particle].mean() >= 0.97
    assert flagged[is_particle].mean() < 0.025
    assert np.quantile(fitted.estimate.contrast[fitted.estimate.flags == "empty"], 0.9) < 0.5
    reference = shared_data / "apoferritin" / "reference.csv"
    scale_of = dict(np.loadtxt(reference, str, delimiter=",", skiprows=1, usecols=(0, 1)))
    names = np.loadtxt(path, str, delimiter=",", skiprows=1, usecols=0)
    assert np.mean([float(scale_of[name]) for name in names[flagged] if name in scale_of]) < 0.7
    assert np.median(np.linalg.norm(gaps, axis=(1, 2))) <= 0.3 * np.median(
        np.linalg.norm(particles, axis=(1, 2))
    )


def test_each_real_micrograph_alone_gets_its_results(apoferritin):
    dataset, whole = apoferritin
    ruined = dataset.micrographs == np.bincount(dataset.micrographs).argmin()
    assert ruined.sum() == 36
    assert np.all(whole.estimate.flags[ruined] == "empty")
    assert_each_micrograph_is_the_same_alone(dataset, whole)
