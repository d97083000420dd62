"""Classes and a map that are learnt together from picks of one planted molecule."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from clouds import cloud, projections, rotations
from core.blobs import BAND, BOX, RADIUS, distance, filtered, weighted

from aspire_ace.core.alignment.weighted import FOLDS
from aspire_ace.core.views.learning import learn_views
from aspire_ace.core.views.matcher import matcher_of
from aspire_ace.core.views.matches import match

N, STRENGTH = 400, np.full(400, 1.5)
CLEAN = projections(cloud(12, (9, 8, 7), seed=1), rotations(N), BOX, 1.5)
SIGNAL = filtered(CLEAN, STRENGTH)


def noise(seed):
    return np.random.default_rng(seed).standard_normal(CLEAN.shape)


@cache
def learnt():
    return learn_views(weighted(SIGNAL + noise(0), STRENGTH), BAND, RADIUS, 0.0)


def views_of(recorded, offset=0):
    """The expected views, by the templates of each image's own fold or of one further on."""
    images, matcher = weighted(recorded, STRENGTH), matcher_of(learnt())
    shifts, order = matcher.locate(images)[0], np.argsort(images.hashes)
    centred = replace(images.moved(shifts, BAND), hashes=(images.hashes + offset / FOLDS) % 1)
    spectra = matcher.expected(centred[order])[np.argsort(order)]
    return BAND.images(spectra * BAND.shift_factors(-shifts), BOX)


def test_the_planted_views_are_learnt_and_none_is_junk():
    assert distance(views_of(SIGNAL + noise(1)), CLEAN) < 0.5 * distance(CLEAN.mean(axis=0), CLEAN)
    classes = learnt().classes
    assert classes.shares @ (classes.molecules == 1) > 0.97


def test_an_images_noise_is_in_the_templates_of_other_folds_and_not_of_its_own():
    def deviations(noise):
        """By how many the next fold's views lie further along an image's noise than its own."""
        difference = views_of(SIGNAL + noise, 1) - views_of(SIGNAL + noise)
        along = np.sum(filtered(difference, STRENGTH) * noise, axis=(1, 2))
        return along.mean() / along.std() * np.sqrt(N)

    assert deviations(noise(0)) > 5
    assert abs(deviations(noise(1))) < 3


def test_the_picks_of_the_fit_read_no_stronger_than_new_ones():
    own, new = (
        match(learnt(), weighted(SIGNAL + noise(seed), STRENGTH)).likelihoods.value.mean()
        for seed in (0, 1)
    )
    assert own == pytest.approx(new, abs=0.02)
