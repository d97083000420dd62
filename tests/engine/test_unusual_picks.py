"""Good picks that are unlike most of the others, and picks among close neighbours."""

import numpy as np
import pytest
from scenes import globe, imaged

from aspire_ace.engine.options import Options
from aspire_ace.engine.run import fit
from aspire_ace.study.views import uniform_angles

N, SIDE = 1000, 56
ANGLES = uniform_angles(N, 0)
PLACES = np.random.default_rng(0).normal(size=(N, 2))


def test_a_rare_complex_of_six_times_the_mass_is_kept_as_a_molecule_of_its_own():
    small, large, is_large = globe(7, 1), globe(13, 2), np.arange(N) % 10 == 0
    canvases, rare = small.views(ANGLES, SIDE, PLACES), large.views(ANGLES, SIDE, PLACES)
    canvases[is_large] = 6 * rare[is_large] * canvases.sum() / rare.sum()
    result = fit(imaged(canvases, 40, 0.05, like=~is_large), Options()).estimate
    molecules = np.append(0, result.diagnostics.class_molecules)[result.class_numbers]
    assert np.mean(result.flags[is_large] != "ok") <= 0.05
    assert np.mean(result.flags[~is_large] != "ok") <= 0.05
    assert np.mean(molecules[is_large] > 1) > 0.9
    assert np.mean(molecules[~is_large] == 1) > 0.9


def test_the_few_micrographs_with_a_phase_plate_are_kept():
    plate = np.arange(N) >= 900
    defocus = np.where(plate, 6000, np.linspace(1e4, 2.5e4, 10)[np.arange(N) // 100])
    ctf = {"defocus_u": defocus, "phase_shift": np.radians(80) * plate}
    canvases = globe(11).views(ANGLES, SIDE, PLACES)
    flags = fit(imaged(canvases, 40, 0.08, like=~plate, ice=0.7, **ctf), Options()).estimate.flags
    assert np.mean(flags[plate] != "ok") <= 0.05
    assert np.mean(flags[~plate] != "ok") <= 0.05


def test_crowded_picks_in_a_wide_box_have_the_diameter_of_one_particle():
    rng, molecule, n = np.random.default_rng(1), globe(8), 600
    is_gap = np.arange(n) % 10 == 0
    canvases = molecule.views(ANGLES[:n], 80, PLACES[:n]) * ~is_gap[:, None, None]
    for distance, count in ((17, 6), (32, 10)):
        for bearings in rng.uniform(0, 1, n) + np.arange(count)[:, None] / count:
            step = rng.normal(distance, 1.5, n) * np.exp(2j * np.pi * bearings)
            places = PLACES[:n] + np.column_stack([step.real, step.imag])
            is_there = rng.random((n, 1, 1)) < 0.7
            canvases += molecule.views(rng.permutation(ANGLES)[:n], 80, places) * is_there
    result = fit(imaged(canvases, 56, 0.25), Options()).estimate
    assert result.diagnostics.diameter == pytest.approx(2 * 8 * 6, rel=0.25)
    assert np.mean(result.flags[is_gap] != "ok") > 0.5
    assert np.mean(result.flags[~is_gap] != "ok") <= 0.05
