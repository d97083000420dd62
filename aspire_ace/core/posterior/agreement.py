"""How wrong the model is, from how well independent estimates of one image's contrast agree.

There are four: by template and by power, each in the lower and the upper half of the frequencies.
The two halves share no noise. Estimates that differ in both half and kind share little but the true
contrast. What two of one kind share beyond that is an error of that kind, such as a wrong class or
a neighbour's power, and no likelihood knows of it.
"""

from __future__ import annotations

import numpy as np

from aspire_ace.core.posterior.measurements import Measurements

LEAST_ERROR = 0.03  # A map's projections do not all have the shape and strength of a template.


def relative_error(measured: Measurements, weights: np.ndarray, class_error: float) -> float:
    """The error that the model's faults add to a contrast, as a share of it.

    :param weights: ``(n,)``, the chance that each image is a particle.
    :param class_error: The variance of a class's scale, from the luck of its members' contrasts.
    """
    energy = measured.energy.sum(axis=1)
    weights = weights * energy / (energy + np.median(energy) + 1e-12) + 1e-12
    by_template = measured.correlation / np.maximum(measured.energy, 1e-6)
    estimates = np.column_stack([by_template.clip(-1, 3), measured.power.clip(-2, 8)])
    estimates /= np.maximum(np.average(estimates, axis=0, weights=weights), 0.1)
    # Power estimates c², which varies about twice as much as c.
    estimates[:, 2:] /= 2
    shared = np.cov(estimates.T, aweights=weights)
    true = max((shared[0, 3] + shared[1, 2]) / 2, 0)
    own = np.maximum([shared[0, 1] - true, shared[2, 3] - true], 0)
    # The likelihood leans on the two kinds about equally.
    return float(np.sqrt(own.sum() / 4 + class_error + LEAST_ERROR**2))
