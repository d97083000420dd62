"""The names and shapes of the arrays in a model file."""

from __future__ import annotations

from aspire_ace.core.posterior.prior import Kinds, Levels, Residuals, Spread

#: It rises with any change that an earlier release could not read.
FORMAT = 1

#: The groups of single numbers in the prior, by their names in ``ContrastPrior`` and in the file.
PRIOR_GROUPS = {
    "kinds": Kinds,
    "levels": Levels,
    "residuals": Residuals,
    "spread": Spread,
}

_NUMBERS = (
    "format box pixel_size rings high_pass fitted_on particle/radius particle/fills_box "
    "survey/signal_rings survey/gain_is_noise survey/noise_variance "
    "noise/common_offset noise/mean_log_gain noise/gain_reliability "
    "shifts/radius shifts/spread shifts/strays views/weight "
    "prior/by_micrograph prior/unit"
)

#: The axes of each array. An axis of one name has one length throughout a file.
LAYOUT: dict[str, tuple[str | int, ...]] = {
    **dict.fromkeys(_NUMBERS.split(), ()),
    **{f"prior/{name}/{each}": () for name, kind in PRIOR_GROUPS.items() for each in kind._fields},  # type: ignore[attr-defined]
    "survey/background": (2,),
    "survey/gain_rings": (2,),
    "survey/noise_power": ("all rings",),
    "survey/particle_power": ("all rings",),
    "noise/limits": (9,),
    "noise/pooled": ("rings",),
    "noise/through_ctf": ("rings",),
    "noise/mean_transfer_power": ("rings",),
    "noise/group_size": ("octaves",),
    "noise/group_variance": ("octaves",),
    "classes/images": ("set 1 classes", "side", "side"),
    "classes/numbers": ("set 1 classes",),
    "shape/mean": ("shape orders", 1, "shape rank"),
    "shape/variance": ("shape orders", 1, "shape rank"),
    "search/averages": (8, "search orders", "search classes", "search rank"),
    "search/shares": (8, "search classes"),
    "search/covariance": ("search orders", "search rank", "search rank"),
}
for _space in ("shape", "search", "views"):
    LAYOUT[f"{_space}/rings"] = LAYOUT[f"{_space}/high_pass"] = ()
    LAYOUT[f"{_space}/profiles"] = (f"{_space} orders", f"{_space} rank", f"{_space} radii")
for _set in (1, 2):
    _classes = f"set {_set} classes"
    LAYOUT[f"set{_set}/averages"] = (8, "views orders", _classes, "views rank")
    LAYOUT[f"set{_set}/covariance"] = ("pose orders", "pose rank", "pose rank")
    for _name in ("shares", "rings", "scores", "molecules"):
        LAYOUT[f"set{_set}/{_name}"] = (_classes,)
for _filter in ("linear", "residual"):
    LAYOUT[f"{_filter}/mean"] = LAYOUT[f"{_filter}/pedestal"] = ("radial functions",)
    for _name in ("factors", "signal_factors"):
        LAYOUT[f"{_filter}/{_name}"] = (f"{_filter} {_name}",)
        LAYOUT[f"{_filter}/{_name}_ranks"] = ("blocks",)

#: NaN means "none" in these, and infinity "never". All other numbers are finite.
NOT_FINITE = (
    "noise/common_offset",
    "noise/group_size",
    "noise/group_variance",
    *(f"set{number}/{name}" for number in (1, 2) for name in ("rings", "scores")),
)
