"""Verdicts on planted classes, given the true map."""

from types import SimpleNamespace

import numpy as np
from clouds import cloud, projections, rotations
from core.blobs import BOX, RADIUS, aligned, coefs_of, disk, drawn

from aspire_ace.core.alignment.shifts import ShiftPrior
from aspire_ace.core.map.slicing import hemisphere
from aspire_ace.core.map.verdicts import ClassEvidence
from aspire_ace.core.views.examination import Examination

MEMBERS = 30
MAIN = cloud(12, (9, 8, 7), seed=1)
Y, X = np.indices((BOX, BOX)) - BOX // 2
BALLS = np.sqrt(np.maximum(np.array([5, 6.5, 8])[:, None, None] ** 2 - X**2 - Y**2, 0)) / 2


def views_of(points, count, tilt=None):
    return projections(points, rotations(count, tilt, seed=count), BOX, 1.5)


def verdicts(*parts):
    """The molecule and the score of each class, whose members are noisy copies of it."""
    classes = np.concatenate(parts)
    images, part = aligned(np.repeat(classes, MEMBERS, axis=0), 2.0, classes)
    state = SimpleNamespace(
        templates=part.templates,
        aligned=[part],
        sample=SimpleNamespace(prior=ShiftPrior.wide(RADIUS * BOX)),
        learner=SimpleNamespace(pca=SimpleNamespace(sign=1)),
    )
    examined = Examination.of(state, images, disk(), map)
    comparison, evidence = examined.comparison, examined.evidence
    fits = comparison.fit(disk().spectra(coefs_of(projections(MAIN, hemisphere(100), BOX, 1.5))))
    return evidence.molecules(fits).tolist(), evidence.explained(fits)


def planted_evidence(masses):
    """Of detailed classes that differ in nothing but these masses."""
    ones = np.ones(len(masses))
    plain = dict.fromkeys(("ball", "real_ball", "blob", "straight", "offsets"), 0 * ones)
    return ClassEvidence(counts=30 * ones, own=80 * ones, sizes=ones, masses=masses, **plain)


def test_balls_of_ice_are_junk():
    molecules, scores = verdicts(views_of(MAIN, 8), BALLS)
    assert molecules == [1] * 8 + [0] * 3
    assert scores[:8].min() > scores[8:].max()


def test_lines_and_edges_are_junk():
    straight = [2 * np.exp(-((X / 2) ** 2)), 2 * np.exp(-((Y - 3) ** 2) / 8), np.clip(X, -1, 1) / 2]
    assert verdicts(views_of(MAIN, 8), straight)[0] == [1] * 8 + [0] * 3


def test_a_bright_spot_at_the_edge_is_no_second_molecule():
    assert verdicts(views_of(MAIN, 8), 4 * drawn(np.array([[8.0], [7j]])))[0] == [1] * 8 + [0] * 2


def test_rare_views_are_kept_beside_one_main_view():
    assert verdicts(views_of(MAIN, 8, tilt=0), views_of(MAIN, 2, tilt=90))[0] == [1] * 10


def test_a_molecule_that_the_map_does_not_explain_is_kept_as_another():
    ring = 7.5 * np.column_stack([np.cos(np.arange(20)), np.sin(np.arange(20)), np.zeros(20)])
    assert verdicts(views_of(MAIN, 8), views_of(ring, 2, tilt=0))[0] == [1] * 8 + [2] * 2


def test_a_strong_molecule_whose_densest_part_is_off_centre_is_no_junk():
    domains = np.array([7 + 1.5j, 7 - 1.5j, 5 + 5j, 5 - 5j, -7, -3 + 6j])
    lopsided = 2.5 * drawn(np.stack([domains, domains * np.exp(0.1j * np.arange(6))]))
    assert verdicts(views_of(MAIN, 10), lopsided)[0] == [1] * 10 + [2] * 2


def test_two_common_molecules_are_told_apart_by_their_masses_alone():
    classes = planted_evidence(np.append(np.full(7, 1.0), np.full(6, 2.5)))
    assert classes.has_other_mass.tolist() == [False] * 7 + [True] * 6


def test_masses_that_spread_evenly_as_among_neighbours_are_one_molecule():
    assert not planted_evidence(np.geomspace(1, 6, 13)).has_other_mass.any()


def test_a_molecule_of_the_same_size_and_another_shape_is_no_junk():
    assert all(verdicts(views_of(MAIN, 8), views_of(cloud(12, (9, 9, 9), seed=7), 2))[0])
