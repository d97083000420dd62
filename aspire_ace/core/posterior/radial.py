"""What the pixel sum adds to the posterior, where the data bear it out.

The paper's constraint makes the block k = 0 a measure of contrast that no view can bias. It rests
on the lowest frequencies, which the templates leave out, as on real picks they show the ice. So the
two are independent, and each data set can say whether they measure the same thing.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from aspire_ace.core.basis.harmonics import DiskHarmonics
from aspire_ace.core.covariance.moments import Moments
from aspire_ace.core.covariance.refinement import psd_factor, refine
from aspire_ace.core.covariance.wiener import wiener
from aspire_ace.core.posterior.agreement import LEAST_ERROR
from aspire_ace.core.posterior.likelihood import NODES
from aspire_ace.core.rows import Rows

# The two agree wholly between the middle limits of each, and not at all beyond the outer ones.
_SLOPES = (0.4, 0.6, 1.25, 1.45)  # Of the lowest frequencies' contrast against the templates'.
_VARIANCE_RATIOS = (0.3, 0.6, 2.0, 3.0)  # Of the paper's Var(c) to the templates'.

# Where they disagree, the more precise is believed: a smooth molecule leaves the templates little.
# These limits are on the lowest frequencies' precision over the templates' energy, of which unknown
# poses cost about half.
_OUTWEIGHS = (0.3, 0.8)


@dataclass(frozen=True)
class Profiles(Rows):
    """The block k = 0 of whitened images, and the transfer on it: two ``(n, size)``."""

    coefs: np.ndarray
    transfer: np.ndarray


@dataclass(frozen=True)
class _Estimates:
    """Unbiased linear estimates of c, of variance ``noise + c²·views``. All are ``(n,)``."""

    value: np.ndarray
    noise: np.ndarray
    views: np.ndarray

    @property
    def precision(self) -> np.ndarray:
        """At c = 1."""
        return 1 / (self.noise + self.views)

    def log_likelihood(self, spread: float) -> np.ndarray:
        """``(n, nodes)`` against noise alone, with a variance of ``c²·spread`` added."""
        value, noise = self.value[:, None], self.noise[:, None]
        variance = noise + NODES**2 * (self.views[:, None] + spread)
        return (value**2 / noise - (value - NODES) ** 2 / variance - np.log(variance / noise)) / 2


@dataclass(frozen=True)
class RadialModel:
    """The block k = 0 of the clean images, under the paper's constraint.

    :param mean: ``(size,)``, at the templates' contrast of 1.
    :param factor: F ``(size, rank)``, with F·Fᵀ the covariance about that.
    :param variance: The paper's estimate of Var(c).
    :param templated: ``(size,)``, whether the templates see each radial function too.
    :param relative_error: What this model's faults add to the noise's error, as a share of c.
    :param trust: The weight of this model's likelihood, from 0 to 1.
    :param template_trust: That of the templates' likelihood.
    """

    mean: np.ndarray
    factor: np.ndarray
    variance: float
    templated: np.ndarray
    relative_error: float = LEAST_ERROR
    trust: float = 1.0
    template_trust: float = 1.0

    @classmethod
    def fit(
        cls, profiles: Profiles, harmonics: DiskHarmonics, templated: np.ndarray, mean: float
    ) -> RadialModel:
        """From particles whose contrasts have this mean."""
        moments = Moments.of(harmonics.blocks[:1], profiles.coefs, profiles.transfer)
        refined = refine(moments.mean(), moments.covariance(), harmonics.pixel_sums)
        factor = psd_factor(refined.signal_covariance[0], 1e-8)
        return cls(moments.mean() / mean, factor / mean, refined.variance, templated)

    def checked(
        self, profiles: Profiles, contrast: np.ndarray, std: np.ndarray, energy: float
    ) -> RadialModel:
        """The same model, with the trust and the error that the templates' results give it.

        :param contrast: ``(n,)``, the templates' posterior means. Likewise ``std``.
        :param energy: Of the signal that the templates see, over the noise's variance.
        """
        lowest, precision = self._lowest(profiles)
        weights = 1 / (1 / precision + std**2)
        (spread, shared), (_, own) = np.cov(contrast, lowest, aweights=weights) + 1e-12
        # If both are right, independent estimates follow posterior means with a slope of 1.
        slopes = shared / spread + np.array([-1, 1]) / np.sqrt(weights.sum() * spread)
        ratio = self.variance * contrast.mean() ** 2 / (contrast.var() + np.mean(std**2))
        agreement = _within(slopes, _SLOPES).min() * _within(ratio, _VARIANCE_RATIOS)
        outweighs = np.interp(np.median(precision) / energy, _OUTWEIGHS, (0, 1))
        unexplained = spread - 2 * shared + own - 1 / weights.mean()
        return replace(
            self,
            relative_error=float(np.sqrt(max((1 - outweighs) * unexplained, LEAST_ERROR**2))),
            trust=float(max(agreement, outweighs)),
            template_trust=float(1 - outweighs * (1 - agreement)),
        )

    def log_likelihood(self, profiles: Profiles) -> np.ndarray:
        """``(n, nodes)`` against noise alone: what the templates' likelihood does not yet hold."""
        whole, templated = self._estimates(profiles)
        # Templates cannot tell contrast from a change of view along the mean.
        held = templated.log_likelihood(self.variance + self.relative_error**2)
        gain = whole.log_likelihood(self.relative_error**2) - self.template_trust * held
        return (self.trust * gain).astype(np.float32)

    def _lowest(self, profiles: Profiles) -> tuple[np.ndarray, np.ndarray]:
        """Estimates ``(n,)`` that share no error with the templates', and their precisions."""
        whole, templated = self._estimates(profiles)
        precision = np.maximum(whole.precision - templated.precision, 1e-9)
        weighted = whole.value * whole.precision - templated.value * templated.precision
        return weighted / precision, precision

    def _estimates(self, profiles: Profiles) -> list[_Estimates]:
        """By generalised least squares: from every radial function, and from the templated."""
        found, whole = [], profiles.transfer.astype(float)
        for transfer in (whole, whole * self.templated):
            signal = transfer * self.mean
            weights = signal - transfer * wiener(signal[:, None], transfer, self.factor)[:, 0]
            weights /= np.sum(weights * signal, axis=1, keepdims=True) + 1e-30
            noise = np.sum(weights**2, axis=1)
            views = np.sum((weights * transfer @ self.factor) ** 2, axis=1)
            value = np.sum(weights * profiles.coefs, axis=1)
            found.append(_Estimates(value, np.where(noise > 0, noise, 1e30), views))
        return found


def _within(values: np.ndarray, limits: tuple[float, ...]) -> np.ndarray:
    return np.interp(values, limits, (0, 1, 1, 0))
