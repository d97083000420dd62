"""How much junk is flagged and how many particles are lost, on the hard cases and on real picks.

    python benchmarks/junk.py [SECTION ...]

Each row gives the share of some picks that is flagged, and its goal where it has one. The section
other_maps repeats the hard cases on three more molecules, and runs only if named.
"""

import operator
import tempfile
from functools import cache

import mrcfile
import numpy as np
from common import MAPS, SEED, main, real_fit, row, run, simulate_hard
from measures import auc, covered, flagged, in_unit
from real_sets import data_folder, real_set

from aspire_ace.io.results.class_table import class_images

#: For each case, the share of each kind of pick that should be flagged.
GOALS = {
    "mixed junk": {
        "ice": "≥ 0.85",
        "carbon": "≥ 0.85",
        "empty": "≥ 0.90",
        "aggregate": "≥ 0.55",
        "ok": "≤ 0.04",
    },
    "half ice": {"ice": "≥ 0.85", "ok": "≤ 0.04"},
    "only noise": {"empty": "≥ 0.95"},
    "picked noise": {"noise": "", "ok": ""},
    "faint": {"ok": "≤ 0.02"},
    "one main view": {"rare view": "≤ 0.03", "ok": ""},
    "two molecules": {"ok": "≤ 0.05", "second molecule": "≤ 0.05"},
    "small molecule": {"small molecule": "", "ok": ""},
    "near strays": {"stray": "≤ 0.10", "ok": ""},
    "far strays": {"stray": "", "ok": ""},
    "strong signal": {"ok": ""},
}


def judged(*names, value, goal=""):
    """Print a row with a measured value, its goal such as ``"≥ 0.85"``, and whether that is met."""
    verdict = ""
    if goal:
        sign, bound = goal.split()
        met = {"≥": operator.ge, "≤": operator.le}[sign](value, float(bound))
        verdict = "met" if met else "MISSED"
    row(*names, float(value), goal, verdict)


@cache
def hard_fit(case, name, seed):
    """The true kinds, the true contrasts and the estimate."""
    simulated = simulate_hard(case, name, seed)
    return simulated.kinds, simulated.contrast, run(simulated.dataset).estimate


def score(runs):
    row("case", "map", "seed", "picks", "flagged", "goal", "")
    for case, name, seed in runs:
        kinds, _, result = hard_fit(case, name, seed)
        for kind, goal in GOALS[case].items():
            judged(case, name, seed, kind, value=flagged(result, kinds == kind), goal=goal)
    for case, name, seed in runs:
        for warning in hard_fit(case, name, seed)[2].warnings:
            print(f"- {case}, {name}, {seed}: {warning}")


def mixed_junk():
    score([("mixed junk", name, SEED) for name in MAPS])


def hard_cases():
    score([(case, MAPS[0], SEED) for case in GOALS if case not in ("mixed junk", "faint")])


def faint():
    score([("faint", MAPS[0], SEED + step) for step in range(3)])


def other_maps():
    score([(case, name, SEED) for name in MAPS[1:] for case in GOALS if case != "mixed junk"])


def strays():
    """Whether the off-centre picks that stay ``ok`` have the right contrast."""
    row("case", "of the strays", "value", "goal", "")
    for case, goals in {
        "near strays": ("≥ 0.90", "≥ 0.95", "≥ 0.82"),
        "far strays": ("", "", ""),
    }.items():
        kinds, truth, result = hard_fit(case, MAPS[0], SEED)
        truth, ok = in_unit(truth, result), result.flags == "ok"
        stray, centred = ok & (kinds == "stray"), ok & (kinds == "ok")
        judged(case, "share that stays ok", value=ok[kinds == "stray"].mean(), goal=goals[0])
        if stray.any():
            ours, theirs = (result.contrast[r].mean() / truth[r].mean() for r in (stray, centred))
            judged(case, "contrast over the centred picks'", value=ours / theirs, goal=goals[1])
            judged(case, "90% covers", value=covered(result, truth)[stray].mean(), goal=goals[2])


