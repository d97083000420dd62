"""The settings of one run."""

import math
from dataclasses import dataclass
from typing import Any

from aspire_ace.choices import CLASS_COUNTS, METHODS
from aspire_ace.errors import InputError, require_choice

_SETTLED_BY_MODEL = "method", "resolution", "high_pass", "diameter", "class_count", "noise_variance"


@dataclass(frozen=True, kw_only=True)
class Options:
    """How to fit. None means "find it from the data"; see :func:`aspire_ace.estimate_contrast`.

    :param resolution: The finest detail used, in Å. 0 is the full band.
    :param high_pass: The coarsest detail that the posterior uses, in Å. None and ``inf`` use all.
    :param diameter: Of the particle, in Å.
    :param class_count: How many classes to learn.
    :param noise_variance: Of white noise in each pixel, in place of the measured spectrum.
    :param shrinker: A rule of ``SHRINKERS``, or None for no shrinkage.
    :param batch_size: Images read at a time.
    :param workers: Threads. All cores by default.
    :param client: A ``distributed.Client`` that runs the passes in place of the threads.
    :param progress: Whether to show progress bars on standard error.
    :param seed: Of the random starts of the classes and of a map.
    :param restores: Whether the fit will restore images or be saved, which takes one more filter.
    """

    method: str = "posterior"
    resolution: float | None = None
    high_pass: float | None = None
    diameter: float | None = None
    class_count: int | None = None
    noise_variance: float | None = None
    shrinker: str | None = "frobenius_norm"
    batch_size: int | None = None
    workers: int | None = None
    client: Any = None
    progress: bool = False
    seed: int = 0
    restores: bool = True

    def __post_init__(self) -> None:
        require_choice("method", self.method, METHODS)
        for name in ("resolution", "noise_variance"):
            value = getattr(self, name)
            if value is not None and not 0 <= value < math.inf:
                raise InputError(f"{name} must be a finite number, 0 or more, not {value}.")
        for name in ("high_pass", "diameter", "batch_size", "workers"):
            value = getattr(self, name)
            if value is not None and not value > 0:
                raise InputError(f"{name} must be above 0, not {value}.")
        if self.class_count is not None and self.class_count not in CLASS_COUNTS:
            raise InputError(
                f"class_count must be a whole number from {CLASS_COUNTS[0]} to "
                f"{CLASS_COUNTS[-1]}, not {self.class_count}."
            )

    def require_unset_for_model(self) -> None:
        """Refuse the options that a fitted model has settled already."""
        for name in _SETTLED_BY_MODEL:
            if getattr(self, name) != getattr(Options, name):
                raise InputError(
                    f"{name} cannot be set together with a model, which has its own. Leave it out, "
                    "or fit a new model with it."
                )
