"""The paper's simulation, with the effects of real micrographs as options."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from aspire_ace.core.ctf import Ctf
from aspire_ace.core.dataset import ArrayReader, Dataset
from aspire_ace.errors import InputError, require_choice
from aspire_ace.study import imaging
from aspire_ace.study.conditions import PAPER_SPREAD, Layout, Microscope, Specimen
from aspire_ace.study.maps import cubic_map
from aspire_ace.study.views import Views, project

if TYPE_CHECKING:
    from aspire.source import ImageSource


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Simulated:
    """Noisy images and the truth behind them: image = contrast · CTF · clean + noise.

    :param images: float32 ``(n, box, box)``, protein white.
    :param contrast: ``(n,)``, the true contrasts: 0 for empty picks and junk, and of mean 1 over
        the picks that are ``"ok"``. They include the gain of background normalisation.
    :param shifts: ``(n, 2)`` as (x, y) in pixels. Moving an image by +shift centres its particle.
    :param kinds: ``(n,)`` of ``"ok"``, ``"empty"`` and ``"streak"``, or the kinds that
        :func:`simulate_hard` lists.
    :param views: The projections, with their Euler angles.
    :param noise_variance: Of a pixel, without ice and neighbours, and before normalisation.
    """

    images: np.ndarray
    contrast: np.ndarray
    shifts: np.ndarray
    kinds: np.ndarray
    noise_variance: float
    ctf: Ctf
    noise: str = "white"
    specimen: Specimen | None
    layout: Layout | None
    views: Views
    _signal_scale: float = 1.0

    def __len__(self) -> int:
        return len(self.images)

    def __repr__(self) -> str:
        return f"<{len(self)} simulated images of {self.box} px at {self.pixel_size:g} Å>"

    @property
    def box(self) -> int:
        """The side of an image in pixels."""
        return self.images.shape[-1]

    @property
    def pixel_size(self) -> float:
        """In Å."""
        return float(self.ctf.pixel_size[0])

    @property
    def angles(self) -> np.ndarray:
        """``(n, 3)``, ASPIRE's Euler angles in radians."""
        return self.views.angles

    def clean(self, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The centred projections behind the images ``rows``, with no CTF and a contrast of 1."""
        return self._signal_scale * self.views.at(rows, self.box)

    @cached_property
    def limit(self) -> np.ndarray:
        """``(n,)``, the noise-weighted least-squares contrasts from the true views and shifts."""
        power = imaging.noise_spectrum(self.noise, self.box)
        scales = np.empty(len(self))
        for rows in imaging.batches(len(self), self.box):
            ctf, background = self.ctf.take(rows), power
            templates = imaging.observed(self.clean(rows), ctf, self.shifts[rows])
            if self.specimen and self.layout:
                ice = imaging.ice_spectrum(self.box, self.pixel_size)
                ice = ice * imaging.ctf_grid(ctf, self.box) ** 2
                background = power + self.layout.ice[rows, None, None].astype(np.float32) * ice
                if self.specimen.background_radius:
                    templates, _ = imaging.without_ramp(templates, self.specimen.background_radius)
            scales[rows] = imaging.template_scale(self.images[rows], templates, 1 / background)
        return scales

    @cached_property
    def dataset(self) -> Dataset:
        """The images and what a microscopist would know of them: no shifts and no contrasts."""
        return Dataset(
            images=ArrayReader(self.images),
            transfer=self.ctf,
            box=self.box,
            pixel_size=self.pixel_size,
            defocus=self.ctf.defocus,
            micrographs=self.layout.micrographs if self.layout else None,
            coordinates=self.layout.coordinates if self.layout else None,
            flips_are_known=True,
        )

    @cached_property
    def src(self) -> ImageSource:
        """The same as an ASPIRE source with CTF filters.

        ASPIRE's CTFs are negative at low frequency, so its protein is dark, as in ASPIRE's
        ``Simulation``, and denoising it gives :meth:`clean` with the right sign.
        """
        from aspire_ace.bridge.particle_source import ParticleSource

        dark = replace(self.dataset, images=ArrayReader(-self.images))
        optics, particles = relion_columns(self)
        return ParticleSource(dark, particles | optics)


def relion_columns(simulated: Simulated) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """What a microscopist would know of the optics, and of each pick, as columns ``(n,)``."""
    ctf, layout = simulated.ctf, simulated.layout
    optics = {
        "_rlnVoltage": ctf.voltage.copy(),
        "_rlnSphericalAberration": ctf.spherical_aberration.copy(),
        "_rlnAmplitudeContrast": ctf.amplitude_contrast.copy(),
        "_rlnImagePixelSize": ctf.pixel_size.copy(),
    }
    particles = {
        "_rlnDefocusU": ctf.defocus_u.copy(),
        "_rlnDefocusV": ctf.defocus_v.copy(),
        "_rlnDefocusAngle": np.degrees(ctf.defocus_angle),
    }
    if layout:
        names = [f"Micrographs/micrograph_{code + 1:04}.mrc" for code in layout.micrographs]
        particles["_rlnMicrographName"] = np.array(names)
        particles["_rlnCoordinateX"], particles["_rlnCoordinateY"] = layout.coordinates.T.copy()
    return optics, particles


def simulate(
    volume: str | np.ndarray | Views,
    n: int,
    snr: float,
    *,
    box: int | None = None,
    noise: str = "white",
    spread: float = PAPER_SPREAD,
    contrast: np.ndarray | None = None,
    shift_std: float = 0.0,
    shifts: np.ndarray | None = None,
    empty: float = 0.0,
    microscope: Microscope | None = None,
    specimen: Specimen | None = None,
    seed: int = 0,
) -> Simulated:
    """Simulate particles from uniformly random directions. The defaults are the paper's.

    :param volume: A cubic map, the name of a :func:`phantom`, or at least ``n`` views from
        :func:`project`, which saves projecting again.
    :param snr: The mean square of the signal over the whole box, with its CTF and at the mean
        contrast of 1, over the variance of the noise. Ice and neighbours count as neither.
    :param box: Pixels. By default the map's, and 64 for a phantom.
    :param noise: ``"white"``, or the paper's ``"coloured"``.
    :param spread: The standard deviation of the contrasts, which are uniform about 1.
    :param contrast: ``(n,)`` contrasts in place of those. They are scaled to mean 1.
    :param shift_std: Of Gaussian offsets along each axis, in pixels.
    :param shifts: ``(n, 2)`` in place of those, as in :class:`Simulated`.
    :param empty: The share of picks with no particle.
    :param microscope: The pixel size and the CTFs.
    :param specimen: Micrographs, with their ice, neighbours and extraction.
    """
    require_choice("noise", noise, imaging.NOISES)
    _check_settings(n, snr, spread, empty, specimen)
    views = volume if isinstance(volume, Views) else project(cubic_map(volume, box or 64), n, seed)
    if len(views) < n:
        raise InputError(f"{n} images need {n} views, not {len(views)}. Project more.")
    box = box or views.images.shape[-1]
    # A stream for each part, so that turning one effect on leaves the others as they were.
    for_layout, for_ctf, for_contrast, for_shifts, for_empty, for_noise, for_extras = (
        np.random.default_rng(child) for child in np.random.SeedSequence(seed).spawn(7)
    )
    layout = specimen.draw(n, box, for_layout) if specimen else None
    ctf = (microscope or Microscope()).draw(n, layout.micrographs if layout else None, for_ctf)
    if contrast is None:
        deviations = for_contrast.uniform(-np.sqrt(3), np.sqrt(3), n)
        if specimen and layout:
            own = np.sqrt(max(0, 1 - specimen.between - specimen.smooth))
            deviations = own * deviations + layout.shared_contrast
        contrast = np.maximum(1 + spread * deviations, 0.05)
    if shifts is None:
        shifts = for_shifts.normal(0, shift_std, (n, 2))
    contrast, shifts = _checked("contrast", contrast, (n,)), _checked("shifts", shifts, (n, 2))
    kinds = np.where(layout.overhang.any(axis=1) if layout else np.zeros(n), "streak", "ok")
    kinds[for_empty.permutation(np.flatnonzero(kinds == "ok"))[: round(empty * n)]] = "empty"
    contrast = contrast / contrast[kinds == "ok"].mean()

    images = np.empty((n, box, box), np.float32)
    for rows in imaging.batches(n, box):
        images[rows] = imaging.observed(views.at(rows, box), ctf.take(rows), shifts[rows])
    noise_variance = float(np.einsum("nij,nij->n", images, images).mean(dtype=float) / box**2 / snr)
    contrast[kinds == "empty"] = 0
    images *= contrast[:, None, None].astype(np.float32)

    imaging.add_noise(images, noise, noise_variance, for_noise)
    if specimen and layout:
        for rows in imaging.batches(n, box):
            if specimen.ice or specimen.neighbours:
                images[rows] += imaging.surroundings(
                    specimen,
                    views,
                    box,
                    ctf=ctf.take(rows),
                    shifts=shifts[rows],
                    ice_variance=noise_variance * layout.ice[rows],
                    neighbour_contrast=1 + spread * layout.shared_contrast[rows],
                    rng=for_extras,
                )
            batch = images[rows]
            imaging.add_streaks(batch, layout.overhang[rows], noise_variance**0.5, for_extras)
            if specimen.background_radius:
                batch, deviation = imaging.without_ramp(batch, specimen.background_radius)
                batch /= deviation[:, None, None]
                contrast[rows] *= 1 / deviation
            images[rows] = batch

    signal_scale = float(contrast[kinds == "ok"].mean())
    return Simulated(
        images=images,
        contrast=contrast / signal_scale,
        shifts=shifts,
        kinds=kinds,
        noise_variance=noise_variance,
        ctf=ctf,
        noise=noise,
        specimen=specimen,
        layout=layout,
        views=views[:n],
        _signal_scale=signal_scale,
    )


def _checked(name: str, values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    values = np.asarray(values, float)
    if values.shape != shape or not np.isfinite(values).all():
        raise InputError(f"{name} must be finite and of shape {shape}; it has {values.shape}.")
    return values


def _check_settings(
    n: int, snr: float, spread: float, empty: float, specimen: Specimen | None
) -> None:
    extras = specimen or Specimen(micrographs=1)
    rules = {
        "n must be at least 1, and at least the number of micrographs": 0 < extras.micrographs <= n,
        "snr must be above 0": snr > 0,
        "spread must be 0 or more": spread >= 0,
        "empty and streaks must be shares that leave some good picks": (
            min(empty, extras.streaks) >= 0 and round(empty * n) + round(extras.streaks * n) < n
        ),
        "between and smooth must be shares that sum to 1 at most": (
            min(extras.between, extras.smooth) >= 0 and extras.between + extras.smooth <= 1
        ),
        "ice and neighbours must be 0 or more": min(extras.ice, extras.neighbours) >= 0,
        "ice_coupling must lie between -1 and 1": abs(extras.ice_coupling) <= 1,
    }
    for rule, holds in rules.items():
        if not holds:
            raise InputError(f"{rule}.")
