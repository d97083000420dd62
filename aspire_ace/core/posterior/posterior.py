"""The posterior of a particle's contrast, with what is not known of the errors carried into it.

The measurements scatter about their levels by the spread of contrast plus their error. The sum is
seen, but the error is known only to lie in a range, and so is the spread.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import softmax

from aspire_ace.core.posterior.likelihood import Evidence
from aspire_ace.core.rows import runs

# The error's variance is at least this share of the likelihood's own, as neighbours in the rim
# overstate the noise. It is at most the whole of it plus this many times the variance between sets
# of classes, as the sets share about half of their error. docs/accuracy.md has what each end buys.
_LEAST_ERROR, _TEMPLATE_ERROR = 0.6, 2.0

_STEPS = np.linspace(-4.5, 4.5, 91)  # The grid, in spreads about a particle's level.
_SHAPE_ITERATIONS = 12  # Stopping early keeps the shape near the Gaussian where data are weak.
_LEAST_SPREAD = 0.01
_RUN = 4096  # Images on the grid at a time, which bounds the memory.


@dataclass(frozen=True)
class Posterior:
    """Of the contrasts of particles. Methods take the evidence and the levels ``(n,)``.

    :param spread: The standard deviation of contrast about the levels that is used.
    :param spread_range: The least and the greatest that the data allow.
    :param error: The standard error of a typical measurement that goes with ``spread``.
    :param added_variance: To each likelihood's own, once that is multiplied by ``error_scale``.
    :param shape: ``(grid,)``, the log of the prior about the level.
    :param power_line: a, b and τ² in: residual power = a + b·c² + noise of variance τ².
    """

    spread: float
    spread_range: tuple[float, float]
    error: float
    error_scale: float
    added_variance: float
    shape: np.ndarray
    power_line: tuple[float, float, float] = (0.0, 0.0, 1.0)

    @classmethod
    def fit(cls, evidence: Evidence, level: np.ndarray) -> Posterior:
        """From a sample of particles."""
        weights = 1 / (evidence.variance + np.median(evidence.variance))
        scatter, own, between_sets = (
            float(np.average(values, weights=weights))
            for values in ((evidence.value - level) ** 2, evidence.variance, evidence.between_sets)
        )
        least = min(_LEAST_ERROR * own, 0.8 * scatter)
        most = min(own + _TEMPLATE_ERROR * between_sets, scatter)
        error = (least + most) / 2
        posterior = cls(
            max(np.sqrt(scatter - error), _LEAST_SPREAD),
            (np.sqrt(scatter - most), np.sqrt(scatter - least)),
            np.sqrt(error),
            min(error / own, 1),
            max(error - own, 0),
            -(_STEPS**2) / 2,
        )
        return posterior._with_power_line(evidence, level)._with_shape(evidence, level)

    @property
    def variance(self) -> float:
        """Of contrast about the levels."""
        prior = softmax(self.shape)
        return float(self.spread**2 * (prior @ _STEPS**2 - (prior @ _STEPS) ** 2))

    def moments(self, evidence: Evidence, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation, two ``(n,)``."""
        powers = np.stack([_STEPS, _STEPS**2 + np.diff(_STEPS)[0] ** 2 / 12], axis=1)
        parts = (self._masses(evidence[r], level[r]) @ powers for r in runs(len(level), _RUN))
        mean, square = np.concatenate(list(parts)).T
        return level + self.spread * mean, self.spread * np.sqrt(square - mean**2)

    def quantiles(
        self, evidence: Evidence, level: np.ndarray, probabilities: np.ndarray
    ) -> np.ndarray:
        """``(count, n)`` for ``(count,)`` probabilities. Each mass fills its cell of the grid."""
        steps, width = np.empty((len(probabilities), len(level))), np.diff(_STEPS)[0]
        for run in runs(len(level), _RUN):
            masses = self._masses(evidence[run], level[run])
            cumulative, image = np.cumsum(masses, axis=1), np.arange(len(masses))
            for row, probability in zip(steps, probabilities, strict=True):
                cell = np.minimum(np.sum(cumulative < probability, axis=1), len(_STEPS) - 1)
                above = (cumulative[image, cell] - probability) / (masses[image, cell] + 1e-300)
                row[run] = _STEPS[cell] + width * (0.5 - above.clip(0, 1))
        return level + self.spread * steps

    def _masses(self, evidence: Evidence, level: np.ndarray) -> np.ndarray:
        """``(n, grid)``."""
        return softmax(self._log_likelihood(evidence, level) + self.shape, axis=1)

    def _log_likelihood(self, evidence: Evidence, level: np.ndarray) -> np.ndarray:
        contrast = level[:, None] + self.spread * _STEPS
        variance = self.error_scale * evidence.variance + self.added_variance
        intercept, slope, power_variance = self.power_line
        unexplained = evidence.residual_power[:, None] - intercept - slope * contrast**2
        linear = (evidence.value[:, None] - contrast) ** 2 / variance[:, None]
        return -(linear + unexplained**2 / power_variance) / 2

    def _with_power_line(self, evidence: Evidence, level: np.ndarray) -> Posterior:
        """Let the residual's power count as far as it follows the linear measurement.

        In nearly clean images the residual is the view's own detail, and grows with c². In real
        ice it is background, the slope is about 0, and this changes nothing.
        """
        mean, std = self.moments(evidence, level)
        squares, doubt = mean**2 + std**2, np.mean(4 * mean**2 * std**2)
        (spread, shared), (_, total) = np.cov(squares, evidence.residual_power)
        slope = float(np.clip(shared / (spread + 1e-12), 0, 1))
        left = total - 2 * slope * shared + slope**2 * spread
        intercept = float(np.mean(evidence.residual_power - slope * squares))
        noise = max(left - slope**2 * doubt, left / 2, 1e-6)
        return replace(self, power_line=(intercept, slope, noise))

    def _with_shape(self, evidence: Evidence, level: np.ndarray) -> Posterior:
        """Let the data bend the Gaussian, by smoothed expectation-maximisation."""
        likelihood = softmax(self._log_likelihood(evidence, level), axis=1)
        prior = softmax(self.shape)
        for _ in range(_SHAPE_ITERATIONS):
            pull = (1 / (likelihood @ prior + 1e-300)) @ likelihood / len(level)
            prior = prior * gaussian_filter1d(pull, 2, mode="nearest")
            prior /= prior.sum()
        return replace(self, shape=np.log(prior + 1e-9))
