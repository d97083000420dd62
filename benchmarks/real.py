"""Contrasts, error bars, flags and restored images on three sets of real picks.

    python benchmarks/real.py [SECTION ...]

The references come from poses and a 3-D map. The product itself never reads them.
"""

from functools import cache

import numpy as np
from common import SEED, main, rms, row, run, volume
from real_sets import SETS, plant, real_set, ring_correlation, within_micrographs

from aspire_ace import study
from aspire_ace.study.imaging import observed

LAST_RING = {"betagal": 20, "proteasome": 17}  # Apoferritin's poses are unverified.


@cache
def fitted(name, method="posterior"):
    return run(real_set(name).dataset, method)


def correlation(ours, theirs):
    return f"{np.corrcoef(ours, theirs)[0, 1]:+.2f}" if np.std(ours) > 1e-6 else "none"


def planted_row(name, spread, projections=None):
    real = real_set(name)
    dataset, truth = plant(real, spread, SEED, projections)
    result = run(dataset).estimate
    ok = result.flags == "ok"
    truth = truth * result.contrast[ok].mean() / truth[ok].mean()
    lower, upper = result.interval()
    covered = np.mean(((lower < truth) & (truth < upper))[ok])
    error = real.reference["error"]
    limit = rms(spread * error / np.hypot(spread, error))
    ours, theirs = (
        within_micrographs(values[ok], dataset.micrographs[ok])[0]
        for values in (result.contrast, truth)
    )
    row(
        *(name, f"{spread:g}", f"{ok.mean():.0%}", rms((result.contrast - truth)[ok])),
        *(rms(result.std[ok]), f"{covered:.0%}", limit, correlation(ours, theirs)),
        f"{result._ranking.correlation:.2f}",
    )


PLANTED = ("set", "spread", "ok", "rms error", "stated", "covered", "limit", "r within", "claimed")


def planted():
    row(*PLANTED)
    for name in SETS:
        for spread in (0.04, 0.08, 0.15):
            planted_row(name, spread)


def foreign():
    """Another molecule in the same ice, with the size, strength and offsets of the set's own."""
    row(*PLANTED)
    for name, molecule in zip(SETS, ("polymerase", "groel", "ribosome70s"), strict=True):
        real = real_set(name)
        dataset = real.dataset.take(real.rows)
        others = study.project(volume(molecule), len(dataset)).at(slice(None), dataset.box)
        offsets = np.column_stack([real.reference["offset_x"], real.reference["offset_y"]])
        others = study.imaging.filtered(others, study.imaging.shift_gain(-offsets, dataset.box))
        own, theirs = (observed(p, dataset.transfer).std() for p in (real.projections, others))
        planted_row(name, 0.08, others * own / theirs)


def as_they_are():
    row(
        *("set", "method", "ok", "true spread", "of estimates", "stated error", "both over true"),
        *("r within", "r between"),
    )
    for name in SETS:
        real = real_set(name)
        micrographs = real.dataset.micrographs[real.rows]
        low, high = (within_micrographs(real.reference[b], micrographs)[0] for b in ("low", "high"))
        true = np.sqrt(np.mean(low * high))
        for method in ("posterior", "gs"):
            result = fitted(name, method).estimate
            ok = result.flags[real.rows] == "ok"
            (ours, our_means), (theirs, their_means) = (
                within_micrographs(values[ok], micrographs[ok])
                for values in (result.contrast[real.rows], real.reference["scale"])
            )
            stated = rms(result.std[real.rows][ok])
            row(
                *(name, method, f"{ok.mean():.0%}", true, rms(ours), stated),
                f"{np.hypot(rms(ours), stated) / true:.2f}",
                *(correlation(ours, theirs), correlation(our_means, their_means)),
            )


def junk():
    real, fit = real_set("apoferritin"), fitted("apoferritin")
    flagged, particle = fit.estimate.flags != "ok", real.labels == "particle"
    row("junk flagged", "particles flagged", "restoration", "norm of gaps over that of particles")
    for restoration in ("linear", "two-stage"):
        norms = np.linalg.norm(fit.restore(np.arange(len(flagged)), restoration), axis=(1, 2))
        ratio = np.median(norms[real.labels == "gap"]) / np.median(norms[particle])
        row(
            f"{flagged[~particle].mean():.1%}",
            f"{flagged[particle].mean():.1%}",
            restoration,
            ratio,
        )


def restored():
    row("set", "ok", "linear", "two-stage")
    for name, last_ring in LAST_RING.items():
        real, fit = real_set(name), fitted(name)
        ok = fit.estimate.flags[real.rows] == "ok"
        scores = (
            ring_correlation(fit.restore(real.rows[ok], kind), real.projections[ok], last_ring)
            for kind in ("linear", "two-stage")
        )
        row(name, f"{ok.mean():.0%}", *scores)


if __name__ == "__main__":
    main(__doc__, planted, foreign, as_they_are, junk, restored)
