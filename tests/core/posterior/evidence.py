"""Evidence of planted contrasts, whose likelihood is exactly Gaussian."""

from dataclasses import replace

import numpy as np

from aspire_ace.core.posterior.likelihood import Evidence


def evidence_of(contrast, error, *, unstated=0.0, **fields):
    """Measurements with a stated error, and a further one that their likelihood does not show."""
    rng, zeros = np.random.default_rng(1), np.zeros(len(contrast))
    value, variance = rng.normal(contrast, np.hypot(error, unstated)), zeros + error**2
    evidence = Evidence(value, variance, value**2 / (2 * variance), zeros, zeros, zeros, zeros)
    return replace(evidence, **fields)
