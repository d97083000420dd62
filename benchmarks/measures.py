"""The measures that several benchmarks report."""

import numpy as np
from real_sets import real_set
from scipy.stats import mannwhitneyu

#: To which ring a set's reference can judge restored images. Apoferritin's poses are unverified.
LAST_RING = {"betagal": 20, "proteasome": 17}


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def in_unit(truth, result):
    """True contrasts in the unit of ``result``, in which the ``ok`` picks average 1."""
    return truth / truth[result.flags == "ok"].mean()


def covered(result, truth):
    """``(n,)``, whether each 90% interval holds the truth."""
    lower, upper = result.interval()
    return (lower < truth) & (truth < upper)


def flagged(result, rows):
    """The share of the picks ``rows`` that are not ``ok``."""
    return float(np.mean(result.flags[rows] != "ok"))


def auc(good, bad):
    """The chance that one of ``good`` ranks above one of ``bad``."""
    return float(mannwhitneyu(good, bad).statistic / len(good) / len(bad))


def restoration_score(name, fit, restoration="two-stage", last_ring=None):
    """The Fourier ring correlation of a real set's restored ``ok`` picks with its reference.

    Each ring is correlated over the whole stack, and the rings are averaged from ring 3.
    """
    real = real_set(name)
    ok = fit.estimate.flags[real.rows] == "ok"
    steps = np.fft.fftfreq(real.dataset.box, 1 / real.dataset.box)
    rings = np.rint(np.hypot(steps, steps[:, None])).astype(int).ravel()
    a, b = np.fft.fft2(fit.restore(real.rows[ok], restoration)), np.fft.fft2(real.projections[ok])
    cross, ours, theirs = (
        np.bincount(rings, (u * v.conj()).real.sum(axis=0).ravel())[
            3 : (last_ring or LAST_RING[name]) + 1
        ]
        for u, v in ((a, b), (a, a), (b, b))
    )
    return float(np.mean(cross / np.sqrt(ours * theirs + 1e-30)))


def within_micrographs(values, micrographs):
    """``(n,)``, each value less the mean of its micrograph; and those means."""
    _, codes = np.unique(micrographs, return_inverse=True)
    means = np.bincount(codes, values) / np.bincount(codes)
    return values - means[codes], means


def rings_of(box):
    """``(box, box // 2 + 1)``, the radius of each point of ``rfft2``."""
    return box * np.hypot(np.fft.fftfreq(box)[:, None], np.fft.rfftfreq(box))
