"""From the arrays of a model file to the model."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from aspire_ace.core.alignment.coarse_shape import CoarseShape
from aspire_ace.core.alignment.shifts import ShiftPrior
from aspire_ace.core.alignment.subspace import Subspace
from aspire_ace.core.alignment.templates import Templates
from aspire_ace.core.basis.fourier import FourierBand, fourier_band
from aspire_ace.core.basis.resampling import Grid
from aspire_ace.core.classes.search import ShiftSearch
from aspire_ace.core.covariance.expansion import expansion_of
from aspire_ace.core.covariance.restoration import CleanModel
from aspire_ace.core.model import Model
from aspire_ace.core.noise.extent import Extent
from aspire_ace.core.noise.model import NoiseModel
from aspire_ace.core.noise.survey import Survey
from aspire_ace.core.posterior.prior import ContrastPrior
from aspire_ace.core.views.views import ClassSet, Views
from aspire_ace.io.limits import MAX_BOX
from aspire_ace.io.model_file.archive import damaged, read_arrays
from aspire_ace.io.model_file.layout import PRIOR_GROUPS

_TINY = 1e-30

# The least and the greatest value of what sets a size, or is divided by.
_RANGES = {
    "box": (16, MAX_BOX),
    "pixel_size": (_TINY, np.inf),
    "rings": (6, 256),
    "particle/radius": (0.05, 0.5),
    "survey/background": (0.1, 1),
    "survey/noise_power": (1e-300, np.inf),
    "noise/pooled": (_TINY, np.inf),
    "shifts/radius": (0.5, MAX_BOX),
    "shifts/spread": (_TINY, MAX_BOX),
    "shifts/strays": (_TINY, 1),
    "shape/variance": (0, np.inf),
    "views/weight": (0, 1),
    **dict.fromkeys(("search/shares", "set1/shares", "set2/shares"), (0, 1)),
    **dict.fromkeys(("set1/molecules", "set2/molecules"), (0, 256)),
    **{f"prior/kinds/{name}": (0, 1) for name in ("empty", "partial", "other", "misfit")},
    **{f"prior/{name}": (_TINY, np.inf) for name in ("unit", "levels/mean")},
    **{f"prior/kinds/{name}": (_TINY, np.inf) for name in ("scatter", "misfit_spread", "log_peak")},
    **{f"prior/{name}": (0, np.inf) for name in ("levels/variance", "power/slope")},
    **{f"prior/spread/{name}": (0, np.inf) for name in ("variance", "doubt", "view_error")},
    **{f"prior/spread/{name}": (_TINY, np.inf) for name in ("noise_factor", "error")},
}


def read_model(path: Path) -> Model:
    """:raises InputError: If the file is missing, damaged, no model, or of a later format."""
    arrays = read_arrays(path)
    for name, (least, most) in _RANGES.items():
        if not np.all((least <= arrays[name].astype(float)) & (arrays[name].astype(float) <= most)):
            raise damaged(path, f"{name} is out of range")
    try:
        return _model({name: a if a.ndim else a.item() for name, a in arrays.items()})
    except (ValueError, IndexError, TypeError, np.linalg.LinAlgError) as error:
        raise damaged(path, f"its arrays do not fit together ({error})") from None


def _model(values: dict[str, Any]) -> Model:
    band = fourier_band(int(values["box"]), values["rings"])
    survey, noise = _group(values, "survey"), _group(values, "noise")
    numbers = values["classes/numbers"].astype(int)
    _require(band.rings <= band.box / 2 and len(noise["pooled"]) == band.ring_count, "noise/pooled")
    _require(
        len(noise["group_size"]) == max(2, round(np.log2(band.ring_count))), "noise/group_size"
    )
    _require(len(survey["noise_power"]) > round(np.sqrt(2) * (band.box // 2)), "survey/noise_power")
    _require(np.array_equal(np.sort(numbers), np.arange(len(numbers)) + 1), "classes/numbers")
    survey |= {name: tuple(survey[name].tolist()) for name in ("background", "gain_rings")}
    if np.isnan(noise["common_offset"]):
        noise["common_offset"] = None
    groups = {name: kind(**_group(values, f"prior/{name}")) for name, kind in PRIOR_GROUPS.items()}
    return Model(
        Grid(band.box, values["pixel_size"]),
        Survey(**survey),
        NoiseModel(band, **noise),
        Extent(has_signal=True, **_group(values, "particle")),
        values["high_pass"],
        _views(values, band),
        numbers,
        ContrastPrior(**groups, **_group(values, "prior")),
        _filter(_group(values, "linear"), band),
        _filter(_group(values, "residual"), band),
        int(values["fitted_on"]),
    )


def _group(values: dict[str, Any], group: str) -> dict[str, Any]:
    """The values whose names are group/name, by those names."""
    parts = ((name.rpartition("/"), value) for name, value in values.items())
    return {name: value for (folder, _, name), value in parts if folder == group}


def _require(holds: object, name: str) -> None:
    if not holds:
        raise ValueError(name)


def _space(values: dict[str, Any], name: str, whole: FourierBand) -> Subspace:
    rings, profiles = values[f"{name}/rings"], values[f"{name}/profiles"]
    _require(1 < rings <= whole.rings, f"{name}/rings")
    band = fourier_band(whole.box, rings)
    _require(profiles.shape[2] == len(np.unique(band.radius)), f"{name}/profiles")
    _require(0 < min(profiles.shape[:2]) <= max(profiles.shape[:2]) <= 64, f"{name}/profiles")
    return Subspace(band, profiles, values[f"{name}/high_pass"])


def _views(values: dict[str, Any], band: FourierBand) -> Views:
    prior, space = ShiftPrior(**_group(values, "shifts")), _space(values, "search", band)
    shape = CoarseShape(
        _space(values, "shape", band),
        values["shape/mean"].astype(np.complex64),
        values["shape/variance"].astype(np.float32),
        prior.lattice,
    )
    folds = zip(
        values["search/averages"].astype(np.complex64), values["search/shares"], strict=True
    )
    templates = [Templates(space, *fold, values["search/covariance"]) for fold in folds]
    sets = [ClassSet(**_group(values, f"set{number}")) for number in (1, 2)]
    counts = [len(templates[0]), *(len(each.shares) for each in sets)]
    _require(0 < min(counts) <= max(counts) <= 1024, "classes")
    _require(all(each.averages.dtype == np.complex64 for each in sets), "averages")
    views = Views(
        _space(values, "views", band),
        ShiftSearch(shape, templates, prior),
        sets,
        values["views/weight"],
    )
    _require(views.templates, "templates")  # Making them is the last check of the classes.
    return views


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
