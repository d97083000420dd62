"""The names, shapes and ranges of the arrays in a model file."""

from typing import Any, get_type_hints

import numpy as np

from aspire_ace.core.alignment.shifts import ShiftPrior
from aspire_ace.core.noise.extent import Extent
from aspire_ace.core.noise.model import NoiseModel
from aspire_ace.core.noise.survey import Survey
from aspire_ace.core.posterior.prior import ContrastPrior
from aspire_ace.core.views.views import Classes, Views
from aspire_ace.io.limits import MAX_BOX

#: It rises with any change that an earlier release could not read.
FORMAT = 2

#: The parts of the prior, by their names in ``ContrastPrior``.
PRIOR_PARTS: dict[str, Any] = {
    name: kind for name, kind in get_type_hints(ContrastPrior).items() if hasattr(kind, "_fields")
}

#: Each single number of these is stored as group/field.
GROUPS: dict[str, type] = {
    "particle": Extent,
    "survey": Survey,
    "noise": NoiseModel,
    "shifts": ShiftPrior,
    "views": Views,
    "prior": ContrastPrior,
    **{f"prior/{name}": kind for name, kind in PRIOR_PARTS.items()},
}

#: The axes of each array. An axis of one name has one length throughout a file.
LAYOUT: dict[str, tuple[str | int, ...]] = {
    **dict.fromkeys(("format", "box", "pixel_size", "rings", "high_pass", "fitted_on"), ()),
    **{
        f"{group}/{name}": ()
        for group, kind in GROUPS.items()
        for name, hint in get_type_hints(kind).items()
        if hint in (bool, int, float, float | None)
    },
    **dict.fromkeys(("survey/background", "survey/gain_rings"), (2,)),
    **dict.fromkeys(("survey/noise_power", "survey/particle_power"), ("all rings",)),
    **dict.fromkeys(("noise/pooled", "noise/through_ctf", "noise/mean_transfer_power"), ("rings",)),
    **dict.fromkeys(("noise/group_size", "noise/group_variance"), ("octaves",)),
    "noise/limits": (9,),
    **{f"classes/{name}": ("classes",) for name in (*get_type_hints(Classes), "numbers")},
    "classes/pictures": ("classes", "size", "size"),
    "views/rings": (),
    "views/weights": ("quarter rings",),
    "views/averages": ("folds", "classes", "size", "size"),
    "views/maps": ("maps", "side", "side", "side"),
    "views/scatter": ("orders", "functions", "radii"),
}
for _filter in ("linear", "residual"):
    LAYOUT[f"{_filter}/mean"] = LAYOUT[f"{_filter}/pedestal"] = ("radial functions",)
    for _name in ("factors", "signal_factors"):
        LAYOUT[f"{_filter}/{_name}"] = (f"{_filter} {_name}",)
        LAYOUT[f"{_filter}/{_name}_ranks"] = ("blocks",)

#: NaN means "none" in these, and infinity "never". All other numbers are finite.
NOT_FINITE = (
    *(f"noise/{name}" for name in ("common_offset", "group_size", "group_variance", "limits")),
    *(f"classes/{name}" for name in ("rings", "scores")),
)

_TINY = 1e-30

#: The least and the greatest value of what sets a size, or is divided by.
RANGES = {
    "box": (16, MAX_BOX),
    "pixel_size": (_TINY, np.inf),
    "rings": (6, 256),
    "particle/radius": (0.05, 0.5),
    "particle/sign": (-1, 1),
    "survey/background": (0.1, 1),
    "survey/noise_power": (1e-300, np.inf),
    "noise/pooled": (_TINY, np.inf),
    "shifts/radius": (0.5, MAX_BOX),
    "shifts/spread": (_TINY, MAX_BOX),
    "views/rings": (2, 256),
    "views/weight": (0, 1),
    "views/weights": (0, np.inf),
    "classes/shares": (0, 1),
    "classes/molecules": (0, 1024),
    **{f"prior/kinds/{name}": (0, 1) for name in ("empty", "partial", "other")},
    **{f"prior/{name}": (_TINY, np.inf) for name in ("unit", "levels/mean")},
    **{f"prior/kinds/{name}": (_TINY, np.inf) for name in ("scatter", "log_peak")},
    **{f"prior/{name}": (0, np.inf) for name in ("levels/variance", "residuals/spread")},
    **{f"prior/spread/{name}": (0, np.inf) for name in ("variance", "doubt", "view_error")},
    **{f"prior/spread/{name}": (_TINY, np.inf) for name in ("noise_factor", "error")},
}


def group_of(values: dict[str, Any], group: str) -> dict[str, Any]:
    """The values whose names are group/name, by those names."""
    parts = ((name.rpartition("/"), value) for name, value in values.items())
    return {name: value for (folder, _, name), value in parts if folder == group}


def named(group: str, values: dict[str, Any]) -> dict[str, Any]:
    """The inverse of :func:`group_of`."""
    return {f"{group}/{name}": value for name, value in values.items()}
