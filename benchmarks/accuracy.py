"""The error of every method on simulations with a known truth.

    python benchmarks/accuracy.py [--map MAP.mrc] [SECTION ...]

Each row is one simulation, with a seed that no choice of the method was made on.
"""

import argparse
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.stats import mannwhitneyu

from aspire_ace import study
from aspire_ace.core.dataset import ArrayReader
from aspire_ace.engine.options import Options
from aspire_ace.engine.run import fit
from aspire_ace.study.metrics import contrast_error, nrmse

SEED = 2024
MAP = "lumpy"


@cache
def views(shape):
    volume = study.load_map(shape, 64) if shape.endswith(".mrc") else study.phantom(shape, 64)
    return study.project(volume, 10_000 if shape == MAP else 3000)


def simulate(shape, n, snr, **settings):
    return study.simulate(views(shape), n, snr, seed=SEED, **settings)


def estimate(dataset, method="posterior", **options):
    return fit(dataset, Options(method=method, **options)).estimate


def error(contrast, simulated):
    ok = simulated.kinds == "ok"
    return contrast_error(contrast[ok] / contrast[ok].mean(), simulated.contrast[ok]).mean()


def row(*cells):
    print(
        "|",
        " | ".join(f"{c:.3f}" if isinstance(c, float) else str(c) for c in cells),
        "|",
        flush=True,
    )


def scores(simulated, methods):
    """The errors of the paper's methods, and then the figures of COLUMNS."""
    errors = [error(estimate(simulated.dataset, m).contrast, simulated) for m in methods]
    result, ok = estimate(simulated.dataset), simulated.kinds == "ok"
    ours, limit = error(result.contrast, simulated), error(simulated.limit, simulated)
    truth = simulated.contrast / simulated.contrast[np.isin(result.flags, ["ok", "empty"])].mean()
    lower, upper = result.interval()
    covered = np.mean(((lower < truth) & (truth < upper))[ok])
    others = (
        ours / errors[methods.index("gs")],
        ours / limit,
        result.variance / truth[ok].var(),
        covered,
    )
    return [*errors, ours, limit, *(f"{value:.2f}" for value in others)]


COLUMNS = ("posterior", "limit", "over gs", "over limit", "Var(c) over truth", "90% covers")


def table():
    row("n", "SNR", "cwf", "gs", "sdp", *COLUMNS)
    for n, snr in [
        (10_000, 1),
        (10_000, 0.1),
        (10_000, 0.02),
        (10_000, 0.01),
        (1000, 0.1),
        (1000, 0.02),
    ]:
        row(n, f"{snr:g}", *scores(simulate(MAP, n, snr), ["cwf", "gs", "sdp"]))


def shapes():
    row("shape", "noise", "shifts", "SNR", "gs", *COLUMNS)
    # Up to 5 px in 256.
    shifts = np.random.default_rng(SEED).uniform(-1.25, 1.25, (3000, 2))
    for shape in (MAP, "rod", "ring", "shell"):
        for noise, moved, snr in [("white", 0, 0.1), ("coloured", 1, 0.1), ("white", 1, 0.02)]:
            simulated = simulate(shape, 3000, snr, noise=noise, shifts=moved * shifts)
            name = "map" if shape == MAP else shape
            row(name, noise, "yes" if moved else "no", f"{snr:g}", *scores(simulated, ["gs"]))


def smooth():
    from aspire.volume import AsymmetricVolume, LegacyVolume

    row("map", "SNR", "gs", *COLUMNS)
    for kind in (AsymmetricVolume, LegacyVolume):
        volume = kind(L=64, C=1, seed=SEED, dtype=np.float32).generate().asnumpy()[0]
        blobs = study.project(volume, 3000)
        for snr in (0.1, 0.02):
            simulated = study.simulate(blobs, 3000, snr, seed=SEED)
            row(kind.__name__, f"{snr:g}", *scores(simulated, ["gs"]))


def equal():
    row("shape", "Var(c) when every contrast is 1, SNR 0.1")
    for shape in (MAP, "rod", "ring", "shell"):
        row(
            "map" if shape == MAP else shape,
            f"{estimate(simulate(shape, 3000, 0.1, spread=0).dataset).variance:.4f}",
        )


def junk():
    simulated = simulate(MAP, 3000, 0.05, empty=0.1)
    result, empty = estimate(simulated.dataset), simulated.kinds == "empty"
    pairs = mannwhitneyu(result.contrast[~empty], result.contrast[empty]).statistic
    row("AUC", "empty picks flagged", "particles flagged")
    found, lost = np.mean(result.flags[empty] == "empty"), np.mean(result.flags[~empty] != "ok")
    row(float(pairs / empty.sum() / (~empty).sum()), float(found), float(lost))

    row("SNR", "method", "rms move with 1% NaN", "with 1% times 1000")
    bad = np.random.default_rng(SEED).random(3000) < 0.01
    for snr in (0.1, 0.02):
        simulated = simulate(MAP, 3000, snr)
        for method in ("gs", "posterior"):
            clean, moves = estimate(simulated.dataset, method).contrast, []
            for factor in (np.nan, 1000):
                images = (
                    simulated.images * np.where(bad, factor, 1).astype(np.float32)[:, None, None]
                )
                spoilt = estimate(replace(simulated.dataset, images=ArrayReader(images)), method)
                moves.append(f"{np.sqrt(np.mean((spoilt.contrast - clean)[~bad] ** 2)):.4f}")
            row(f"{snr:g}", method, *moves)


def realistic():
    row("spread", "gs", *COLUMNS)
    for spread in (0.07, 0.15):
        row(f"{spread:g}", *scores(study.simulate_realistic(spread=spread, seed=SEED), ["gs"]))


def band():
    row(
        "SNR",
        "method",
        "band found, Å",
        "contrast error",
        "full band",
        "restoration error",
        "full band",
    )
    rows = np.arange(500)
    for snr in (0.1, 0.02):
        simulated = simulate(MAP, 3000, snr)
        for method in ("gs", "posterior"):
            fits = [fit(simulated.dataset, Options(method=method, resolution=r)) for r in (None, 0)]
            contrasts = [f"{error(f.estimate.contrast, simulated):.4f}" for f in fits]
            images = [f"{nrmse(f.restore(rows), simulated.clean(rows)).mean():.4f}" for f in fits]
            row(
                f"{snr:g}",
                method,
                f"{fits[0].estimate.diagnostics.resolution:.0f}",
                *contrasts,
                *images,
            )


def restoration():
    from aspire.denoising import DenoiserCov2D

    from aspire_ace import TwoStageCWF

    simulated = simulate(MAP, 3000, 0.1)
    src, clean = simulated.src, simulated.clean(np.arange(500))
    denoisers = {"DenoiserCov2D": DenoiserCov2D(src)}
    for method in ("gs", "posterior"):
        for kind in ("two-stage", "normalize"):
            denoisers[f"{method}, {kind}"] = TwoStageCWF(src, method=method, restoration=kind)
    row("denoiser", "NRMSE")
    for name, denoiser in denoisers.items():
        row(name, float(nrmse(denoiser.denoise[:500].asnumpy(), clean).mean()))


if __name__ == "__main__":
    tables = (table, shapes, smooth, equal, junk, realistic, band, restoration)
    sections = {f.__name__: f for f in tables}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(sections)}; all by default")
    parser.add_argument("--map", default=MAP, help="an .mrc map; the lumpy phantom by default")
    arguments = parser.parse_args()
    MAP = arguments.map
    for name in arguments.sections or sections:
        print(f"\n## {name}")
        sections[name]()