def picked_noise():
    """Whether detail finer than the templates of 30 Å tells picked noise from particles."""
    simulated = simulate_hard("picked noise")
    noise = simulated.kinds == "noise"
    row("detail used", "AUC of quality", "noise flagged", "particles flagged")
    for name, high_pass in {"all": None, "finer than 33 Å": 33}.items():
        result = run(simulated.dataset, high_pass=high_pass).estimate
        separation = auc(result.quality[~noise], result.quality[noise])
        row(name, separation, flagged(result, noise), flagged(result, ~noise))


def real_picks():
    row("set", "measure", "value", "goal", "")

    def share(name, picks, rows, goal):
        judged(name, f"flagged: {picks}", value=flagged(real_fit(name).estimate, rows), goal=goal)

    real = real_set("proteasome")
    share("proteasome", "scale under 0.6", real.rows[real.reference["scale"] < 0.6], "≥ 0.78")
    share("proteasome", "scale over 0.9", real.rows[real.reference["scale"] > 0.9], "≤ 0.03")

    rejected, kept = (real_set("betagal").labels == label for label in ("rejected_2d", "kept_3d"))
    share("betagal", "rejected_2d", rejected, "≥ 0.40")
    share("betagal", "kept_3d", kept, "≤ 0.05")
    quality = real_fit("betagal").estimate.quality
    judged("betagal", "AUC of quality", value=auc(quality[kept], quality[rejected]), goal="≥ 0.79")
    below = quality[rejected] < np.quantile(quality[kept], 0.06)
    judged("betagal", "rejected_2d below the lowest 6% of kept_3d by quality", value=below.mean())

    particle = real_set("apoferritin").labels == "particle"
    share("apoferritin", "model-labelled junk", ~particle, "≥ 0.97")
    share("apoferritin", "particles", particle, "≤ 0.02")
    share("trpv1", "all picks", slice(None), "≤ 0.10")


def real_shifts():
    row("set", "measure", "value", "goal", "")
    real, result = real_set("betagal"), real_fit("betagal").estimate
    left = np.hypot(*(real.offsets + result.shifts[real.rows]).T) * real.dataset.pixel_size
    judged("betagal", "median offset after centring, Å", value=np.median(left), goal="≤ 3.5")

    real, result = real_set("trpv1"), real_fit("trpv1").estimate
    ours, theirs = result.shifts.ravel(), real.relion_shifts.ravel()
    agreement = np.corrcoef(ours, theirs)[0, 1] if ours.any() else 0
    judged("trpv1", "correlation with RELION's origins", value=agreement, goal="≥ 0.35")
    if len(result.diagnostics.classes):
        print("Look for TRPV1's four-fold top view and whole side view in", draw_classes(result))


def draw_classes(result):
    """Draw our largest classes of trpv1 above RELION's, and return the picture's path."""
    import matplotlib.pyplot as plt

    stacks = {
        "aspire-ace": class_images(result.diagnostics)[:24],
        "RELION": mrcfile.read(data_folder() / "trpv1/relion_classes.mrcs"),
    }
    figure = plt.figure(figsize=(12, 4.6), layout="constrained")
    for panel, (name, stack) in zip(figure.subfigures(2), stacks.items(), strict=True):
        panel.suptitle(name)
        for ax, image in zip(panel.subplots(2, 12).flat, stack, strict=False):
            ax.imshow(image.astype(float), cmap="gray")
            ax.set_axis_off()
    path = f"{tempfile.mkdtemp()}/trpv1_classes.png"
    figure.savefig(path)
    return path


if __name__ == "__main__":
    sections = mixed_junk, hard_cases, faint, strays, picked_noise, real_picks, real_shifts
    main(__doc__, *sections, slow=[other_maps])
