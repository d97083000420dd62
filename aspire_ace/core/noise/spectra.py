"""From whole images to all that later steps need: a band of the spectrum, and a few numbers."""

from dataclasses import dataclass

import numpy as np

from aspire_ace.core.basis.fourier import FourierBand, power
from aspire_ace.core.dataset import Transfer
from aspire_ace.core.noise.background import background_mask
from aspire_ace.core.noise.screening import pixel_scores
from aspire_ace.core.noise.survey import Survey, is_valid, ring_numbers
from aspire_ace.core.rows import Rows
from aspire_ace.core.sharing import shared

# Undoing a premultiplied CTF gives up where the CTF is below about this.
_PREMULTIPLIER_FLOOR = 0.03


@dataclass(frozen=True)
class Spectra(Rows):
    """A batch of images, each less the mean of its background, in units of :attr:`Survey.unit`.

    :param values: ``(n, points)`` of a :class:`FourierBand`; zero for an invalid image.
    :param valid: ``(n,)``, whether the image is finite and not constant.
    :param offset: ``(n,)``, the mean that was taken out.
    """

    values: np.ndarray
    valid: np.ndarray
    offset: np.ndarray


@dataclass(frozen=True)
class ScreenedSpectra(Spectra):
    """The same, with what only the whole images can tell.

    :param log_gain: ``(n, 2)``, two independent measures of the noise's amplitude.
    :param pixel_scores: ``(n, scores)`` of :func:`aspire_ace.core.noise.screening.pixel_scores`.
    """

    log_gain: np.ndarray
    pixel_scores: np.ndarray


def reduce_images(
    images: np.ndarray, transfer: Transfer, survey: Survey, band: FourierBand
) -> ScreenedSpectra:
    """Reduce images ``(n, box, box)``, any of which may be invalid."""
    centred, offset = _without_offset(images, survey)
    scores, peak = pixel_scores(centred)
    valid = peak < 1e12  # False for NaN. Squares of larger values would overflow.
    maybe_constant = np.flatnonzero(valid & (peak <= 1e-3 * np.abs(offset)))
    valid[maybe_constant] = is_valid(images[maybe_constant])
    centred[~valid] = scores[~valid] = offset[~valid] = 0

    transformed = band.transform(centred)
    log_gain = _log_gain(transformed, transfer, survey, band)
    values = _unmultiplied(band.gather(transformed), transfer, survey, band)
    return ScreenedSpectra(values, valid, offset, log_gain, scores)


def reduce_again(
    images: np.ndarray, valid: np.ndarray, transfer: Transfer, survey: Survey, band: FourierBand
) -> Spectra:
    """The spectra alone, of images whose statistics are known."""
    centred, offset = _without_offset(images, survey)
    centred[~valid] = offset[~valid] = 0
    return Spectra(_unmultiplied(band.spectra(centred), transfer, survey, band), valid, offset)


def _without_offset(images: np.ndarray, survey: Survey) -> tuple[np.ndarray, np.ndarray]:
    mask = background_mask(images.shape[-1], survey.background).ravel()
    with np.errstate(all="ignore"):
        offset = images.reshape(len(images), -1) @ mask / mask.sum()
        centred = (images - offset[:, None, None]).astype(np.float32, copy=False)
        centred *= np.float32(1 / survey.unit)
        return centred, offset / survey.unit


def _unmultiplied(
    values: np.ndarray, transfer: Transfer, survey: Survey, band: FourierBand
) -> np.ndarray:
    premultiplier = transfer.premultiplier(*band.frequencies)
    if premultiplier is None:
        return values
    values = values * damped_inverse(premultiplier)
    # That gave the background a level again.
    mask = background_mask(band.size, survey.background)
    values[:, 0] -= band.size * np.tensordot(band.images(values), mask / mask.sum())
    return values


def damped_inverse(premultiplier: np.ndarray) -> np.ndarray:
    """The filter that undoes a premultiplied CTF, as far as it can be undone."""
    return premultiplier / np.maximum(premultiplier**2, np.float32(_PREMULTIPLIER_FLOOR**2))


def unmultiplied_transfer(transfer: Transfer, fx: np.ndarray, fy: np.ndarray) -> np.ndarray:
    """``(n, points)``: the filter on the signal, once any premultiplied CTF is undone."""
    values, premultiplier = transfer.evaluate(fx, fy), transfer.premultiplier(fx, fy)
    return values if premultiplier is None else values * damped_inverse(premultiplier)


def _log_gain(
    transformed: np.ndarray, transfer: Transfer, survey: Survey, band: FourierBand
) -> np.ndarray:
    """``(n, 2)``, from the result of :meth:`FourierBand.transform`."""
    weights = _gain_weights(survey, band)
    gain_power = power(transformed).reshape(len(transformed), -1) @ weights
    fx, fy = np.meshgrid(np.arange(band.columns) / band.box, np.fft.fftfreq(band.box))
    premultiplier = transfer.premultiplier(fx.ravel(), fy.ravel())
    if premultiplier is not None:  # It scaled the noise, by an amount that follows the defocus.
        gain_power *= weights.sum(axis=0) / (premultiplier**2 @ weights + 1e-30)
    return np.log(np.maximum(gain_power, 1e-24)) / 2


@shared(keep=2)
def _gain_weights(survey: Survey, band: FourierBand) -> np.ndarray:
    """``(entries of band.transform, 2)``: means of whitened power over two halves of the rings."""
    rings = ring_numbers(band.box)[:, : band.columns]
    first, last = survey.gain_rings
    # Edges and streaks put their power on the axes.
    chosen = (rings >= first) & (rings <= last)
    chosen[0] = chosen[:, 0] = False
    upper = (np.arange(band.box) < band.box // 2)[:, None]
    halves = np.stack([chosen & upper, chosen & ~upper], axis=-1)
    weights = halves / np.maximum(halves.sum(axis=(0, 1)), 1)
    weights *= (survey.unit**2 / survey.noise_power[rings])[..., None]
    return weights.reshape(-1, 2).astype(np.float32)
