"""The likelihood of one image's contrast, given a mean and a Gaussian spread about it.

Each coefficient x_j is normal, of mean c·(G m)_j and variance G_jj + c²·(G Σ G)_jj. So c is read
from every angular frequency: linearly through the mean, and through the variance as well. The
correlations among the x_j vanish for the mean transfer. Leaving them out for the others costs a few
per cent of precision, and saves an eigenproblem for each image and order.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from aspire_ace.core.views.subspace import Principal

#: The contrasts at which likelihoods are computed: even in log(c + NODE_OFFSET).
NODE_OFFSET = 0.1
NODES = np.geomspace(0.1 + NODE_OFFSET, 4 + NODE_OFFSET, 14) - NODE_OFFSET

#: Below about this contrast, a pick is told from an empty one by luck alone.
FAINTEST = 0.35

_LEAST_NOISE = np.float32(1e-5)  # Of a coefficient that the transfer does not pass at all.


@dataclass(frozen=True)
class Fitted:
    """Sums over the cosine and sine part of each coefficient, all ``(n, orders·rank)``.

    :param squares: x².
    :param cross: x·(G m).
    :param mean_squares: (G m)².
    :param noise: The variance of x from the noise, G_jj.
    :param signal: That from the spread at c = 1, (G Σ G)_jj.
    :param parts: ``(orders·rank,)``, 1 or 2.
    """

    squares: np.ndarray
    cross: np.ndarray
    mean_squares: np.ndarray
    noise: np.ndarray
    signal: np.ndarray
    parts: np.ndarray

    @classmethod
    def of(
        cls,
        x: np.ndarray,
        gram: np.ndarray,
        mean: np.ndarray,
        second_moment: np.ndarray,
        variance: np.ndarray,
    ) -> Fitted:
        """For a mean that is itself uncertain.

        :param x: ``(n, orders, 2, rank)``. Likewise ``mean``, E[m].
        :param gram: ``(n, orders, rank, rank)``. Likewise ``second_moment``, E[m·mᵀ].
        :param variance: ``(orders, rank)``, the diagonal of Σ.
        """
        cross = np.einsum("nkpr,nkpr->nkr", x, mean @ gram)
        mean_squares = np.einsum("nkij,nkij->nki", gram @ second_moment, gram)
        return cls._of(x, gram, cross, mean_squares, variance)

    @classmethod
    def without_classes(
        cls, x: np.ndarray, gram: np.ndarray, mean: np.ndarray, variance: np.ndarray
    ) -> Fitted:
        """For one mean ``(orders, 2, rank)`` that lives in the block k = 0."""
        through = np.zeros(gram.shape[:3], np.float32)
        through[:, 0] = gram[:, 0] @ mean[0, 0]
        return cls._of(x, gram, x[:, :, 0] * through, through**2, variance)

    @classmethod
    def _of(
        cls,
        x: np.ndarray,
        gram: np.ndarray,
        cross: np.ndarray,
        mean_squares: np.ndarray,
        variance: np.ndarray,
    ) -> Fitted:
        squares = x[:, :, 0] ** 2 + x[:, :, 1] ** 2
        noise = np.maximum(np.diagonal(gram, 0, 2, 3), 0) + _LEAST_NOISE
        signal = np.einsum("nkij,nkij,kj->nki", gram, gram, variance)
        parts = np.full(variance.shape, 2, np.float32)
        parts[0] = 1
        flat = (a.reshape(len(x), -1) for a in (squares, cross, mean_squares, noise, signal))
        return cls(*flat, parts.ravel())  # type: ignore[call-arg]

    def log_likelihood(self) -> np.ndarray:
        """``(n, nodes)`` at :data:`NODES`, against noise alone."""
        ones = np.ones_like(self.parts)
        values = np.empty((len(self.squares), len(NODES)), np.float32)
        for node, c in enumerate(NODES.tolist()):
            variance = self.noise + c * c * self.signal
            values[:, node] = (self._residual(c) / variance) @ ones + np.log(variance) @ self.parts
        empty = (self.squares / self.noise) @ ones + np.log(self.noise) @ self.parts
        return (empty[:, None] - values) / 2

    def misfit(self, contrast: np.ndarray) -> np.ndarray:
        """``(n,)``: the log of χ² a degree of freedom, at contrasts ``(n,)``."""
        c = contrast[:, None]
        chi_squared = np.sum(self._residual(c) / (self.noise + c * c * self.signal), axis=1)
        freedom = (self.noise > 2 * _LEAST_NOISE) @ self.parts
        return np.log(np.maximum(chi_squared, 1e-6) / np.maximum(freedom, 1))

    def _residual(self, c: float | np.ndarray) -> np.ndarray:
        return self.squares - 2 * c * self.cross + c * c * self.mean_squares


def power_estimate(x: np.ndarray, gram: np.ndarray, principal: Principal) -> np.ndarray:
    """``(n,)``: an unbiased estimate of c² over its mean that uses no template."""
    fitted = Fitted.without_classes(x, gram, principal.mean, principal.variance)
    signal = fitted.signal + fitted.mean_squares
    weights = signal / (fitted.noise + signal) ** 2
    excess = np.sum(weights * (fitted.squares - fitted.parts * fitted.noise), axis=1)
    return excess / ((weights * signal) @ fitted.parts + 1e-12)
