"""Class templates, compared with images at every rotation and both hands at once.

A rotation turns each order's cosine and sine part by a phase. So the correlation with a template is
a short Fourier series in the angle, and all angles come from one matrix product.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from aspire_ace.core.views.subspace import Subspace, Weighted

_MIRROR = np.array([[1], [-1]], np.float32)  # A mirror image negates the sine parts.
_LEAST_EXPONENT = -40  # Keeps weights clear of denormal numbers, which are slow.


@dataclass(frozen=True)
class Poses:
    """Soft assignments of n images, each tried at some shifts, to J = 2·classes handed templates.

    :param harmonics: ``(orders, 2, n, shifts, J)``: E[cos kθ] and E[sin kθ], times the probability
        of that shift and template.
    :param log_evidence: ``(n,)``, against noise alone.
    :param contrast: ``(n,)``, the posterior mean.
    :param contrast_variance: ``(n,)``, what it would be were the pose known.
    """

    harmonics: np.ndarray
    log_evidence: np.ndarray
    contrast: np.ndarray
    contrast_variance: np.ndarray

    @property
    def of_shifts(self) -> np.ndarray:
        """``(n, shifts)``."""
        return self.harmonics[0, 0].sum(axis=2)

    @property
    def of_classes(self) -> np.ndarray:
        """``(n, classes)``."""
        handed = self.harmonics[0, 0].sum(axis=1)
        return handed.reshape(len(handed), 2, -1).sum(axis=1)


class Templates:
    """Classes with their prior.

    :param coefs: ``(classes, orders, 2, rank)``.
    :param shares: ``(classes,)``, summing to 1.
    :param variance: Of the normal prior on contrast under which poses are weighed.
    :param angles: How many rotations to try.
    :param sharpness: The power to which the likelihood is raised. Below 1, poses blur together.
    """

    def __init__(
        self,
        space: Subspace,
        coefs: np.ndarray,
        shares: np.ndarray,
        variance: float,
        angles: int,
        sharpness: float = 1,
    ) -> None:
        self.angles, self.sharpness = angles, np.float32(sharpness)
        self.space, self.coefs, self.shares, self.variance = space, coefs, shares, variance
        self._log_prior = np.log(np.tile(shares, 2) / (2 * angles)).astype(np.float32)
        handed = np.moveaxis(np.concatenate([coefs, coefs * _MIRROR]), 0, -1)
        turned = handed[:, ::-1] * -_MIRROR[..., None]
        #: ``(orders, 2, 2·rank, J)``: x times this gives the series' cosine and sine terms.
        self._series = np.stack([handed, turned], axis=1).reshape(
            space.orders, 2, 2 * space.rank, -1
        )
        #: ``(orders·rank², classes)``: G times this gives ⟨m, G m⟩, which no rotation changes.
        self._squares = (coefs.swapaxes(2, 3) @ coefs).reshape(len(coefs), -1).T
        phase = np.outer(2 * np.pi * np.arange(angles) / angles, np.arange(space.orders))
        waves = np.stack([np.cos(phase), np.sin(phase)], axis=2)
        self._waves = waves.reshape(angles, -1).astype(np.float32)

    def __reduce__(self) -> tuple:
        # The tables are many times the size of the coefficients, and quick to make again.
        settings = (self.shares, self.variance, self.angles, self.sharpness)
        return Templates, (self.space, self.coefs, *settings)

    def energies(self, gram: np.ndarray) -> np.ndarray:
        """⟨m, G m⟩ ``(n, classes)`` from G ``(n, orders, rank, rank)``."""
        return np.maximum(gram.reshape(len(gram), -1) @ self._squares, 0)

    def assign(self, x: np.ndarray, gram: np.ndarray, log_shift_prior: np.ndarray) -> Poses:
        """Weigh every pose, with the contrast integrated out.

        :param x: ``(n, shifts, orders, 2, rank)``.
        :param log_shift_prior: ``(n, shifts)``.
        """
        n, shifts = x.shape[:2]
        prior_precision = np.float32(1 / self.variance)
        precision = self.sharpness * np.tile(self.energies(gram), 2)[:, None] + prior_precision
        root = np.sqrt(2 * precision)
        # With a normal prior, the log evidence is the square of a linear function of x.
        series = self._correlate(self.sharpness * x).reshape(-1, n, shifts, len(self._log_prior))
        series[0] += prior_precision
        series /= root
        scores = np.tensordot(self._waves, series, 1)
        np.square(scores, out=scores)
        rest = self._log_prior - (np.log(precision / prior_precision) + prior_precision) / 2
        rest = rest + log_shift_prior.astype(np.float32)[..., None]
        peak = (scores.max(axis=0) + rest).max(axis=(1, 2))
        scores += rest - peak[:, None, None]
        np.exp(np.clip(scores, _LEAST_EXPONENT, 0, out=scores), out=scores)

        harmonics = np.tensordot(self._waves.T, scores, 1)
        total = harmonics[0].sum(axis=(1, 2))
        harmonics /= total[:, None, None]
        return Poses(
            harmonics.reshape(self.space.orders, 2, *harmonics.shape[1:]),
            peak + np.log(total),
            np.sum(np.einsum("knsj,knsj->nsj", harmonics, series) * (2 / root), axis=(1, 2)),
            np.sum(harmonics[0] / precision, axis=(1, 2)),
        )

    def log_evidence_of(self, correlation: np.ndarray, energy: np.ndarray) -> np.ndarray:
        """The log evidence of one known pose, from its ⟨x, m⟩ and ⟨m, G m⟩."""
        v = self.variance
        return ((correlation + 1 / v) ** 2 / (energy + 1 / v) - np.log1p(energy * v) - 1 / v) / 2

    def aligned_sums(self, x: np.ndarray, poses: Poses, weights: np.ndarray) -> np.ndarray:
        """``(classes, orders, 2, rank)``: the images turned onto each class, and summed.

        :param weights: ``(n,)``.
        """
        orders, rank = self.space.orders, self.space.rank
        weighted = _by_order(x * weights.astype(np.float32)[:, None, None, None, None])
        harmonics = poses.harmonics.reshape(orders, 2, weighted.shape[2], -1)
        sums = (harmonics.swapaxes(2, 3) @ weighted).reshape(orders, 2, -1, 2, rank)
        plain, mirrored = np.split((sums[:, 0] + sums[:, 1, :, ::-1] * _MIRROR).swapaxes(0, 1), 2)
        return plain + mirrored * _MIRROR

    def expected(self, poses: Poses) -> np.ndarray:
        """``(n, orders, 2, rank)``: each image's mean template, as it lies in the image."""
        means = (poses.harmonics.sum(axis=3) @ self._series.swapaxes(2, 3)).sum(axis=1)
        return means.swapaxes(0, 1).reshape(-1, *self.coefs.shape[1:])

    def expected_squares(self, poses: Poses) -> np.ndarray:
        """``(n, orders, rank, rank)``: the mean of m·mᵀ, summed over cosine and sine."""
        rank = self.space.rank
        return (poses.of_classes @ self._squares.T).reshape(-1, self.space.orders, rank, rank)

    def _correlate(self, x: np.ndarray) -> np.ndarray:
        return _by_order(x) @ self._series


