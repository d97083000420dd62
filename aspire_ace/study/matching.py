"""The oracle that the paper judges real particles by: matching against a 3-D map."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import fft

from aspire_ace.bridge.forward import dataset_of
from aspire_ace.core.basis.harmonics import disk_harmonics
from aspire_ace.engine.options import Options
from aspire_ace.engine.run import fit
from aspire_ace.study import imaging
from aspire_ace.study.maps import resample
from aspire_ace.study.views import project_at

if TYPE_CHECKING:
    from aspire.source import ImageSource

_ALIGNMENT_BOX = 32  # Rings up to 16 fix a pose to about the spacing of the templates.
_ROTATIONS = 120
_ROUNDS = 3
_SHIFT_STEPS_PER_PIXEL = 4
_IMAGES_PER_BATCH = 1024


@dataclass(frozen=True, eq=False)
class Matches:
    """The view of a map that fits each image best.

    :param contrast: ``(n,)``, the scale of that view in the image, of mean 1. NaN for an image
        that is not finite.
    :param angles: ``(n, 3)``, ASPIRE's Euler angles in radians.
    :param shifts: ``(n, 2)`` as (x, y) in pixels. Moving an image by +shift centres its particle.
    """

    contrast: np.ndarray
    angles: np.ndarray
    shifts: np.ndarray


def match_templates(
    src: ImageSource, volume: np.ndarray, *, templates: int = 1000, b_factor: float = 1000.0
) -> Matches:
    """Align each CWF-denoised image to views of a map, and scale the best view to the raw image.

    :param src: Any source with CTFs, such as one from :func:`~aspire_ace.open_particles`.
    :param volume: A cubic map with the images' field of view, protein positive, at any box.
    :param templates: How many evenly spread viewing directions to try.
    :param b_factor: In Å², of the smoothing of image and view that forgives small misalignments.
    """
    dataset = dataset_of(src)
    denoiser = fit(dataset, Options(method="cwf"))
    box = dataset.box
    volume = resample(volume, min(box, len(volume)), axes=(0, 1, 2))
    aligner = _Aligner(volume, templates)
    squared = np.hypot(*imaging.frequencies(box)) ** 2 / dataset.pixel_size**2
    smoothing = np.exp(-b_factor * squared / 2).astype(np.float32)  # Once for each of the two.

    scales, angles, shifts = (np.empty((len(dataset), *shape)) for shape in ((), (3,), (2,)))
    for start in range(0, len(dataset), _IMAGES_PER_BATCH):
        rows = np.arange(start, min(start + _IMAGES_PER_BATCH, len(dataset)))
        denoised = denoiser.polarity * denoiser.restore(rows, "normalize")
        angles[rows], in_boxes = aligner.align(denoised)
        shifts[rows] = box * in_boxes
        views = project_at(volume, angles[rows])
        for part in imaging.batches(len(rows), box):
            batch = dataset.take(rows[part])
            expected = imaging.observed(views.at(part, box), batch.transfer, shifts[rows[part]])
            scales[rows[part]] = imaging.template_scale(batch.images.read(), expected, smoothing)
    return Matches(scales / np.nanmean(scales), angles, shifts)


class _Aligner:
    """Finds poses by turns: the best shift for a view, then the best view for that shift."""

    def __init__(self, volume: np.ndarray, templates: int) -> None:
        self._volume = resample(volume, _ALIGNMENT_BOX, axes=(0, 1, 2))
        self._harmonics = disk_harmonics(_ALIGNMENT_BOX)
        steps = np.arange(templates) + 0.5
        golden_angle = np.pi * (3 - np.sqrt(5))
        azimuths, tilts = steps * golden_angle % (2 * np.pi), np.arccos(1 - 2 * steps / templates)
        self._directions = np.column_stack([azimuths, tilts, np.zeros(templates)])
        views = project_at(self._volume, self._directions).images
        self._mean_view = views.mean(axis=0)
        self._templates = self._waves(views / np.linalg.norm(views, axis=(1, 2), keepdims=True))

    def align(self, images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Euler angles ``(n, 3)`` and the shifts ``(n, 2)``, in boxes, of clean images."""
        images = resample(images, _ALIGNMENT_BOX)
        shifts = _best_shifts(images, self._mean_view)
        for _ in range(_ROUNDS):
            centred = imaging.filtered(images, imaging.shift_gain(-shifts, _ALIGNMENT_BOX))
            parts = np.array_split(centred, len(centred) // 32 + 1)
            angles = np.concatenate([self._best_views(part) for part in parts])
            shifts = _best_shifts(images, project_at(self._volume, angles).images)
        return angles, shifts / _ALIGNMENT_BOX

    def _best_views(self, images: np.ndarray) -> np.ndarray:
        # Turning an image multiplies each angular wave by a phase, so one FFT tries every turn.
        pairs = zip(self._waves(images), self._templates, strict=True)
        products = np.stack([image @ template.conj().T for image, template in pairs], axis=2)
        products[..., 0] *= 2  # irfft counts every other wave twice.
        scores = fft.irfft(products, _ROTATIONS).reshape(len(images), -1)
        direction, turn = np.divmod(scores.argmax(axis=1), _ROTATIONS)
        angles = self._directions[direction]
        angles[:, 2] = -2 * np.pi * turn / _ROTATIONS % (2 * np.pi)
        return angles

    def _waves(self, images: np.ndarray) -> list[np.ndarray]:
        """For each angular frequency, cosine − i·sine coefficients ``(n, size)``."""
        coefs = self._harmonics.expand(images)
        weights = np.array([1, -1j], np.complex64)
        return [weights[: block.parts] @ block.of(coefs) for block in self._harmonics.blocks]


def _best_shifts(images: np.ndarray, views: np.ndarray) -> np.ndarray:
    """The shifts ``(n, 2)`` as (x, y) in pixels that take each image onto its view."""
    box = images.shape[-1]
    fine = box * _SHIFT_STEPS_PER_PIXEL
    correlation = fft.irfft2(fft.rfft2(views) * fft.rfft2(images).conj(), (box, box))
    correlation = resample(fft.fftshift(correlation, axes=(1, 2)), fine)
    y, x = np.divmod(correlation.reshape(len(images), -1).argmax(axis=1), fine)
    return (np.stack([x, y], axis=1) - fine // 2) / _SHIFT_STEPS_PER_PIXEL
