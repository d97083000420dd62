"""Each reason to doubt a map, planted in evidence that is otherwise good."""

from types import SimpleNamespace

import numpy as np
import pytest

from aspire_ace.core.map.trust import MappedClasses, doubts_about

GOOD = MappedClasses(np.full(4, 100), np.full(4, 0.9), np.array([1, 1.1, 0.9, 1.2]), np.arange(4))


def doubts(log_evidence=30.0, reproduced=0.9, coverage=0.9, **of_classes):
    refined = SimpleNamespace(start=SimpleNamespace(reproduced=reproduced), symmetry_score=1.0)
    poses = SimpleNamespace(log_evidence=np.full(400, log_evidence))
    classes = GOOD._replace(**{name: np.array(each) for name, each in of_classes.items()})
    return doubts_about(refined, poses, classes, coverage, fills_box=False)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"log_evidence": 8.0}, "little better than noise"),
        ({"reproduced": 0.4}, "did not find the same detail"),
        ({"coverage": 0.1}, "Too few views"),
        ({"explained": [0.4] * 4}, "explains only 40%"),
        ({"masses": [1, 1, 2, 2]}, "2.0 times the mass"),
        ({"counts": [970, 10, 10, 10]}, "single view"),
        ({"views": [1, 1, 1, 1]}, "single view"),
        ({"counts": [0] * 4}, "None of the chosen picks has a class"),
    ],
)
def test_one_fault_gives_one_doubt_that_names_it(fault, words):
    (doubt,) = doubts(**fault)
    assert words in doubt


def test_classes_that_were_left_out_of_the_map_raise_no_doubt():
    assert doubts(counts=[100, 100, 0, 0], masses=[1, 1, 3, 3], explained=[0.9, 0.9, 0, 0]) == ()
