"""Second picks of one particle, in boxes that are cut from one field at known places."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scenes import imaged

from aspire_ace.core.duplicates import worse_picks
from aspire_ace.engine.duplicates import find_duplicates
from aspire_ace.engine.execution.executor import Threads
from aspire_ace.engine.options import Options
from aspire_ace.engine.run import apply, fit
from aspire_ace.study.domains import Domains
from aspire_ace.study.views import uniform_angles

BOX, SIDE, DIAMETER = 32, 64, 20
MIDDLE = (SIDE - BOX) // 2


def cut(fields, moves):
    """Boxes of noise, each ``moves`` from the middle of its field."""
    canvases = np.random.default_rng(1).standard_normal((max(fields) + 1, SIDE, SIDE), np.float32)
    return imaged(canvases, BOX, 0.1, corners=np.column_stack([fields, MIDDLE + np.array(moves)]))


def flagged(dataset, shifts, quality=None):
    quality = np.linspace(1, 0.5, len(dataset)) if quality is None else np.array(quality)
    sizes = np.full(len(dataset), DIAMETER)
    found = find_duplicates(dataset, np.array(shifts, float), sizes, quality, Threads(1))
    return np.flatnonzero(found).tolist()


#: Three particles: picked at both ends, once, and three times. A box's move is also its shift.
FIELDS, MOVES = [0, 0, 1, 2, 2, 2], [[-7, 1], [7, -1], [0, 0], [0, 6], [5, -3], [-5, -3]]


@pytest.mark.parametrize("unit", [(1, 1), (4, 4), (1 / 5760, 1 / 4092), (3, -3)])
def test_the_best_pick_of_each_particle_stays_in_any_unit_of_the_coordinates(unit):
    dataset = cut(FIELDS, MOVES)
    dataset = replace(dataset, coordinates=dataset.coordinates * unit)
    assert flagged(dataset, MOVES, [0.6, 0.9, 0.5, 0.7, 0.8, 0.6]) == [0, 3, 5]


def test_a_pick_that_was_dropped_makes_no_other_a_duplicate():
    assert flagged(cut(FIELDS, MOVES), MOVES, [0.6, 0, 0.5, 0, 0, 0.6]) == []


def test_touching_particles_both_stay_even_if_their_shifts_lean_together():
    moves = [[-5, 0], [5, 0]]
    assert flagged(cut([0, 0], moves), [[-2, 0], [2, 0]]) == []
    assert flagged(cut([0, 0], moves), moves) == [1]


def test_coordinates_alone_flag_nothing():
    dataset = cut(np.arange(6), MOVES)
    assert flagged(replace(dataset, coordinates=cut(FIELDS, MOVES).coordinates), MOVES) == []


def test_the_segments_of_a_filament_stay():
    assert flagged(replace(cut(FIELDS, MOVES), helical=True), MOVES) == []
    moves = np.arange(-16, 17, 2)[:, None] * [1, 1]
    assert flagged(cut([0] * len(moves), moves), 0 * moves) == []


def test_a_pick_is_not_lost_to_one_that_is_dropped_itself():
    chain = np.array([[2, 1], [0, 1]])
    assert worse_picks(chain, np.array([0.9, 0.8, 0.7])).tolist() == [False, True, False]


@cache
def both_ends():
    """300 rods, of which every third is picked 4 px to either side; each pick's rod; their fit."""
    rng, rods = np.random.default_rng(0), np.r_[0:300, 0:300:3]
    canvases = Domains.draw("rod", 1, 10, rng).views(uniform_angles(300, 0), SIDE)
    bearings = rng.uniform(0, 2 * np.pi, 300)[rods] + np.pi * (np.arange(400) >= 300)
    far = 4 * np.column_stack([np.cos(bearings), np.sin(bearings)])
    moves = np.where(rods[:, None] % 3, rng.normal(size=far.shape), far).round().astype(int)
    dataset = imaged(canvases, BOX, 0.2, corners=np.column_stack([rods, MIDDLE + moves]))
    return dataset, rods, fit(dataset, Options())


def test_each_particle_is_kept_once_and_its_other_pick_is_still_a_particle():
    _, rods, fitted = both_ends()
    result = fitted.estimate
    kept, second = rods[result.flags == "ok"], np.flatnonzero(result.reasons == "duplicate")
    assert 0.97 * 300 <= len(set(kept)) <= len(kept) <= 1.03 * 300
    assert set(rods[second]) <= set(kept)
    assert np.all(result.flags[second] == "outlier")
    assert np.all(result.class_numbers[second] > 0)
    first = [np.flatnonzero((rods == rods[row]) & (result.flags == "ok"))[0] for row in second]
    assert np.all(result.quality[first] >= result.quality[second])
    twins = [fitted.restore(rows, centre=True).ravel() for rows in (first, second)]
    assert np.corrcoef(*twins)[0, 1] > 0.9


def test_a_saved_model_flags_them_too_and_symmetry_copies_all_stay():
    dataset, _, fitted = both_ends()
    expanded = replace(dataset, storage_rank=np.arange(400)).take(np.tile(np.arange(400), 3))
    reasons = apply(fitted.model, expanded, Options()).estimate.reasons
    np.testing.assert_array_equal(reasons, np.tile(fitted.estimate.reasons, 3))
