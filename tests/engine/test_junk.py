"""Junk, rare views and copies in whole fits. benchmarks/junk.py has the same at full size."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import starfile
from scenes import real_map, rms, run, simulate

from aspire_ace import estimate_contrast, study
from aspire_ace.core.dataset import ArrayReader
from aspire_ace.engine.options import Options
from aspire_ace.engine.run import fit
from aspire_ace.study.hard import CASES, simulate_case

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@cache
def hard(case):
    """The case in few and small images, with a stronger signal to make up for that."""
    simulated = simulate_case(
        replace(CASES[case], snr=0.3),
        "lumpy",
        other="shell",
        n=900,
        box=48 if case == "two molecules" else 32,
    )
    return simulated, run(simulated)


def flagged(case, kind):
    simulated, fitted = hard(case)
    return np.mean(fitted.estimate.flags[simulated.kinds == kind] != "ok")


def test_ice_gets_junk_classes_that_come_last_and_do_not_bend_the_unit():
    simulated, fitted = hard("half ice")
    result, good = fitted.estimate, simulated.kinds == "ok"
    assert flagged("half ice", "ice") > 0.85
    assert flagged("half ice", "ok") < 0.04
    is_junk, scores = result.diagnostics.class_is_junk, result.diagnostics.class_scores
    assert np.all(np.diff(is_junk.astype(int)) >= 0)
    assert scores[is_junk].max() < np.nanmedian(scores[~is_junk])
    assert is_junk[result.class_numbers[result.reasons == "class"] - 1].all()
    assert not is_junk[result.class_numbers[result.flags == "ok"] - 1].any()
    assert np.all(result.flags[result.reasons == "class"] == "outlier")
    assert result.contrast[good].mean() == pytest.approx(1, abs=0.03)
    assert np.quantile(result.quality[~good], 0.85) < np.quantile(result.quality[good], 0.05)


def test_ice_is_restored_as_the_ball_that_it_is():
    fitted = hard("half ice")[1]
    rows = np.flatnonzero(fitted.estimate.reasons == "class")[:50]
    restored = fitted.restore(rows, centre=True)
    # A filter that knew the molecule would give every ball the molecule's size.
    areas = np.sum(restored > restored.max(axis=(1, 2), keepdims=True) / 2, axis=(1, 2))
    assert np.quantile(areas, 0.9) > 2.5 * np.quantile(areas, 0.1)


def test_rare_views_are_kept():
    assert flagged("one main view", "rare view") < 0.03


def test_a_second_molecule_is_kept_and_named():
    simulated, fitted = hard("two molecules")
    assert max(flagged("two molecules", kind) for kind in ("ok", "second molecule")) < 0.05
    result = fitted.estimate
    named = np.append(0, result.diagnostics.class_molecules)[result.class_numbers] > 1
    assert "molecule" in " ".join(result.warnings)
    assert np.mean(named == (simulated.kinds == "second molecule")) > 0.95


@pytest.mark.slow
def test_a_small_second_molecule_gets_enough_classes_to_be_named(shared_data):
    ribosome, groel = (real_map(shared_data, name) for name in ("ribosome70s", "groel"))
    simulated = study.simulate_hard("small molecule", ribosome, other=groel, seed=8)
    result = run(simulated).estimate
    assert np.mean(result.flags[simulated.kinds == "small molecule"] != "ok") < 0.25
    assert "further molecule, number 2" in " ".join(result.warnings)


@pytest.mark.slow
def test_strong_images_of_a_long_molecule_do_not_drift_into_junk_classes(shared_data):
    simulated = study.simulate_hard("strong signal", real_map(shared_data, "kcsa_fab"), seed=2024)
    assert np.mean(run(simulated).estimate.flags != "ok") < 0.01


def test_faint_particles_are_kept_with_a_word():
    result = run(simulate(500, 0.015)).estimate
    assert np.mean(result.flags != "ok") < 0.02
    assert "too faint" in " ".join(result.warnings)


def test_a_refined_scale_hides_no_empty_pick_and_contrasts_are_relative_to_it(tmp_path):
    simulated = simulate(400, 0.5, empty=0.08)
    star, empty = study.write_project(simulated, tmp_path), simulated.kinds == "empty"
    blocks = starfile.read(star)
    blocks["particles"]["rlnCtfScalefactor"] = np.maximum(simulated.contrast, 0.05)
    starfile.write(blocks, star)
    result = estimate_contrast(star)
    assert np.mean(result.flags[empty] == "empty") > 0.9
    assert result.contrast[result.flags == "ok"].mean() == pytest.approx(1)
    assert rms(result.contrast[~empty] - 1) < 0.12
    assert "relative to that column" in " ".join(result.warnings)


def test_copies_do_not_confirm_one_another_and_are_restored_where_they_lie():
    simulated = simulate(200, 0.5, empty=0.1, specimen=study.Specimen(micrographs=2))
    once, moves = simulated.dataset, np.array([[0, 0], [2, 0], [-2, 1], [0, -2]])
    grid = 40.0 * np.column_stack(np.divmod(np.arange(200), 15))
    four_times = replace(
        once.take(np.tile(np.arange(200), 4)),
        images=ArrayReader(np.concatenate([np.roll(simulated.images, -m, (2, 1)) for m in moves])),
        coordinates=np.concatenate([grid + move for move in moves]),
        storage_rank=None,
    )
    single, copied = run(simulated), fit(four_times, Options())
    reasons, ok = copied.estimate.reasons.reshape(4, 200), single.estimate.flags == "ok"
    np.testing.assert_array_equal(reasons[0], single.estimate.reasons)
    assert np.all(reasons[1:] == np.where(ok, "duplicate", reasons[0]))
    assert copied.estimate.diagnostics.class_sizes.sum() == ok.sum()
    np.testing.assert_allclose(copied.estimate.std, np.tile(single.estimate.std, 4), rtol=0.02)
    expected = np.concatenate([single.estimate.shifts + move for move in moves])
    assert rms(copied.estimate.shifts - expected) < 0.15
    row = np.flatnonzero(single.estimate.flags == "ok")[0]
    lying = np.roll(single.restore([row]), -moves[2], (2, 1))
    assert rms(copied.restore([400 + row]) - lying) < 0.1 * rms(lying)
