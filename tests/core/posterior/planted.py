"""Picks of planted contrasts, whose likelihood is exactly Gaussian."""

from dataclasses import replace

import numpy as np

from aspire_ace.core.noise.model import NoiseLevels
from aspire_ace.core.posterior.picks import Picks
from aspire_ace.core.views.matches import Likelihoods


def normal(seed, deviation, count=2000):
    return np.random.default_rng(seed).normal(0, deviation, count)


def picks_of(contrast, error, micrographs=None, *, junk=False, seed=1, **fields):
    n, zeros, yes = len(contrast), np.zeros(len(contrast)), np.ones(len(contrast), bool)
    value, variance = contrast + normal(seed, error, n), zeros + error**2
    own = Likelihoods(
        value, variance, zeros, value**2 / (2 * variance), np.linspace(-15, 15, 7)[np.arange(n) % 7]
    )
    return Picks(
        replace(own, **fields),
        NoiseLevels(yes, yes, np.zeros(n, int), zeros + 1, np.ones((n, 1))),
        np.where(yes & junk, 0, 1),
        zeros,
        np.zeros(n, int) if micrographs is None else micrographs,
        zeros + 1,
    )
