"""The posterior of a particle's contrast, with what is not known of the errors carried into it.

The measurements scatter about their levels by the spread of contrast plus their error. Only the sum
is seen. The error is known roughly, and so the spread is known only to lie in a range.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from aspire_ace.core.posterior.likelihood import Evidence

# What all sets of classes get wrong alike, as no view is exactly a template. Simulations and
# contrasts planted in real ice show 0 to 0.12.
_SHARED_ERROR = 0.05

# The share of the scatter to which the error is known. A smaller spread cannot be ruled out, so the
# prior is never narrower. Without this floor, it collapses on real picks.
_UNRESOLVED = 0.2

_WINSOR = 2.5  # Deviations. Views that no class shows make a long tail, which is no contrast.

# The likelihood's width below which a residual is mostly the view's own detail.
_NEARLY_CLEAN = 0.1


@dataclass(frozen=True)
class Posterior:
    """Of the contrasts of particles, which are normal about their levels.

    :param spread: The prior's standard deviation.
    :param spread_range: The least and the greatest that the data allow.
    :param error: The standard error of a typical measurement that goes with ``spread``.
    :param added_variance: To each likelihood's own, once that is multiplied by ``error_scale``.
    :param power_line: a, b and τ² in: residual power = a + b·c + noise of variance τ².
    """

    spread: float
    spread_range: tuple[float, float]
    error: float
    error_scale: float
    added_variance: float
    power_line: tuple[float, float, float] = (0.0, 0.0, 1.0)

    @classmethod
    def fit(cls, evidence: Evidence, level: np.ndarray, steady_noise: bool) -> Posterior:
        """From particles and their levels ``(n,)``.

        :param steady_noise: Whether the noise is equally strong in every image.
        """
        squares = (evidence.value - level) ** 2
        squares = np.minimum(squares, _WINSOR**2 * squares.mean())
        weights = 1 / (evidence.variance + np.median(evidence.variance))
        scatter, own, of_sets = (
            float(np.average(values, weights=weights)) + 1e-12
            for values in (squares, evidence.variance, evidence.set_variance)
        )
        # Beyond that much, the sets differ by a doubt about the pose that is counted already.
        expected = own + min(of_sets, _SHARED_ERROR**2) + _SHARED_ERROR**2
        error = min(expected, (1 - _UNRESOLVED) * scatter)
        margin = of_sets + _SHARED_ERROR**2 + _UNRESOLVED * own
        least, most = max(scatter - expected - margin, 0), min(scatter - error + margin, scatter)
        posterior = cls(
            np.sqrt(scatter - error),
            (np.sqrt(least), np.sqrt(most)),
            np.sqrt(error),
            min(error / own, 1),
            max(error - own, 0),
        )
        if steady_noise or own < _NEARLY_CLEAN**2:
            return posterior._with_power_line(evidence, level)
        return posterior

    def moments(self, evidence: Evidence, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation, two ``(n,)``."""
        variance = self.error_scale * evidence.variance.astype(float) + self.added_variance
        intercept, slope, power_variance = self.power_line
        precision = 1 / self.spread**2 + 1 / variance + slope**2 / power_variance
        from_power = slope * (evidence.residual_power - intercept) / power_variance
        mean = (level / self.spread**2 + evidence.value / variance + from_power) / precision
        # The law of total variance, for a share of contrast in the scatter anywhere in its range.
        least, most = np.square(self.spread_range) / (self.spread**2 + self.error**2)
        between = (most - least) ** 2 / 12 * (evidence.value - level) ** 2
        return mean, np.sqrt(1 / precision + between)

    def _with_power_line(self, evidence: Evidence, level: np.ndarray) -> Posterior:
        """Let the residual's power count, as far as it follows the linear measurement.

        What the templates miss of a view grows with c², which makes up for a poor match. Ice and
        neighbours would pass for contrast in the same way, so faint real picks do without it.
        """
        mean, std = self.moments(evidence, level)
        (spread, shared), (_, total) = np.cov(mean, evidence.residual_power, ddof=0)
        slope = float(np.clip(shared / (spread + 1e-12), 0, 2))
        left = total - 2 * slope * shared + slope**2 * spread
        intercept = float(np.mean(evidence.residual_power - slope * mean))
        noise = max(left - slope**2 * np.mean(std**2), left / 2, 1e-6)
        return replace(self, power_line=(intercept, slope, noise))
