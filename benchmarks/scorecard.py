"""A few minutes' check of the default method, to run before and after a change to it.

    python benchmarks/scorecard.py [SECTION ...]

The same picks are fitted with three seeds of the learning. A row gives the mean of a measure and
its scatter, the standard deviation between the seeds. A change that moves no measure by more than
its scatter has done nothing.
"""

import numpy as np
from common import SEED, main, row, run, simulate_hard
from measures import auc, covered, flagged, in_unit, restoration_score, rms
from real_sets import plant, real_set

from aspire_ace import study
from aspire_ace.core.basis.fourier import moved
from aspire_ace.study.metrics import nrmse

SEEDS = (0, 1, 2)
PICKS = 2000


def score(measure):
    """Print the mean and the scatter of each value that ``measure(seed)`` returns by name."""
    runs = [measure(seed) for seed in SEEDS]
    row("measure", "mean", "scatter")
    for name in runs[0]:
        values = [each[name] for each in runs]
        row(name, float(np.mean(values)), float(np.std(values, ddof=1)))


def split(dataset, share):
    """The rows to fit, and a random ``share`` of the rows that is left out."""
    left_out = np.random.default_rng(SEED).permutation(len(dataset)) < share * len(dataset)
    return np.flatnonzero(~left_out), np.flatnonzero(left_out)


def steadiness(result, dataset, seed):
    """How far the contrasts move when 1% of the rows go, as a share of their stated error."""
    rows, _ = split(dataset, 0.01)
    again = run(dataset.take(rows), seed=seed).estimate
    ok = (result.flags[rows] == "ok") & (again.flags == "ok")
    return rms((again.contrast - result.contrast[rows])[ok]) / rms(again.std[ok])


def contrast_scores(result, truth, particles=True):
    """The contrasts of the ``ok`` ones among ``particles``, against their truth."""
    truth, ok = in_unit(truth, result), (result.flags == "ok") & particles
    return {
        "rms error": rms((result.contrast - truth)[ok]),
        "90% covers": covered(result, truth)[ok].mean(),
        "Var(c) over truth": result.variance / truth[ok].var(),
    }


def restoration_error(fit, simulated, particles):
    rows = particles[fit.estimate.flags[particles] == "ok"][:500]
    # Where they lie, since the centre of a molecule is a matter of convention.
    lying = moved(simulated.clean(rows), -simulated.shifts[rows])
    return nrmse(fit.restore(rows), lying).mean()


def betagal():
    real = real_set("betagal")
    rejected, kept = (real.labels == label for label in ("rejected_2d", "kept_3d"))

    def measure(seed):
        fit = run(real.dataset, seed=seed)
        result = fit.estimate
        return {
            "ring correlation of restored picks": restoration_score("betagal", fit, last_ring=14),
            "rejected_2d flagged": flagged(result, rejected),
            "kept_3d flagged": flagged(result, kept),
            "AUC of quality": auc(result.quality[kept], result.quality[rejected]),
            "spread": result.variance**0.5,
            "move when 1% of the rows go": steadiness(result, real.dataset, seed),
        }

    score(measure)


def planted():
    """Known contrasts, with a spread of 0.08, in β-galactosidase's real ice."""
    dataset, truth = plant(real_set("betagal"), 0.08, SEED)
    score(lambda seed: contrast_scores(run(dataset, seed=seed).estimate, truth))


def mixed_junk():
    simulated = simulate_hard("mixed junk", n=PICKS)
    kinds, truth = simulated.kinds, simulated.contrast

    def measure(seed):
        fit = run(simulated.dataset, seed=seed)
        return {
            **{
                f"{kind} flagged": flagged(fit.estimate, kinds == kind) for kind in np.unique(kinds)
            },
            **contrast_scores(fit.estimate, truth, kinds == "ok"),
            "error of restored picks": restoration_error(
                fit, simulated, np.flatnonzero(kinds == "ok")
            ),
        }

    score(measure)


def strong_signal():
    simulated = simulate_hard("strong signal", n=PICKS)
    thirds = np.array_split(np.argsort(simulated.contrast), 3)

    def measure(seed):
        result = run(simulated.dataset, seed=seed).estimate
        holds = covered(result, in_unit(simulated.contrast, result))
        return contrast_scores(result, simulated.contrast) | {
            f"90% covers, {name} third": holds[rows].mean()
            for name, rows in zip(("faintest", "middle", "strongest"), thirds, strict=True)
        }

    score(measure)


def realistic():
    """A simulation like real picks, with a spread of 0.07."""
    simulated = study.simulate_realistic(n=PICKS, spread=0.07, seed=SEED)

    def measure(seed):
        result = run(simulated.dataset, seed=seed).estimate
        return contrast_scores(result, simulated.contrast, simulated.kinds == "ok") | {
            "move when 1% of the rows go": steadiness(result, simulated.dataset, seed)
        }

    score(measure)


if __name__ == "__main__":
    main(__doc__, betagal, planted, mixed_junk, strong_signal, realistic)
