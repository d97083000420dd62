"""Warnings about a finished estimate, each with its remedy."""

from __future__ import annotations

import numpy as np

from aspire_ace.engine.contrast_fit import ContrastFit
from aspire_ace.engine.preparation import PreparedDataset

FEW_PARTICLES = 500

_FLAT_SPREAD = 0.04  # Images of equal contrast show up to about this much.
_OFF_CENTRE = 0.05  # Of the diameter.
_MANY_FLAGGED = 0.25


def advise(prepared: PreparedDataset, contrast_fit: ContrastFit) -> list[str]:
    """The reasons to doubt a fit."""
    if not prepared.extent.has_signal:
        return [
            "No signal was found: the middle of the images is no stronger than their rim, so every "
            "contrast is 1, and classes would mean nothing. Check that the picks are centred in a "
            "box wider than the particle."
        ]
    dataset = prepared.dataset
    ok = contrast_fit.flags == "ok"
    warnings = list(contrast_fit.warnings)
    if ok.sum() < FEW_PARTICLES:
        warnings.append(
            f"Only {ok.sum()} particles are usable, too few for a firm model, so contrasts and "
            "error bars are weak. Give a few thousand."
        )
    if prepared.extent.fills_box and not dataset.helical:
        side = dataset.box * dataset.pixel_size
        warnings.append(
            f"The particle fills its box of {dataset.box} px ({side:.0f} Å), so the noise is "
            "overstated, and empty picks are not looked for. Extract the particles in a box at "
            "least half as wide again."
        )
    if _is_flat(contrast_fit, ok):
        warnings.append(
            f"No variation in contrast was found beyond {_FLAT_SPREAD:.0%}, which equal "
            "contrasts can also show. There is nothing to correct or to select on."
        )
    if 1 - ok.mean() > _MANY_FLAGGED:
        warnings.append(
            f"{1 - ok.mean():.0%} of the picks are flagged, enough to bend the model. Look at them "
            "in the report, and run again on the kept ones."
        )
    diameter = 2 * prepared.extent.radius * dataset.box
    offset = (contrast_fit.offset_spread or 0) * dataset.pixel_size
    # A filament's segments have no centre along their axis.
    if offset > _OFF_CENTRE * diameter * dataset.pixel_size and not dataset.helical:
        warnings.append(
            f"The picks are off centre by about {offset:.0f} Å. They were centred from the images; "
            "shifts from a 2D classification would do better."
        )
    if dataset.defocus is not None and ok.sum() > 2:
        correlation = _defocus_correlation(
            contrast_fit.contrast[ok], dataset.defocus[ok], prepared.groups[ok]
        )
        if correlation:
            warnings.append(
                f"Contrast follows defocus (r = {correlation:+.2f}). Ice may do that, but so do "
                "wrong CTFs. Check the pixel size, the amplitude contrast, and whether the images "
                "were phase-flipped."
            )
    return warnings


def _is_flat(contrast_fit: ContrastFit, ok: np.ndarray) -> bool:
    if contrast_fit.ranking is None:
        return np.sqrt(contrast_fit.variance) < _FLAT_SPREAD and not contrast_fit.warnings
    # The default's variance includes what cannot be ruled out, so its estimates are judged instead.
    return not contrast_fit.ranking.spread[0] and contrast_fit.contrast[ok].std() < _FLAT_SPREAD


def _defocus_correlation(contrast: np.ndarray, defocus: np.ndarray, groups: np.ndarray) -> float:
    """The correlation if it is large and more than chance gives a few micrographs, and else 0."""
    _, groups, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    means = [np.bincount(groups, values) / sizes for values in (contrast, defocus)]
    if len(sizes) < 4 or min(np.ptp(values) for values in means) < 1e-9:
        return 0.0
    between = np.corrcoef(means[0], means[1])[0, 1]
    deviations = np.arctanh(min(abs(between), 0.999999)) * np.sqrt(len(sizes) - 3)
    correlation = float(np.corrcoef(contrast, defocus)[0, 1])
    return correlation if abs(correlation) > 0.25 and deviations > 3 else 0.0
