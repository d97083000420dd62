"""The pixel sum's part of the posterior, on a planted block k = 0."""

import numpy as np
import pytest
from aspire_ace.core.posterior.radial import Profiles, RadialModel
from scipy.stats import norm

from aspire_ace.core.basis.harmonics import disk_harmonics
from aspire_ace.core.posterior.likelihood import NODES

N = 4000
HARMONICS = disk_harmonics(16, None, 0.4)
ONES = HARMONICS.pixel_sums.astype(float)
TEMPLATED = np.arange(len(ONES)) >= 2
MEAN = 12 * ONES / np.linalg.norm(ONES)


def planted(lowest=lambda contrast, rng: contrast, energy=500):
    """True contrasts, and the profiles and fit when the lowest functions show ``lowest``."""
    rng = np.random.default_rng(0)
    contrast = rng.normal(1, 0.2, N)
    views = rng.normal(0, 1.5, (N, len(ONES)))
    views -= np.outer(views @ ONES, ONES) / (ONES @ ONES)
    transfer = rng.uniform(0.6, 1.2, views.shape)
    scale = np.where(TEMPLATED, contrast[:, None], lowest(contrast, rng)[:, None])
    profiles = Profiles(transfer * scale * (MEAN + views) + rng.normal(size=views.shape), transfer)
    # Templates that measure with an error of 0.2 have these posteriors.
    means = (1 + contrast + rng.normal(0, 0.2, N)) / 2
    std = np.full(N, 0.2 / 2**0.5)
    model = RadialModel.fit(profiles, HARMONICS, TEMPLATED, means.mean())
    return contrast, profiles, model.checked(profiles, means, std, energy)


def test_the_likelihood_is_a_ratio_of_two_normal_densities():
    _, profiles, model = planted()

    def log_density(row, kept, spread):
        y, h = profiles.coefs[row, kept], profiles.transfer[row, kept]
        signal, factor = h * model.mean[kept], h[:, None] * model.factor[kept]
        w = np.linalg.solve(factor @ factor.T + np.eye(len(y)), signal)
        w /= w @ signal
        variance = w @ w + NODES**2 * (np.sum((w @ factor) ** 2) + spread)
        return norm.logpdf(w @ y, NODES, variance**0.5) - norm.logpdf(w @ y, 0, (w @ w) ** 0.5)

    error = model.relative_error**2
    for row, ours in enumerate(model.log_likelihood(profiles[:5])):
        whole = log_density(row, slice(None), error)
        templated = log_density(row, TEMPLATED, error + model.variance)
        np.testing.assert_allclose(ours, whole - templated, rtol=1e-4, atol=1e-4)


def test_pixel_sums_that_follow_the_contrast_are_trusted():
    contrast, _, model = planted()
    assert model.trust == 1
    assert model.variance == pytest.approx(contrast.var(), rel=0.1)
    assert model.relative_error < 0.05


@pytest.mark.parametrize(
    "lowest",
    [
        lambda contrast, rng: np.ones(N),
        lambda contrast, rng: 2 - contrast,
        lambda contrast, rng: rng.permutation(contrast),
        lambda contrast, rng: contrast + rng.normal(0, 0.5, N),
    ],
    ids=["constant", "backwards", "unrelated", "swamped"],
)
def test_pixel_sums_that_show_something_else_are_not(lowest):
    model = planted(lowest)[2]
    assert (model.trust, model.template_trust) == (0, 1)


def test_where_templates_have_next_to_no_signal_the_pixel_sums_are_believed():
    model = planted(lambda contrast, rng: rng.permutation(contrast), energy=5)[2]
    assert (model.trust, model.template_trust) == (1, 0)


def test_what_else_they_show_a_little_of_widens_their_error():
    _, _, model = planted(lambda contrast, rng: contrast + rng.normal(0, 0.12, N))
    assert model.trust > 0
    assert model.relative_error == pytest.approx(0.12, rel=0.25)


def test_an_image_without_transfer_says_nothing():
    _, profiles, model = planted()
    blank = Profiles(profiles.coefs[:3], 0 * profiles.transfer[:3])
    np.testing.assert_allclose(model.log_likelihood(blank), 0, atol=1e-6)
