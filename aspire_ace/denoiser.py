"""ASPIRE's covariance Wiener filter, with each image's contrast estimated and taken out."""

from __future__ import annotations

import aspire_ace.bridge  # noqa: F401  It imports ASPIRE without side effects.

# isort: split

from dataclasses import dataclass
from typing import Any

import numpy as np
from aspire.basis import Coef, SteerableBasis2D
from aspire.denoising import Denoiser, DenoiserCov2D
from aspire.image import Image
from aspire.operators import BlkDiagMatrix
from aspire.source import ImageSource

from aspire_ace.bridge import versions
from aspire_ace.bridge.expansion import as_block_matrix, as_coef, require_basis
from aspire_ace.bridge.forward import dataset_of, require_source
from aspire_ace.bridge.reader import float_type
from aspire_ace.choices import RESTORATIONS
from aspire_ace.core.covariance.moments import SHRINKERS
from aspire_ace.core.covariance.refinement import with_contrast
from aspire_ace.core.covariance.wiener import CONTRAST_FLOOR
from aspire_ace.core.dataset import Dataset
from aspire_ace.engine.options import Options
from aspire_ace.engine.run import Fit, fit
from aspire_ace.errors import require_choice
from aspire_ace.refiner import ContrastRefiner
from aspire_ace.result import ContrastEstimate


@dataclass(frozen=True)
class _Statistics:
    """The clean images' mean and covariances in a basis, as the core lays them out."""

    mean: np.ndarray
    covariance: list[np.ndarray]
    signal_covariance: list[np.ndarray]


