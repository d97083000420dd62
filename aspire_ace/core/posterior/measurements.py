"""What each image says of its contrast, and how that becomes one likelihood."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_softmax, logsumexp

from aspire_ace.core.posterior.likelihood import FAINTEST, NODE_OFFSET, NODES
from aspire_ace.core.rows import Rows
from aspire_ace.core.views.classes import POSE_VARIANCE

_POSED_ODDS = 12  # Of particle against empty, at which a pick's pose begins to mean something.


@dataclass(frozen=True)
class Measurements(Rows):
    """What one image says of its contrast.

    :param with_classes: ``(n, nodes)``, the log-likelihood of c, averaged over likely poses.
    :param without_classes: ``(n, nodes)``, the same with all views as one Gaussian.
    :param confidence: ``(n,)``, from 0 where all rotations are alike to 1 where the pose is sure.
    :param pose_cost: ``(n,)``, what choosing the pose gained in log-likelihood by luck alone.
    :param shift_cost: ``(n,)``, the same for the shift.
    :param shifts: ``(n, 2)`` that centre the images, as (x, y) in pixels.
    :param correlation: ``(n, 2)``: ⟨x, m⟩ in the lower and the upper half of the frequencies.
    :param energy: ``(n, 2)``: ⟨m, G m⟩ likewise. Their ratio estimates c, linearly in the image.
    :param power: ``(n, 2)``: estimates of c² that use no template, in the same halves.
    :param misfit: ``(n,)``, the log of the residual's χ² a degree of freedom.
    """

    with_classes: np.ndarray
    without_classes: np.ndarray
    confidence: np.ndarray
    pose_cost: np.ndarray
    shift_cost: np.ndarray
    shifts: np.ndarray
    correlation: np.ndarray
    energy: np.ndarray
    power: np.ndarray
    misfit: np.ndarray

    def gaussian(self) -> np.ndarray:
        """``(n, nodes)``: the log-likelihood without classes, less the shift's cost."""
        # The fainter a particle, the less there was to gain.
        return self.without_classes - self.shift_cost[:, None] * np.minimum(NODES**2, 1)

    def log_evidence(self) -> np.ndarray:
        """``(n,)`` for a particle against noise alone. Either model may show that there is one."""
        with_classes = _log_evidence(self.with_classes) - self.pose_cost - self.shift_cost
        return np.maximum(with_classes, _log_evidence(self.gaussian()))


@dataclass(frozen=True)
class Blend:
    """Weighs the likelihood with classes against the one without.

    Where poses are unsure, templates half fit the noise, and one Gaussian is the truer model. The
    weight is one for the whole data set, as an image's own would depend on its contrast.

    :param share: Of the likelihood with classes.
    :param empty_share: Of the picks, roughly.
    """

    share: float
    empty_share: float

    @classmethod
    def fit(cls, measured: Measurements) -> Blend:
        """From a sample of inliers."""
        evidence, empty = measured.log_evidence(), 0.05
        for _ in range(100):
            empty = float(np.clip(expit(np.log(empty / (1 - empty)) - evidence).mean(), 1e-3, 0.9))
        return cls(float(measured.confidence.mean()) ** 2, empty)

    def log_likelihood(self, measured: Measurements) -> np.ndarray:
        """``(n, nodes)``, against noise alone."""
        evidence = measured.log_evidence()
        blend = self.share * measured.with_classes + (1 - self.share) * measured.without_classes
        blend += (evidence - _log_evidence(blend))[:, None]
        # A pick that may well be empty has no pose, and templates only flatter it.
        posed = expit(evidence - np.log(_POSED_ODDS * self.empty_share))[:, None]
        return (posed * blend + (1 - posed) * measured.gaussian()).astype(np.float32)


def _log_evidence(log_likelihood: np.ndarray) -> np.ndarray:
    """``(n,)`` from ``(n, nodes)``, under the wide prior on the contrasts of particles."""
    possible = NODES > FAINTEST
    c = NODES[possible]
    log_prior = log_softmax(np.log(c + NODE_OFFSET) - (c - 1) ** 2 / (2 * POSE_VARIANCE))
    return logsumexp(log_likelihood[:, possible] + log_prior, axis=1)
