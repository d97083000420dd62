"""Folds, and the learning loop that keeps each from its own templates."""

from functools import cache

import numpy as np
import pytest
from core.blobs import picks, templates, weighted

from aspire_ace.core.alignment.learning import Sample, learn
from aspire_ace.core.alignment.shifts import ShiftPrior
from aspire_ace.core.alignment.weighted import FOLDS

N, STRENGTH = 400, np.full(400, 2.0)


@cache
def recorded():
    return picks(N, 2.0)[1]


def test_an_image_keeps_its_fold_in_any_order_scale_and_sign():
    folds = weighted(recorded(), STRENGTH).folds
    np.testing.assert_array_equal(weighted(-3 * recorded()[::-1], STRENGTH).folds[::-1], folds)
    assert np.bincount(folds) == pytest.approx(
        np.full(FOLDS, N / FOLDS), abs=3 * np.sqrt(N / FOLDS)
    )


def test_a_sample_has_the_size_asked_for_and_spans_the_folds():
    images = weighted(recorded(), STRENGTH)
    assert len(images.sample(100)) == pytest.approx(100, abs=25)
    assert len(set(images.folds[images.sample(100)])) == FOLDS
    assert len(images.sample(N)) == N


@pytest.mark.parametrize(
    ("memory", "expected"),
    [(3, [[], [10], [10, 20], [20, 40], [40, 10]]), (1, [[], [10], [20], [40], [10]])],
)
def test_a_batch_meets_the_sums_of_the_last_others_and_never_its_own(memory, expected):
    class Recorder(list):
        def templates(self, sums):
            self.append([round(float(each.counts.sum())) for each in sums])
            return templates()

    sample = Sample(weighted(recorded(), STRENGTH), np.zeros((N, 2), "f4"), ShiftPrior(11, 0.1))
    batches, recorder = list(enumerate(np.split(np.arange(70), [10, 30]))), Recorder()
    learn(recorder, sample, batches + batches[:2], {}, memory)
    assert recorder == expected
