"""Which groups of images show the particle with the other sign.

Each group's mean radial profile is fitted with that of all the other groups. A group has the other
sign only if it shows that very profile, negated and about as strong. Junk does not: its profile is
faint, or has another shape.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_SURE = 5.0  # Standard errors, which chance does not reach in a million groups.
_LIKELY = 2.0  # Enough for further groups, once one is sure.
_WEAKEST, _STRONGEST = 0.4, 3.0  # The contrasts that a whole micrograph can have.
_SPREAD = 0.2  # How much the contrasts of micrographs usually differ.
_MISFIT = 0.25  # The share of a profile's power by which views and centring can change it.
_WILD = 4.0  # Deviations at which a value is clipped.


@dataclass(frozen=True)
class ProfileFit:
    """Each group against the others. Arrays are ``(groups,)``.

    :param amplitude: About 1 for a group like most, −1 for its negative, and 0 for noise.
    :param error: The standard error of that.
    :param alike: Whether the profile has the shape of the others', whatever its sign.
    """

    amplitude: np.ndarray
    error: np.ndarray
    alike: np.ndarray

    @classmethod
    def of(
        cls, profile: np.ndarray, transfer: np.ndarray, groups: np.ndarray, sizes: np.ndarray
    ) -> ProfileFit:
        """Fit the ``(n, rings)`` of valid images on one scale. See ``GreyLevels``.

        :param groups: ``(n,)`` codes.
        :param sizes: ``(groups,)``, the images that each holds, measured or not.
        """
        counts = np.bincount(groups, minlength=len(sizes))
        weights = np.maximum(counts, 1)[:, None]

        def means(values: np.ndarray) -> np.ndarray:
            sums = [np.bincount(groups, column, len(sizes)) for column in values.T]
            return np.stack(sums, axis=1) / weights

        typical = np.quantile(np.abs(profile), 0.68, axis=0) + 1e-30
        profile = np.clip(profile / typical, -_WILD, _WILD)
        within = profile - means(profile)[groups]
        covariance = within.T @ within / max(len(groups) - np.count_nonzero(counts), 1)
        noise = np.sqrt(np.diag(covariance) + 1e-6)
        covariance = covariance / np.outer(noise, noise) + 1e-6 * np.eye(len(noise))
        mean, filters = means(profile) / noise, means(transfer)

        # The leading direction is blind to sign. Each group has a vote, however strong it is.
        votes = mean / np.sqrt(np.sum(mean**2, axis=1, keepdims=True) + 1e-30)
        leading = np.linalg.eigh(votes.T @ (weights * votes))[1][:, -1]
        signs = np.where(mean @ leading < 0, -1.0, 1.0)
        sums, norms = weights * signs[:, None] * filters * mean, weights * filters**2
        expected = filters * (sums.sum(axis=0) - sums) / (norms.sum(axis=0) - norms + 1e-30)

        power = np.sum(expected**2, axis=1) + 1e-30
        amplitude = np.sum(mean * expected, axis=1) / power
        variance = np.sum(expected @ covariance * expected, axis=1) + 1e-30
        error = np.sqrt(variance / weights[:, 0]) / power
        misfit = np.sum((mean - amplitude[:, None] * expected) ** 2, axis=1)
        by_chance = len(noise) + 4 * np.sqrt(2 * np.sum(covariance**2))
        by_chance *= 1 / weights[:, 0] + amplitude**2 / np.maximum(len(groups) - counts, 1)
        alike = misfit < by_chance + _MISFIT * amplitude**2 * power
        clear = alike & (np.abs(amplitude) > _LIKELY * error)
        most = np.sign(sizes[clear] @ signs[clear]) or signs[0]
        return cls(most * amplitude, error, alike)

    def could_be_negated(self) -> np.ndarray:
        """Whether more of a group's images are needed to rule out the other sign."""
        return self.amplitude < np.maximum(3.5 * self.error - 1, 0)

    def is_negated(self) -> np.ndarray:
        """Whether each group has the other sign."""
        strength = -self.amplitude
        negated = self.alike & (strength > _WEAKEST) & (strength < _STRONGEST)
        if not (negated & (strength > _SURE * self.error)).any():
            return np.zeros_like(negated)
        return negated & (strength > _LIKELY * self.error)

    def odds_of_noise_alone(self, factor: float) -> np.ndarray:
        """Log odds that a group, divided by the ``factor`` of its noise, lacked it in its signal.

        Then it was only noisier or quieter, or is junk with no signal at all.
        """

        def misfit(expected: float, spread: float) -> np.ndarray:
            variance = self.error**2 + spread**2
            return (np.abs(self.amplitude) - expected) ** 2 / variance + np.log(variance)

        unscaled, junk = misfit(1 / factor, _SPREAD / factor), misfit(0, _SPREAD / 2)
        return (misfit(1, _SPREAD) - np.minimum(unscaled, junk)) / 2
