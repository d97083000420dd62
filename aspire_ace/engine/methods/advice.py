"""Warnings about a finished estimate, each with its remedy."""

import numpy as np

from aspire_ace.core.map.verdicts import FURTHER_PICKS, TRUSTED_SHARE
from aspire_ace.core.model import Model
from aspire_ace.engine.methods.findings import Findings
from aspire_ace.engine.methods.saved_model import advise_on_size
from aspire_ace.engine.preparation import PreparedDataset

FEW_PARTICLES = 500

_FLAT_SPREAD = 0.04  # Images of equal contrast show up to about this much.
_OFF_CENTRE = 0.05  # Of the diameter.
_MANY_FLAGGED = 0.25

_WEAK_CLASSES = (
    "The classes {}, as there are too few picks or too little signal to learn them from. "
    "Images were restored {} by the linear filter. Do not read structure into the class averages."
)


def advise_on_fit(prepared: PreparedDataset, found: Findings) -> list[str]:
    """The reasons to doubt what was learnt, followed by those of :func:`advise_on_picks`."""
    if not prepared.extent.has_signal:
        outcome = "the picks are empty" if "empty" in found.picks.reasons else "every contrast is 1"
        return [
            "No signal was found: the middle of the images is no stronger than their rim, so "
            f"{outcome}, and classes would mean nothing. Check that the picks are centred in a "
            "box wider than the particle."
        ]
    dataset, model, ok = prepared.dataset, found.model, found.picks.reasons == ""
    warnings = []
    if ok.sum() < FEW_PARTICLES:
        warnings.append(
            f"Only {ok.sum()} particles are usable, too few for a firm model, so contrasts and "
            "error bars are weak. Give a few thousand."
        )
    else:
        warnings += advise_on_size(model)
    if prepared.extent.fills_box and not dataset.helical:
        side = dataset.box * dataset.pixel_size
        warnings.append(
            f"The particle fills its box of {dataset.box} px ({side:.0f} Å), so the noise is "
            "overstated, the classes are poor, and junk is not looked for. Extract the particles "
            "in a box at least half as wide again."
        )
    if model and not prepared.extent.fills_box:
        warnings += _on_junk(model)
    # The paper's methods have a warning of their own where their variance was negative.
    if np.sqrt(found.variance) < _FLAT_SPREAD and (model or not found.warnings):
        warnings.append(
            f"No variation in contrast was found beyond {_FLAT_SPREAD:.0%}, which equal "
            "contrasts can also show. There is nothing to correct or to select on."
        )
    offset = model.views.prior.spread if model else 0
    # A filament's segments have no centre along their axis, and a tight box is at fault itself.
    has_centre = not (dataset.helical or prepared.extent.fills_box)
    if has_centre and offset > _OFF_CENTRE * 2 * prepared.extent.radius * dataset.box:
        warnings.append(
            f"The picks are off centre by about {offset * dataset.pixel_size:.0f} Å. Their shifts "
            "were found, and aspire-ace select --centre writes them for a new extraction."
        )
    return warnings + advise_on_picks(prepared, found)


def advise_on_picks(prepared: PreparedDataset, found: Findings) -> list[str]:
    """The reasons to doubt the results of these picks, whether a model was fitted or applied."""
    defocus, ok, warnings = prepared.dataset.defocus, found.picks.reasons == "", [*found.warnings]
    weight = found.model.views.weight if found.model else 1
    if weight < 0.5 and not prepared.extent.fills_box:
        wording = ("mean nothing", "wholly") if weight < 0.05 else ("explain little", "mostly")
        warnings.append(_WEAK_CLASSES.format(*wording))
    if found.model and found.alignments and not prepared.extent.fills_box:
        warnings += _on_molecules(found.model, found.alignments.classes[ok])
    if (flagged := np.mean(~ok & (found.picks.reasons != "duplicate"))) > _MANY_FLAGGED:
        warnings.append(
            f"{flagged:.0%} of the picks are flagged. Look at them in the report, to be sure "
            "that they are junk."
        )
    if defocus is not None and ok.sum() > 2 and not prepared.extent.fills_box:
        groups = prepared.dataset.noise_groups[ok]
        if correlation := _defocus_correlation(found.picks.contrast[ok], defocus[ok], groups):
            warnings.append(
                f"Contrast follows defocus (r = {correlation:+.2f}). Ice may do that, but so do "
                "wrong CTFs. Check the pixel size, the amplitude contrast, and whether the images "
                "were phase-flipped."
            )
    return warnings


def _on_junk(model: Model) -> list[str]:
    views, warnings = model.views, []
    if model.prior.kinds.is_faint:
        warnings.append(
            "The particles are too faint to be told from junk with confidence. Only what is "
            "plainly no particle was flagged, so junk remains among the good picks."
        )
    elif views.map_share < TRUSTED_SHARE and len(views.maps):
        warnings.append(
            "No coarse map explains the classes, so only those that are plainly no particle were "
            "dropped. Look at the classes in the report."
        )
    return warnings


def _on_molecules(model: Model, classes: np.ndarray) -> list[str]:
    """:param classes: That of each ``ok`` pick."""
    views, warnings = model.views, []
    molecules = views.classes.molecules
    for molecule, count in enumerate(np.bincount(molecules[classes])):
        if molecule > 1 and count >= FURTHER_PICKS:
            numbers = np.sort(model.class_numbers[molecules == molecule])
            named = f"{numbers[0]}-{numbers[-1]}" if len(numbers) > 1 else f"{numbers[0]}"
            warnings.append(
                f"{count:,} of the kept picks seem to show a further molecule, number {molecule}, "
                f"about {views.diameter(molecule) * model.grid.side:.0f} Å wide. Look at its "
                f"classes in the report. select --drop-classes {named} leaves them out."
            )
    return warnings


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
