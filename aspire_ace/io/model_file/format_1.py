"""From the arrays of format 1 to today's. Such a model has classes, but no map.

Its classes were coefficients in a ``Subspace``, in two sets of eight folds. Users saw the first.
"""

from typing import Any

import numpy as np

from aspire_ace.core.alignment.subspace import Subspace
from aspire_ace.core.alignment.weighted import FOLDS
from aspire_ace.core.basis.fourier import fourier_band
from aspire_ace.core.noise.model import radial_samples
from aspire_ace.core.posterior.prior import Residuals
from aspire_ace.io.model_file.layout import FORMAT, named


def converted(old: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The noise, the filters and most of the prior keep their names and their meaning."""
    band = fourier_band(int(old["box"]), float(old["views/rings"]))
    space = Subspace(band, old["views/profiles"], float(old["views/high_pass"]))
    values, vectors = np.linalg.eigh(old["set1/covariance"])
    excess = np.maximum(values - 1, 0)
    scatter = space.leading(*excess.shape).mixed(vectors * np.sqrt(excess)[:, None])
    averages = _averages(space, old["set1/averages"])
    usual = float(np.sum(space.parts[: len(excess)] * excess))
    new: dict[str, Any] = {
        "format": FORMAT,
        "particle/has_signal": True,
        "particle/is_blank": False,
        "particle/sign": 0,
        "prior/kinds/weakest": 0.8 * (old["prior/kinds/partial"] > 0.01),
        **{f"classes/{n}": old[f"set1/{n}"] for n in ("shares", "molecules", "scores", "rings")},
        "classes/pictures": averages.mean(axis=0),
        "classes/views": _own_views(old["classes/numbers"], old["set1/molecules"]),
        "views/averages": averages,
        "views/maps": np.empty((0, 0, 0, 0), np.float32),
        "views/map_share": 0.0,
        "views/scatter": scatter.profiles,
        "views/weights": _weights(space, old["noise/mean_transfer_power"] / old["noise/pooled"]),
        **named("prior/residuals", _residuals(old, usual)._asdict()),
    }
    return old | {name: np.asarray(value) for name, value in new.items()}


def _averages(space: Subspace, coefs: np.ndarray) -> np.ndarray:
    """Images ``(folds, classes, size, size)`` from coefficients ``(8, orders, classes, rank)``.

    Each of today's folds is several of the old. Leaving them all out moves an average by about the
    sum of what leaving out each one does, and by more as fewer picks remain.
    """
    mean, joined = coefs.mean(axis=0), len(coefs) // FOLDS
    moves = (coefs - mean).reshape(FOLDS, joined, *mean.shape).sum(axis=1)
    folds = mean + moves * ((len(coefs) - 1) / (len(coefs) - joined))
    images = [space.band.images(space.spectra(fold)) for fold in folds]
    return np.stack(images) / np.float32(np.sqrt(2))


def _weights(space: Subspace, by_ring: np.ndarray) -> np.ndarray:
    """``Views.weights``: those nearest to a guess under which the space's Gram matrix is 1 or 0."""
    guess = np.interp(radial_samples(space.band), np.arange(len(by_ring)), by_ring)
    gram = space.gram(guess)
    errors = (gram - np.eye(space.rank) * (gram > 0.1)).ravel()
    slopes = np.array([space.gram(each).ravel() for each in np.diag(guess)])
    excess = np.linalg.solve(slopes @ slopes.T + 0.01 * np.eye(len(guess)), slopes @ errors)
    return (guess * np.maximum(1 - excess, 0)).astype(np.float32)


def _own_views(numbers: np.ndarray, molecules: np.ndarray) -> np.ndarray:
    """The classes were not grouped or turned alike, so each that is no junk is a view."""
    is_view = molecules > 0
    return is_view * np.sum(is_view & (numbers <= numbers[:, None]), axis=1)


def _residuals(old: dict[str, np.ndarray], usual: float) -> Residuals:
    """The unexplained energy was counted in units of ``usual``, and its spread was kept as odds."""
    intercept, slope = (float(old[f"prior/power/{name}"]) for name in ("intercept", "slope"))
    middle, odds = (float(old[f"prior/kinds/power_{name}"]) for name in ("middle", "odds"))
    weight, level = float(old["prior/power/weight"]), float(old["prior/levels/mean"])
    mean = intercept + slope * level**2
    variance = 2 * (mean - middle) / odds if odds > 0 and mean > middle else 1.0
    misfits = float(old["prior/kinds/misfit"])
    return Residuals(usual * mean, usual * variance**0.5, misfits, weight / usual if usual else 0.0)