def _by_order(x: np.ndarray) -> np.ndarray:
    """``(orders, 1, images, 2·rank)``."""
    orders, _, rank = x.shape[-3:]
    return x.reshape(-1, orders, 1, 2 * rank).transpose(1, 2, 0, 3)


@dataclass(frozen=True)
class Alignment:
    """A batch compared with the templates at one shift an image.

    :param values: ``(n, points)``, the images moved by those shifts.
    :param x: ``(n, 1, orders, 2, rank)``, their coefficients.
    """

    shifts: np.ndarray
    values: np.ndarray
    x: np.ndarray
    poses: Poses

    @classmethod
    def at(
        cls, shifts: np.ndarray, templates: Templates, images: Weighted, gram: np.ndarray
    ) -> Alignment:
        space = templates.space
        values = images.values[:, : len(space.band)]
        if shifts.any():
            values = values * space.band.shift_factors(shifts)
        x = space.project(values[:, None])
        return cls(shifts, values, x, templates.assign(x, gram, np.zeros((len(x), 1))))

    def better_shifts(
        self, templates: Templates, images: Weighted, spread: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """One Gauss-Newton step towards the most probable shifts.

        :param spread: Of the prior on shifts, in pixels.
        :returns: The shifts ``(n, 2)``, and how much of each the data determine, 0 to 1, ``(n,)``.
        """
        space = templates.space
        contrast = np.maximum(self.poses.contrast, 0)[:, None, None, None]
        real, imaginary = space.spectra(contrast * templates.expected(self.poses))
        waves = (2 * np.pi * np.stack(space.band.frequencies, axis=1)).astype(np.float32)
        slope = (self.values.imag * real - self.values.real * imaginary) @ waves
        power = images.weights[:, : len(space.to_points)] @ space.to_points
        power *= real**2 + imaginary**2
        curvature = (power @ (waves[:, :, None] * waves[:, None]).reshape(-1, 4)).reshape(-1, 2, 2)
        inverse = np.linalg.inv(curvature + np.eye(2) / spread**2)
        step = np.einsum("nij,nj->ni", inverse, slope - self.shifts / spread**2)
        return self.shifts + step, np.einsum("nij,nji->n", inverse, curvature) / 2
