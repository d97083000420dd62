"""What a fit finds, as plain data that files, figures and sources are made from."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from aspire_ace.errors import InputError


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """What the fit learnt about the data set as a whole.

    :param pixel_size: Of the input images, in Å.
    :param resolution: The finest detail used, in Å.
    :param high_pass: The coarsest detail used, in Å. None where all was.
    :param diameter: Of the particle, in Å, as found or given.
    :param offset_spread: How far the picks are off centre, after the metadata's shifts: one
        standard deviation along an axis, in Å. None for the paper's methods, which do not centre.
    :param fitted_on: How many images the model was fitted on.
    :param mean_image: ``(m, m)``, CTF-corrected and protein white. It spans the whole box, at the
        sampling that ``resolution`` needs.
    :param eigenimages: ``(count, m, m)``, the leading ones of the clean covariance. May be empty.
    :param eigenvalues: ``(count,)``, each as a share of the clean images' whole variance.
    :param frequencies: ``(rings,)`` in 1/Å, up to Nyquist.
    :param noise_power: ``(rings,)``, the spectrum of the background. White noise of variance σ²
        reads σ².
    :param particle_power: ``(rings,)``, the same in the middle of the box: signal and noise.
    :param classes: ``(count, m, m)``, the class averages, centred, sampled like ``mean_image`` and
        protein white. Class number k is ``classes[k − 1]``. They are in order of ``class_sizes`` in
        the picks that they were learnt from, so junk comes last. Empty for the paper's methods.
    :param class_sizes: ``(count,)``, how many of the ``ok`` picks each holds.
    :param class_resolutions: ``(count,)`` in Å, to which each class predicts detail of its
        members that took no part in aligning them. NaN where it predicts none.
    :param class_scores: ``(count,)`` from 0 to 1, the share of each class that a view of the
        coarse map explains. NaN where that could not be judged.
    :param class_is_junk: ``(count,)``, whether each was judged to show no molecule.
    :param class_molecules: ``(count,)``: 1 for the main molecule, 2 and up for others, 0 for junk.
    :param class_views: ``(count,)``, from 1, and 0 for junk. Classes that show the same view share
        a number, and are turned alike.
    :param has_signal: Whether any particle was seen. If not, no pick could be judged alone.
    """

    pixel_size: float
    resolution: float
    high_pass: float | None
    diameter: float
    offset_spread: float | None
    fitted_on: int
    mean_image: np.ndarray
    eigenimages: np.ndarray
    eigenvalues: np.ndarray
    frequencies: np.ndarray
    noise_power: np.ndarray
    particle_power: np.ndarray
    classes: np.ndarray = field(default_factory=lambda: np.empty((0, 0, 0), np.float32))
    class_sizes: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    class_resolutions: np.ndarray = field(default_factory=lambda: np.empty(0))
    class_scores: np.ndarray = field(default_factory=lambda: np.empty(0))
    class_is_junk: np.ndarray = field(default_factory=lambda: np.empty(0, bool))
    has_signal: bool = True
    class_molecules: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    class_views: np.ndarray = field(default_factory=lambda: np.empty(0, int))


@dataclass(frozen=True)
class Ranking:
    """How far the data tell particles of one micrograph apart.

    :param spread: The least and the greatest spread of their contrasts that the data allow.
    :param correlation: Of their estimates with the truth, if the spread is the least.
    :param by_micrograph: False where none are named, so that this holds for all particles.
    :param assumed: Whether the spread could not be measured, and was assumed.
    """

    spread: tuple[float, float]
    correlation: float
    by_micrograph: bool
    assumed: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class Contrasts:
    """The data of :class:`aspire_ace.ContrastEstimate`, which documents the fields."""

    contrast: np.ndarray
    std: np.ndarray
    variance: float
    flags: np.ndarray
    method: str
    warnings: tuple[str, ...]
    diagnostics: Diagnostics
    #: From ``(count,)`` probabilities to each image's quantiles, ``(count, n)``.
    _quantiles: Callable[[np.ndarray], np.ndarray] = field(kw_only=True)
    shifts: np.ndarray = field(kw_only=True, default=None)  # type: ignore[arg-type]
    class_numbers: np.ndarray = field(kw_only=True, default=None)  # type: ignore[arg-type]
    reasons: np.ndarray = field(kw_only=True, default=None)  # type: ignore[arg-type]
    quality: np.ndarray = field(kw_only=True, default=None)  # type: ignore[arg-type]
    #: An image, once moved by its shift, shows its class average mirrored in y if ``_mirrored``,
    #: and then turned from +x towards +y by ``_angles``, in radians. Both are ``(n,)``.
    _angles: np.ndarray = field(kw_only=True, default=None)  # type: ignore[arg-type]
    _mirrored: np.ndarray = field(kw_only=True, default=None)  # type: ignore[arg-type]
    _ranking: Ranking | None = field(kw_only=True, default=None)

    def __post_init__(self) -> None:
        n, ok = len(self.contrast), np.asarray(self.flags) == "ok"
        without_classes = {
            "shifts": np.zeros((n, 2), np.float32),
            "class_numbers": np.zeros(n, int),
            "reasons": np.where(ok, "", self.flags),
            "quality": ok.astype(float),
            "_angles": np.zeros(n, np.float32),
            "_mirrored": np.zeros(n, bool),
        }
        for name, values in without_classes.items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, values)

    def interval(self, level: float = 0.9) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper ends, each ``(n,)``, of central intervals of probability `level`."""
        if not 0 < level < 1:
            raise InputError(f"level must lie between 0 and 1, such as 0.9, not {level}.")
        lower, upper = self._quantiles(np.array([1 - level, 1 + level]) / 2)
        return lower, upper
