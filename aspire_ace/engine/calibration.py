"""How to read the measurements of single images, learnt from a sample of them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from aspire_ace.core.covariance.expansion import expansion_of
from aspire_ace.core.noise.model import NoiseLevels
from aspire_ace.core.noise.screening import upper_limits
from aspire_ace.core.posterior.agreement import relative_error
from aspire_ace.core.posterior.ice import background_bias, expected_contrast
from aspire_ace.core.posterior.measurements import Blend, Measurements
from aspire_ace.core.posterior.prior import Evidence, Prior, Summary
from aspire_ace.core.posterior.radial import Profiles, RadialModel
from aspire_ace.core.posterior.views import Views
from aspire_ace.core.rows import Rows
from aspire_ace.engine.preparation import MIN_IMAGES, PreparedDataset

_MISFIT_MARGIN = np.log(1.5)


@dataclass(frozen=True)
class Found(Rows):
    """What is kept of each image's measurements. Most are as in :class:`Evidence`.

    :param linear: ``(n,)``, its scale against its templates.
    :param energy: ``(n,)``, about the precision of that.
    :param fits: ``(n,)``, whether its residual is that of a particle.
    """

    log_likelihood: np.ndarray
    radial: np.ndarray
    linear: np.ndarray
    energy: np.ndarray
    fits: np.ndarray
    shifts: np.ndarray


@dataclass(frozen=True)
class Calibration:
    """The weights and errors of the parts of the likelihood.

    :param first_prior: Tells particles from junk, so that only particles set all the rest.
    :param relative_error: Of the templates, as in :meth:`Evidence.likelihood`.
    :param radial: None where the lowest frequencies are not to be trusted.
    """

    blend: Blend
    misfit_limit: float
    first_prior: Prior
    relative_error: float
    radial: RadialModel | None

    @classmethod
    def fit(
        cls, prepared: PreparedDataset, views: Views, measured: Measurements, profiles: Profiles
    ) -> Calibration:
        """From a sample of inliers."""
        blend = Blend.fit(measured)
        limit = float(upper_limits(measured.misfit, _MISFIT_MARGIN))
        fits = measured.misfit <= limit
        measured, profiles = measured[fits], profiles[fits]
        evidence = Evidence.of(blend.log_likelihood(measured))
        prior = Prior.fit(evidence, relative_error(measured, np.ones(len(measured)), 0))
        summary = prior.summary(evidence)
        class_error = prior.variance(np.ones(1)) / views.class_size
        error = relative_error(measured, summary.particle, class_error)
        return cls(blend, limit, prior, error, _radial_model(prepared, views, profiles, summary))

    @property
    def template_trust(self) -> float:
        return self.radial.template_trust if self.radial else 1.0

    def read(self, levels: NoiseLevels, measured: Measurements, profiles: Profiles) -> Found:
        """Reduce the measurements of a batch."""
        log_likelihood = self.blend.log_likelihood(measured)
        radial = self.radial.log_likelihood(profiles) if self.radial else 0 * log_likelihood
        energy = measured.energy.sum(axis=1)
        linear = measured.correlation.sum(axis=1) / np.maximum(energy, 1e-6)
        fits = levels.inlier & (measured.misfit <= self.misfit_limit)
        return Found(log_likelihood, radial, linear, energy, fits, measured.shifts)

    def evidence(self, prepared: PreparedDataset, levels: NoiseLevels, found: Found) -> Evidence:
        """Every image's likelihood, with what its gain, micrograph and neighbours foretell."""
        alone = Evidence.of(found.log_likelihood)
        particle = self.first_prior.summary(alone).particle * found.fits
        weights = particle * found.energy / (found.energy + np.median(found.energy) + 1e-12)
        micrographs, coordinates = prepared.dataset.micrographs, prepared.dataset.coordinates
        gain = levels.gain / levels.excess
        bias = background_bias(alone.peaks(), found.linear, weights, micrographs)
        return Evidence(
            self.template_trust * found.log_likelihood,
            found.radial,
            expected_contrast(found.linear, weights, gain, micrographs, coordinates),
            bias**self.template_trust,
        )


def _radial_model(
    prepared: PreparedDataset, views: Views, profiles: Profiles, summary: Summary
) -> RadialModel | None:
    particles = summary.particle > 0.5
    user_distrusts = prepared.options.high_pass not in (None, np.inf)
    if user_distrusts or particles.sum() < MIN_IMAGES:
        return None
    profiles, summary = profiles[particles], summary[particles]
    band = prepared.noise.band
    harmonics = expansion_of(band).harmonics
    rings = band.size * harmonics.frequencies[: harmonics.blocks[0].size]
    # The first function lives mostly on ring 0, which no template sees.
    templated = rings > max(views.high_pass, 1)
    model = RadialModel.fit(profiles, harmonics, templated, summary.mean.mean())
    model = model.checked(profiles, summary.mean, summary.std, views.principal.energy)
    return model if model.trust else None
