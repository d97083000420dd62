"""Where an image holds noise alone, and the spectrum of the noise there."""

import numpy as np
import scipy.fft

from aspire_ace.core.basis.fourier import FourierBand, pixel_radii, power, transform_rows
from aspire_ace.core.sharing import shared

_RIM = 0.45  # As in the paper, the background lies beyond this share of the box from its centre.


def find_background(images: np.ndarray) -> tuple[float, float]:
    """The radii between which valid images ``(n, box, box)`` hold noise alone.

    That is the rim of the box, unless a mask made it constant. Then it is the rim of the mask.
    """
    if not len(images):
        return _RIM, 1.0
    box = images.shape[-1]
    unit = images / np.abs(images).max(axis=(1, 2), keepdims=True)
    ring = np.rint(box * pixel_radii(box)[:, 1:]).astype(int).ravel()
    steps = np.median(np.abs(np.diff(unit)), axis=0).ravel()
    roughness = np.bincount(ring, steps) / np.maximum(np.bincount(ring), 1)
    centre = np.median(roughness[: box // 4])
    live = np.flatnonzero(roughness > 0.85 * centre).max(initial=0) / box
    # Images without noise also have flat corners, but they are smooth.
    is_noisy = centre > 0.5 * np.median(unit[:, box // 2, box // 4 : -box // 4].std(axis=1))
    if is_noisy and roughness[-2] < 1e-3 * centre and 0.25 < live < 0.6:
        return min(_RIM, 0.82 * live), live
    return _RIM, 1.0


@shared(keep=4)
def background_mask(side: int, background: tuple[float, float]) -> np.ndarray:
    """Float32 ``(side, side)``, 1 between the two radii, which are shares of the side."""
    radii = pixel_radii(side)
    return ((radii > background[0]) & (radii < background[1])).astype(np.float32)


def background_power(
    images: np.ndarray, band: FourierBand, background: tuple[float, float]
) -> np.ndarray:
    """The spectrum of each image's background, ``(n, rings)``: unbiased, and very noisy.

    :param images: On the working grid, each less the mean of its background. That leaves nothing
        to know of ring 0, which repeats ring 1.
    """
    padded, weights = _ring_weights(band, background)
    periodogram = power(_padded_transform(images * background_mask(band.size, background), padded))
    return periodogram.reshape(len(images), -1) @ weights


def _padded_transform(images: np.ndarray, padded: int) -> np.ndarray:
    return scipy.fft.fft(transform_rows(images, padded, padded // 2 + 1), padded, axis=-2)


@shared(keep=2)
def _ring_weights(band: FourierBand, background: tuple[float, float]) -> tuple[int, np.ndarray]:
    """A padded size, and the matrix from a masked periodogram of that size to ring power.

    A periodogram of the thin rim blurs the spectrum. Its autocorrelation, over the number of pixel
    pairs at each lag, does not. What bias is left, mostly from taking out the mean, is computed
    ring by ring and inverted. All of that is linear, so one matrix does it.
    """
    size = band.size
    mask = background_mask(size, background)
    padded = scipy.fft.next_fast_len(size + size // 2 + 1, real=True)
    mask_transform = _padded_transform(mask, padded)
    lags = np.arange(size) - size // 2
    window = np.ix_(lags % padded, lags % padded)

    def at_lags(periodogram: np.ndarray) -> np.ndarray:
        return scipy.fft.irfft2(periodogram, (padded, padded))[window]

    pairs = at_lags(power(mask_transform))
    # Lags with hardly any pairs would add more noise than they are worth.
    per_pair = 1 / np.maximum(pairs, 0.03 * pairs.max())
    # Each column of a half spectrum stands for its mirror image too, but for the two on the axes.
    column = np.arange(padded // 2 + 1)
    mirrored = np.where((column == 0) | (2 * column == padded), 1, 2) / padded**2

    mask_spectrum = band.spectra(mask[None] / mask.sum())[0]
    kernel = np.zeros((padded, padded), np.float32)
    weights, kernels, responses = [], [], []
    for hat in band.interpolation[1:]:
        correlation, with_mean = band.images(np.stack([hat / size, hat * mask_spectrum]))
        kernel[window] = correlation * per_pair * size**2 / (2 * hat.sum())
        kernels.append(kernel[window].ravel())
        weights.append((scipy.fft.rfft2(kernel).real * mirrored).astype(np.float32).ravel())
        cross = (_padded_transform(mask * with_mean, padded) * mask_transform.conj()).real
        mean_variance = np.vdot(mask, with_mean) / mask.sum()
        responses.append(((correlation + mean_variance) * pairs - 2 * at_lags(cross)).ravel())
    unmixing = np.linalg.pinv(np.stack(kernels) @ np.stack(responses).T, rcond=1e-2)
    return padded, (np.vstack([unmixing[:1], unmixing]) @ np.stack(weights)).T
