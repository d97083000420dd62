"""Writing a model as plain arrays."""

from pathlib import Path

import numpy as np

from aspire_ace.core.covariance.restoration import CleanModel
from aspire_ace.core.model import Model
from aspire_ace.io.folder import flush, staged_file, writing
from aspire_ace.io.model_file.layout import FORMAT, LAYOUT, PRIOR_PARTS, named


def write_model(path: Path, model: Model) -> None:
    """Write the file in one step, so that a reader never sees half of it."""
    with writing(f"the model to {path}"), staged_file(path) as staged:
        # Given a path, NumPy would add .npz to it.
        with staged.open("wb") as file:
            np.savez(file, **_arrays(model))  # type: ignore[arg-type]
        flush(staged)


def _arrays(model: Model) -> dict[str, np.ndarray]:
    """The arrays of ``LAYOUT``."""
    prior, views = model.prior, model.views
    found = {
        "format": FORMAT,
        "box": model.grid.box,
        "pixel_size": model.grid.pixel_size,
        "rings": model.noise.band.rings,
        "high_pass": model.high_pass,
        "fitted_on": model.fitted_on,
        **named("particle", vars(model.extent)),
        **named("survey", vars(model.survey)),
        **named("noise", vars(model.noise)),
        **named("shifts", vars(views.prior)),
        **named("classes", vars(views.classes)),
        "classes/numbers": model.class_numbers,
        **named("views", vars(views)),
        "views/rings": views.band.rings,
        "views/scatter": views.scatter.profiles,
        **named("prior", vars(prior)),
        **named("linear", _filter(model.linear)),
        **named("residual", _filter(model.view_filter.residual)),
    }
    for name in PRIOR_PARTS:
        found |= named(f"prior/{name}", getattr(prior, name)._asdict())
    return {name: np.asarray(np.nan if found[name] is None else found[name]) for name in LAYOUT}


def _filter(clean: CleanModel) -> dict[str, np.ndarray]:
    found = {"mean": clean.mean, "pedestal": clean.pedestal}
    for name, factors in (("factors", clean.factors), ("signal_factors", clean.signal_factors)):
        found[name] = np.concatenate([factor.ravel() for factor in factors])
        found[f"{name}_ranks"] = np.array([factor.shape[1] for factor in factors])
    return found
