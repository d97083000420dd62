"""Writing a model as plain arrays."""

from __future__ import annotations

import os
import secrets
from pathlib import Path
from typing import Any

import numpy as np

from aspire_ace.core.alignment.subspace import Subspace
from aspire_ace.core.covariance.restoration import CleanModel
from aspire_ace.core.model import Model
from aspire_ace.core.views.views import Views
from aspire_ace.errors import InputError
from aspire_ace.io.model_file.layout import FORMAT, LAYOUT, PRIOR_GROUPS


def write_model(path: Path, model: Model) -> None:
    """Write the file in one step, so that a reader never sees half of it."""
    arrays = arrays_of(model)
    part = path.parent / f".{path.name}.{secrets.token_hex(4)}"
    try:
        with part.open("wb") as file:
            np.savez(file, **arrays)  # type: ignore[arg-type]
            file.flush()
            os.fsync(file.fileno())
        part.replace(path)
    except OSError as error:
        raise InputError(
            f"Cannot write the model to {path}: {error.strerror or error}. Check its folder, its "
            "permissions and the free space."
        ) from None
    finally:
        if os.path.lexists(part):
            part.unlink()


def arrays_of(model: Model) -> dict[str, np.ndarray]:
    """The arrays of ``LAYOUT``."""
    prior, band = model.prior, model.noise.band
    grey_scale = model.survey.unit * prior.unit * band.size / band.box
    found = {
        "format": FORMAT,
        "box": model.grid.box,
        "pixel_size": model.grid.pixel_size,
        "rings": band.rings,
        "high_pass": model.high_pass,
        "fitted_on": model.fitted_on,
        **_named("particle", vars(model.extent)),
        **_named("survey", vars(model.survey)),
        **_named("noise", vars(model.noise)),
        **_named("prior", vars(prior)),
        "classes/images": (grey_scale * model.views.images(band.size)).astype(np.float32),
        "classes/numbers": model.class_numbers,
        **_views(model.views),
        **_named("linear", _filter(model.linear)),
        **_named("residual", _filter(model.residual)),
    }
    for name in PRIOR_GROUPS:
        found |= _named(f"prior/{name}", getattr(prior, name)._asdict())
    return {name: np.asarray(np.nan if found[name] is None else found[name]) for name in LAYOUT}


def _named(group: str, values: dict[str, Any]) -> dict[str, Any]:
    return {f"{group}/{name}": value for name, value in values.items()}


def _space(space: Subspace) -> dict[str, Any]:
    return {"rings": space.band.rings, "high_pass": space.high_pass, "profiles": space.profiles}


def _views(views: Views) -> dict[str, Any]:
    search, templates = views.search, views.search.templates
    found = {
        **_named("shifts", vars(search.prior)),
        **_named("shape", vars(search.shape) | _space(search.shape.space)),
        **_named("search", _space(templates[0].space)),
        "search/averages": np.stack([each.coefs for each in templates]),
        "search/shares": np.stack([each.shares for each in templates]),
        "search/covariance": templates[0].covariance,
        **_named("views", vars(views) | _space(views.space)),
    }
    for number, classes in enumerate(views.sets, 1):
        found |= _named(f"set{number}", vars(classes))
    return found


def _filter(clean: CleanModel) -> dict[str, np.ndarray]:
    found = {"mean": clean.mean, "pedestal": clean.pedestal}
    for name, factors in (("factors", clean.factors), ("signal_factors", clean.signal_factors)):
        found[name] = np.concatenate([factor.ravel() for factor in factors])
        found[f"{name}_ranks"] = np.array([factor.shape[1] for factor in factors])
    return found
