"""The error of restored images on simulations, and what they invent.

python benchmarks/restoration.py [SECTION ...]
"""

import numpy as np
from common import MAPS, SEED, main, row, run, simulate, views, volume

from aspire_ace import study
from aspire_ace.study.metrics import nrmse
from aspire_ace.study.views import Views

RIBOSOME = MAPS[0]


def errors(fit, simulated, *restorations):
    rows = np.arange(min(len(simulated), 1000))
    clean = simulated.clean(rows)
    return [nrmse(fit.restore(rows, kind), clean).mean() for kind in restorations]


def pose_error(images, clean):
    """Degrees between the poses that common lines give two stacks."""
    import aspire_ace.bridge  # noqa: F401  It imports ASPIRE without side effects.

    # isort: split
    from aspire.abinitio import CLSyncVoting
    from aspire.image import Image
    from aspire.source import ArrayImageSource
    from aspire.utils import mean_aligned_angular_distance

    def poses(stack):
        src = ArrayImageSource(Image(stack.astype(np.float32), pixel_size=5.0))
        lines = CLSyncVoting(src, n_theta=180, max_shift=0, mask=False)
        lines.estimate_rotations()
        return lines.rotations

    return mean_aligned_angular_distance(poses(images), poses(clean))


def ribosome():
    row("n", "SNR", "classes", "linear", "two-stage", "poses")
    for n, snr in [(3000, 0.1), (3000, 0.05), (3000, 0.02), (10_000, 0.1), (10_000, 0.02)]:
        simulated, rows = simulate(RIBOSOME, n, snr), np.arange(100)
        fit = run(simulated.dataset)
        poses = pose_error(fit.restore(rows, centre=True), simulated.clean(rows))
        classes = len(fit.estimate.diagnostics.classes)
        row(n, f"{snr:g}", classes, *errors(fit, simulated, "linear", "two-stage"), f"{poses:.1f}°")


def other_maps():
    row("map", "classes", "linear", "two-stage")
    for name in MAPS[1:]:
        simulated = simulate(name, 3000, 0.05)
        fit = run(simulated.dataset)
        classes = len(fit.estimate.diagnostics.classes)
        row(name, classes, *errors(fit, simulated, "linear", "two-stage"))


def missing_subunit():
    """A fifth of the ribosomes lack all voxels from index 38 of the last axis."""
    whole, cut, damaged = views(RIBOSOME, 3000), volume(RIBOSOME), np.arange(0, 3000, 5)
    cut[..., 38:] = 0
    images = whole.images.copy()
    images[damaged] = study.project(cut, 3000).images[damaged]
    simulated = study.simulate(Views(images, whole.angles), 3000, 0.05, seed=SEED)
    fit, clean = run(simulated.dataset), simulated.clean()
    parts = np.stack([images[damaged].ravel(), (whole.images - images)[damaged].ravel()], axis=1)
    row("restoration", "share painted in", "NRMSE of whole particles")
    for kind in ("linear", "two-stage"):
        restored = fit.restore(np.arange(3000), kind)
        present, missing = np.linalg.lstsq(parts, restored[damaged].ravel(), rcond=None)[0]
        row(kind, missing / present, np.delete(nrmse(restored, clean), damaged).mean())


def against_linear():
    first, second = views(RIBOSOME, 3000), views(MAPS[1], 3000)
    scale = first.images.std() / second.images.std()
    odd = np.arange(3000)[:, None, None] % 2
    mixed = Views(np.where(odd, first.images, second.images * scale), first.angles)
    cases = [(RIBOSOME, n, snr) for n in (300, 1000) for snr in (0.01, 0.03, 0.1, 1)]
    cases += [(RIBOSOME, 3000, 0.01), (RIBOSOME, 10_000, 0.01), (RIBOSOME, 10_000, 1)]
    cases += [("two molecules", n, snr) for n, snr in [(300, 0.01), (300, 0.1), (3000, 0.05)]]
    row("map", "n", "SNR", "linear", "two-stage", "ratio", "warns of weak classes")
    for name, n, snr in cases:
        simulated = (
            simulate(name, n, snr) if name in MAPS else study.simulate(mixed, n, snr, seed=SEED)
        )
        fit = run(simulated.dataset)
        linear, ours = errors(fit, simulated, "linear", "two-stage")
        warns = any("classes" in warning for warning in fit.estimate.warnings)
        row(name, n, f"{snr:g}", linear, ours, f"{ours / linear:.2f}", "yes" if warns else "no")


def denoisers():
    from aspire_ace import TwoStageCWF

    # isort: split
    from aspire.denoising import DenoiserCov2D

    simulated = simulate(RIBOSOME, 3000, 0.1)
    src, clean = simulated.src, simulated.clean(np.arange(500))
    row("denoiser", "NRMSE")
    row("DenoiserCov2D", nrmse(DenoiserCov2D(src).denoise[:500].asnumpy(), clean).mean())
    for method in ("gs", "posterior"):
        denoiser = TwoStageCWF(src, method=method)
        for denoiser.restoration in ("two-stage", "normalize"):
            error = nrmse(denoiser.denoise[:500].asnumpy(), clean).mean()
            row(f"{method}, {denoiser.restoration}", error)


if __name__ == "__main__":
    main(__doc__, ribosome, other_maps, missing_subunit, against_linear, denoisers)
