"""Reading a model file, whose arrays are checked against its layout before any is used."""

import zipfile
import zlib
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
from aspire_ace.errors import InputError
from aspire_ace.io.limits import MAX_MODEL, require_within
from aspire_ace.io.model_file.format_1 import converted
from aspire_ace.io.model_file.layout import (
    FORMAT,
    LAYOUT,
    NOT_FINITE,
    PRIOR_PARTS,
    RANGES,
    group_of,
)

_REMEDY = "Give the model.npz of a run, or a file from ContrastModel.save."
_UNREADABLE = (zipfile.BadZipFile, zlib.error, ValueError, EOFError, MemoryError, RuntimeError)


def read_model(path: Path) -> Model:
    """:raises InputError: If the file is missing, damaged, no model, or of a later format."""
    arrays = _read_arrays(path)
    _require_layout(path, arrays)
    try:
        if arrays["format"] == 1:
            arrays = converted(arrays)
            _require_layout(path, arrays)
        return _model({n: arrays[n] if axes else arrays[n].item() for n, axes in LAYOUT.items()})
    except KeyError as error:
        raise _damaged(path, f"it lacks {error.args[0]}") from None
    except (ValueError, IndexError, TypeError, np.linalg.LinAlgError) as error:
        raise _damaged(path, f"its arrays do not fit together ({error})") from None


def _read_arrays(path: Path) -> dict[str, np.ndarray]:
    """All arrays of a model of a known format. Nothing is unpickled."""
    no_model = InputError(f"{path} is no model of aspire-ace. {_REMEDY}")
    try:
        with path.open("rb") as file:
            if file.peek()[:2] != b"PK":
                raise no_model
            archive = np.load(file, allow_pickle=False)
            size = sum(each.file_size for each in archive.zip.infolist())
            require_within(MAX_MODEL, size, "bytes of a model", path, _REMEDY)
            arrays = {name: np.asarray(array) for name, array in archive.items()}
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read the model {path}: {error.strerror or error}.") from None
    except _UNREADABLE as error:
        cause = "it holds pickled objects" if "pickle" in str(error) else "it cannot be unpacked"
        raise _damaged(path, cause) from None
    number = arrays.get("format", np.array(0))
    if number.shape or number.dtype.kind not in "iu" or number < 1:
        raise no_model
    if number > FORMAT:
        raise InputError(
            f"The model {path} has format {number}, and this release reads up to format {FORMAT}. "
            "Upgrade aspire-ace, or fit the model again."
        )
    return arrays


def _require_layout(path: Path, arrays: dict[str, np.ndarray]) -> None:
    """Check the shapes and values of those arrays that ``LAYOUT`` names."""
    lengths: dict[str, int] = {}
    for name in filter(arrays.__contains__, LAYOUT):
        array, axes = arrays[name], LAYOUT[name]
        if array.dtype.kind not in "biuf":
            raise _damaged(path, f"{name} holds no real numbers")
        if array.ndim != len(axes) or any(
            length != (axis if isinstance(axis, int) else lengths.setdefault(axis, length))
            for axis, length in zip(axes, array.shape, strict=True)
        ):
            raise _damaged(path, f"{name} has the shape {array.shape}, which does not fit the rest")
        if name not in NOT_FINITE and not np.isfinite(array).all():
            raise _damaged(path, f"{name} is not finite")
        least, most = np.array(RANGES.get(name, (-np.inf, np.inf)))
        if np.any((array < least) | (array > most)):
            raise _damaged(path, f"{name} is out of range")


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(f"The model {path} is damaged: {cause}. Copy it again, or fit a new one.")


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

    whole, signal = factors("factors"), factors("signal_factors")
    return CleanModel(expansion, values["mean"], whole, signal, values["pedestal"])
