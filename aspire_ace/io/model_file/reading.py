"""From the arrays of a model file to the model."""

from pathlib import Path
from typing import Any

import numpy as np

from aspire_ace.core.alignment.shifts import ShiftPrior
from aspire_ace.core.alignment.subspace import Subspace
from aspire_ace.core.alignment.weighted import FOLDS
from aspire_ace.core.basis.fourier import FourierBand, fourier_band
from aspire_ace.core.basis.resampling import Grid
from aspire_ace.core.covariance.expansion import expansion_of
from aspire_ace.core.covariance.restoration import CleanModel
from aspire_ace.core.model import Model
from aspire_ace.core.noise.extent import Extent
from aspire_ace.core.noise.model import NoiseModel, radial_samples
from aspire_ace.core.noise.survey import Survey
from aspire_ace.core.posterior.prior import ContrastPrior
from aspire_ace.core.views.views import Classes, Views
from aspire_ace.io.model_file.archive import damaged, read_arrays, require_layout
from aspire_ace.io.model_file.format_1 import converted
from aspire_ace.io.model_file.layout import LAYOUT, PRIOR_PARTS, group_of


def read_model(path: Path) -> Model:
    """:raises InputError: If the file is missing, damaged, no model, or of a later format."""
    arrays = read_arrays(path)
    require_layout(path, arrays)
    try:
        if arrays["format"] == 1:
            arrays = converted(arrays)
            require_layout(path, arrays)
        return _model({n: arrays[n] if axes else arrays[n].item() for n, axes in LAYOUT.items()})
    except KeyError as error:
        raise damaged(path, f"it lacks {error.args[0]}") from None
    except (ValueError, IndexError, TypeError, np.linalg.LinAlgError) as error:
        raise damaged(path, f"its arrays do not fit together ({error})") from None


def _model(values: dict[str, Any]) -> Model:
    band = fourier_band(int(values["box"]), values["rings"])
    survey, noise, classes = (group_of(values, name) for name in ("survey", "noise", "classes"))
    numbers, octaves = classes.pop("numbers").astype(int), max(2, round(np.log2(band.ring_count)))
    _require(band.rings <= band.box / 2 and len(noise["pooled"]) == band.ring_count, "noise/pooled")
    _require(len(noise["group_size"]) == octaves, "noise/group_size")
    _require(len(survey["noise_power"]) > round(np.sqrt(2) * (band.box // 2)), "survey/noise_power")
    _require(np.array_equal(np.sort(numbers), np.arange(len(numbers)) + 1), "classes/numbers")
    survey |= {name: tuple(survey[name].tolist()) for name in ("background", "gain_rings")}
    if np.isnan(noise["common_offset"]):
        noise["common_offset"] = None
    parts = {name: kind(**group_of(values, f"prior/{name}")) for name, kind in PRIOR_PARTS.items()}
    return Model(
        Grid(band.box, values["pixel_size"]),
        Survey(**survey),
        NoiseModel(band, **noise),
        Extent(**group_of(values, "particle")),
        values["high_pass"],
        _views(values, Classes(**classes), band),
        numbers,
        ContrastPrior(**parts, **group_of(values, "prior")),
        _filter(group_of(values, "linear"), band),
        _filter(group_of(values, "residual"), band),
        int(values["fitted_on"]),
    )


def _require(holds: object, name: str) -> None:
    if not holds:
        raise ValueError(name)


def _views(values: dict[str, Any], classes: Classes, whole: FourierBand) -> Views:
    own = group_of(values, "views")
    band, folds = fourier_band(whole.box, own.pop("rings")), len(own["averages"])
    _require(band.rings <= whole.rings, "views/rings")
    _require(folds in (1, FOLDS) and own["averages"].shape[2] == band.size, "views/averages")
    _require(len(own["maps"]) in (0, folds), "views/maps")
    _require(len(own["weights"]) == len(radial_samples(band)), "views/weights")
    _require(own["scatter"].shape[2] == len(np.unique(band.radius)), "views/scatter")
    _require(classes.molecules.dtype.kind == "i" and 1 in classes.molecules, "classes/molecules")
    own["scatter"] = Subspace(band, own["scatter"], own["high_pass"])
    return Views(band, prior=ShiftPrior(**group_of(values, "shifts")), classes=classes, **own)


def _filter(values: dict[str, np.ndarray], band: FourierBand) -> CleanModel:
    expansion = expansion_of(band)
    sizes = np.array([block.size for block in expansion.harmonics.blocks])
    _require(len(values["mean"]) == sizes[0], "mean")

    def factors(name: str) -> list[np.ndarray]:
        ranks = values[f"{name}_ranks"]
        parts = np.split(values[name], np.cumsum(sizes * ranks)[:-1])
        return [part.reshape(*shape) for part, *shape in zip(parts, sizes, ranks, strict=True)]

    return CleanModel(
        expansion, values["mean"], factors("factors"), factors("signal_factors"), values["pedestal"]
    )