class TwoStageCWF(DenoiserCov2D):
    """A ``DenoiserCov2D`` that estimates each image's contrast and restores it without.

    ``denoise[i:j]`` gives CTF-corrected, denoised images in the size, units and sign of its
    parent's. Nothing is read until a result is asked for.

    :param src: Any ``ImageSource``. It needs no preprocessing.
    :param basis: None is the fast path: the noise is whitened, and only the band that holds signal
        is used. In a given steerable basis the restoration follows the parent's model, with white
        noise. The contrasts are those of :func:`estimate_contrast` either way.
    :param var_noise: The variance of white noise in a pixel. By default the noise is measured.
    :param batch_size: Images read at a time, at most.
    :param covar_opt: ASPIRE's options. Only ``"shrinker"`` applies where the CTF is diagonal.
    :param method: The estimator of contrast. See :func:`estimate_contrast`, also for the rest.
    :param restoration: ``"two-stage"`` filters again with the contrast in the model.
        ``"normalize"`` divides the plain Wiener estimate by it.
    """

    def __init__(
        self,
        src: ImageSource,
        basis: SteerableBasis2D | None = None,
        var_noise: float | None = None,
        batch_size: int = 512,
        covar_opt: dict[str, Any] | None = None,
        *,
        method: str = "posterior",
        restoration: str = "two-stage",
        resolution: float | None = None,
        high_pass: float | None = None,
        diameter: float | None = None,
        phase_flipped: bool | None = None,
        workers: int | None = None,
        client: Any = None,
        progress: bool = False,
    ) -> None:
        require_source(src)
        require_choice("restoration", restoration, RESTORATIONS)
        if basis is not None:
            require_basis(basis, src)
        # The parent's constructor would read every image and expand every filter.
        Denoiser.__init__(self, src)
        self.dtype = float_type(src)
        self.method, self.restoration, self.batch_size = method, restoration, int(batch_size)
        self.covar_opt = {**self.default_opt, "precision": self.dtype, **(covar_opt or {})}
        require_choice("shrinker", self.covar_opt["shrinker"], (*SHRINKERS, None))
        self._options = Options(
            method=method,
            resolution=resolution,
            high_pass=high_pass,
            diameter=diameter,
            noise_variance=None if var_noise is None else float(var_noise),
            shrinker=self.covar_opt["shrinker"],
            batch_size=self.batch_size,
            workers=workers,
            client=client,
            progress=progress,
        )
        self._given_basis, self._phase_flipped = basis, phase_flipped
        # Not cached_property: up to Python 3.11 it holds one lock for all instances, and a fit
        # may read, on other threads, a source that is itself being denoised.
        self._dataset: Dataset | None = None
        self._fit: Fit | None = None
        self._refiner: ContrastRefiner | None = None
        self._statistics: _Statistics | None = None

    def __deepcopy__(self, memo: dict) -> TwoStageCWF:
        # Each step on a DenoisedSource copies it. The copies share one fit, and any Dask client.
        return self

    @property
    def estimate(self) -> ContrastEstimate:
        """The contrasts with their errors and flags."""
        return self._fitted().estimate

    @property
    def contrast(self) -> np.ndarray:
        """``(n,)``, each image's contrast."""
        return self.estimate.contrast

    @property
    def var_noise(self) -> float:
        """The variance of the noise in a pixel, as given or measured."""
        given = self._options.noise_variance
        return float(self._fitted().noise_variance) if given is None else given

    @property
    def basis(self) -> SteerableBasis2D:
        """The basis of :attr:`mean_est` and :attr:`covar_est`."""
        return self.cov2d.basis

    @property
    def cov2d(self) -> ContrastRefiner:
        """The covariance estimator in :attr:`basis`, with the CTFs as matrices."""
        if self._refiner is None:
            self._refiner = self._refiner_of(self.src, self._given_basis)
            if self._dataset is not None:
                self._refiner._dataset = self._dataset
        return self._refiner

    @property
    def mean_est(self) -> Coef | None:
        """The mean of the clean images. None until the denoiser is built."""
        if self._statistics is None:
            return None
        return as_coef(self.basis, self._statistics.mean[: self.basis.k_max[0]])

    @property
    def covar_est(self) -> BlkDiagMatrix | None:
        """The covariance of the clean images with their contrasts. None until it is built."""
        if self._statistics is None:
            return None
        return as_block_matrix(self.basis, self._statistics.covariance)

    def build_denoiser(self) -> None:
        """Estimate the contrasts, the mean and the covariance. Denoising does so when it must."""
        self._built()

    def _denoise(self, indices: np.ndarray) -> Image:
        self._built()
        if self._given_basis is None:
            images = self._fitted().restore(indices, self.restoration)
        else:
            images = np.empty((len(indices), self.src.L, self.src.L), self.dtype)
            for start in range(0, len(indices), self.batch_size):
                batch = slice(start, start + self.batch_size)
                images[batch] = self._restore_in_basis(indices[batch])
        return Image(images, dtype=self.dtype, **versions.sized(versions.pixel_size_of(self.src)))

    def _fitted(self) -> Fit:
        if self._fit is None:
            self._dataset = dataset_of(self.src, phase_flipped=self._phase_flipped)
            if self._refiner is not None:
                self._refiner._dataset = self._dataset
            self._fit = fit(self._dataset, self._options)
        return self._fit

    def _built(self) -> _Statistics:
        if self._statistics is None:
            fast = self._given_basis is None
            self._statistics = self._statistics_of_fit() if fast else self._statistics_in_basis()
        return self._statistics

    def _statistics_of_fit(self) -> _Statistics:
        fitted = self._fitted()
        mean, signal = fitted.mean, fitted.signal_covariance
        return _Statistics(mean, with_contrast(mean, signal, fitted.estimate.variance), signal)

    def _statistics_in_basis(self) -> _Statistics:
        usable = np.flatnonzero(np.isin(self.estimate.flags, ("ok", "empty")))
        refiner = self.cov2d
        if len(usable) < self.n:
            refiner = self._refiner_of(self.src[usable], self.basis)
        unrefined = "cwf" if self.method == "cwf" else None
        model = refiner._model(self.var_noise, None, self.covar_opt, method=unrefined)
        self.cov2d._latest = model
        refined = model.refinement
        return _Statistics(model.mean, refined.covariance, refined.signal_covariance)

    def _restore_in_basis(self, rows: np.ndarray) -> np.ndarray:
        statistics, expansion = self._built(), self.cov2d._expansion
        contrast = np.maximum(self.contrast[rows], CONTRAST_FLOOR)
        valid = self.estimate.flags[rows] != "invalid"
        # An invalid image says nothing, so its best estimate is the mean.
        coefs = np.tile(as_coef(self.basis, statistics.mean).asnumpy(), (len(rows), 1))
        if valid.any():
            two_stage = self.restoration == "two-stage"
            coefs[valid] = expansion.wiener(
                expansion.coefs(rows[valid]),
                rows[valid],
                statistics.mean,
                statistics.signal_covariance if two_stage else statistics.covariance,
                self.var_noise,
                contrast[valid] if two_stage else None,
            )
            if not two_stage:
                coefs /= contrast[:, None]
        return self.basis.evaluate(Coef(self.basis, coefs)).asnumpy()

    def _refiner_of(self, src: ImageSource, basis: SteerableBasis2D | None) -> ContrastRefiner:
        method = "sdp" if self.method == "sdp" else "gs"
        return ContrastRefiner(
            src, basis, self.batch_size, method=method, phase_flipped=self._phase_flipped
        )
