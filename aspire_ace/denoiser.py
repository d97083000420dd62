"""ASPIRE's covariance Wiener filter, with each image's contrast estimated and taken out."""

from __future__ import annotations

import aspire_ace.bridge  # noqa: F401  It imports ASPIRE without side effects.

# isort: split

import warnings
from dataclasses import replace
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
from aspire_ace.bridge.masks import Accessor
from aspire_ace.bridge.reader import float_type
from aspire_ace.choices import RESTORATIONS
from aspire_ace.core.basis.fourier import moved
from aspire_ace.core.covariance.moments import SHRINKERS
from aspire_ace.core.covariance.refinement import Refinement, with_contrast
from aspire_ace.core.dataset import Dataset
from aspire_ace.core.rows import runs
from aspire_ace.engine.options import Options
from aspire_ace.engine.run import Fit, apply, fit
from aspire_ace.errors import InputError, require_choice
from aspire_ace.model import ContrastModel
from aspire_ace.refiner import CleanStatistics, ContrastRefiner, DenoiserRefiner
from aspire_ace.result import ContrastEstimate, estimate_of


class TwoStageCWF(DenoiserCov2D):
    """A ``DenoiserCov2D`` that estimates each image's contrast and restores it without.

    ``denoise[i:j]`` gives CTF-corrected, denoised images in the size, units and sign of its
    parent's. After ``phase_flip`` it keeps that sign, which the parent loses. A boolean mask is an
    index too. Nothing is read until a result is asked for.

    ``var_noise``, ``basis``, ``covar_opt``, ``mean_est`` and ``covar_est`` can be assigned, and
    the next result follows. Assigning a basis, a mean or a covariance leaves the fast path, which
    restores better, and so gives a warning.

    :param src: Any ``ImageSource``. It needs no preprocessing.
    :param basis: None is the fast path: the noise is whitened, and only the band that holds signal
        is used. In a given steerable basis the restoration follows the parent's model, with white
        noise. The contrasts are those of :func:`estimate_contrast` either way.
    :param var_noise: The variance of white noise in a pixel. By default the noise is measured.
    :param batch_size: Images read at a time, at most.
    :param covar_opt: ASPIRE's options. Only ``"shrinker"`` applies where the CTF is diagonal.
    :param method: The estimator of contrast. See :func:`estimate_contrast`, also for the rest.
    :param restoration: ``"two-stage"`` filters again with the contrast in the model. On the fast
        path of the default method it does so about each image's own view, and gives no view to a
        pick that is not ``ok``. ``"linear"`` does so about one mean, with no template.
        ``"normalize"`` divides the plain Wiener estimate by the contrast.
    :param centre: Whether to move each image by its ``estimate.shifts``, as common lines need.
    :param model: A :class:`ContrastModel` to apply, in place of learning one from ``src``. It
        settles ``var_noise``, ``method``, ``resolution``, ``high_pass`` and ``diameter``.
    """

    # Tells ContrastEstimate.attach that a DenoisedSource of this has amplitudes of 1.
    _removes_contrast = True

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
        centre: bool = False,
        model: ContrastModel | None = None,
    ) -> None:
        require_source(src)
        require_choice("restoration", restoration, RESTORATIONS)
        if basis is not None:
            require_basis(basis, src)
        # The parent's constructor would read every image and expand every filter.
        Denoiser.__init__(self, src)
        self._img_accessor = Accessor(self._denoise, self.n)
        self.dtype = float_type(src)
        self.method, self.restoration, self.batch_size = method, restoration, int(batch_size)
        self.centre = centre
        self.covar_opt = {**self.default_opt, "precision": self.dtype, **(covar_opt or {})}
        self._options = Options(
            method=method,
            resolution=resolution,
            high_pass=high_pass,
            diameter=diameter,
            noise_variance=None if var_noise is None else float(var_noise),
            shrinker=self._shrinker(),
            batch_size=self.batch_size,
            workers=workers,
            client=client,
            progress=progress,
        )
        if model is not None:
            if not isinstance(model, ContrastModel):
                raise InputError(
                    f"model must be a ContrastModel, not {type(model).__name__}. Open a saved one "
                    "with ContrastModel.load."
                )
            self._options.require_unset_for_model()
        self._model = model
        self._given_basis, self._phase_flipped = basis, phase_flipped
        self._given_mean: Coef | None = None
        self._given_covariance: BlkDiagMatrix | None = None
        # Not cached_property: up to Python 3.11 it holds one lock for all instances, and a fit
        # may read, on other threads, a source that is itself being denoised.
        self._dataset: Dataset | None = None
        self._fit: Fit | None = None
        self._estimate: ContrastEstimate | None = None
        self._refiner: DenoiserRefiner | None = None
        self._statistics: CleanStatistics | None = None

    def __deepcopy__(self, memo: dict) -> TwoStageCWF:
        # Each step on a DenoisedSource copies it. The copies share one fit, and any Dask client.
        return self

    @property
    def estimate(self) -> ContrastEstimate:
        """The contrasts with their errors and flags."""
        self._ensure_fit()
        assert self._estimate is not None
        return self._estimate

    @property
    def contrast(self) -> np.ndarray:
        """``(n,)``, each image's contrast."""
        return self.estimate.contrast

    @property
    def var_noise(self) -> float:
        """The variance of the noise in a pixel, as given or measured."""
        given = self._options.noise_variance
        return float(self._ensure_fit().noise_variance) if given is None else given

    @var_noise.setter
    def var_noise(self, variance: float | None) -> None:
        self._change(noise_variance=None if variance is None else float(variance))

    @property
    def basis(self) -> SteerableBasis2D:
        """The basis of :attr:`mean_est` and :attr:`covar_est`."""
        return self.cov2d.basis

    @basis.setter
    def basis(self, basis: SteerableBasis2D | None) -> None:
        if basis is not None:
            require_basis(basis, self.src)
        self._warn_of_slow_path("basis", basis)
        self._given_basis, self._refiner, self._statistics = basis, None, None

    @property
    def cov2d(self) -> ContrastRefiner:
        """The covariance estimator in :attr:`basis`, with the CTFs as matrices."""
        return self._own_refiner()

    @property
    def mean_est(self) -> Coef | None:
        """The mean of the clean images. None until the denoiser is built."""
        if self._given_mean is not None or self._statistics is None:
            return self._given_mean
        return as_coef(self.basis, self._statistics.mean[: self.basis.k_max[0]])

    @mean_est.setter
    def mean_est(self, mean: Coef | None) -> None:
        self._warn_of_slow_path("mean_est", mean)
        self._given_mean, self._statistics = mean, None

    @property
    def covar_est(self) -> BlkDiagMatrix | None:
        """The covariance of the clean images with their contrasts. None until it is built."""
        if self._given_covariance is not None or self._statistics is None:
            return self._given_covariance
        return as_block_matrix(self.basis, self._statistics.refinement.covariance)

    @covar_est.setter
    def covar_est(self, covariance: BlkDiagMatrix | None) -> None:
        self._warn_of_slow_path("covar_est", covariance)
        self._given_covariance, self._statistics = covariance, None

    def build_denoiser(self) -> None:
        """Estimate the contrasts, the mean and the covariance. Denoising does so when it must."""
        self._ensure_statistics()

    def _denoise(self, indices: np.ndarray) -> Image:
        if len(indices) and self._is_fast():
            if not self._ensure_fit().frame.is_resampled:  # Otherwise they cost another pass.
                self._ensure_statistics()
            images = self._ensure_fit().restore(indices, self.restoration, self.centre)
        else:
            model, refiner = self._ensure_statistics(), self._own_refiner()
            images = np.empty((len(indices), self.src.L, self.src.L), self.dtype)
            for batch in runs(len(indices), self.batch_size):
                rows = indices[batch]
                images[batch] = refiner.restore(model, self.estimate, rows, self.restoration)
                if self.centre:
                    images[batch] = moved(images[batch], self.estimate.shifts[rows])
        keywords = versions.image_keywords(versions.pixel_size_of(self.src))
        return Image(images, dtype=self.dtype, **keywords)

    def _is_fast(self) -> bool:
        given = self._given_basis, self._given_mean, self._given_covariance
        return all(each is None for each in given)

    def _warn_of_slow_path(self, name: str, value: object) -> None:
        if value is not None and self._is_fast():
            warnings.warn(
                f"Assigning {name} switches TwoStageCWF to ASPIRE's linear filter in a basis, with "
                "white noise and no class averages, which restores less well. Assign None to "
                "switch back.",
                stacklevel=3,
            )

    def _shrinker(self) -> str | None:
        shrinker = self.covar_opt.get("shrinker", self.default_opt["shrinker"])
        require_choice("shrinker", shrinker, (*SHRINKERS, None))
        return shrinker

    def _change(self, **options: Any) -> None:
        """Set these options, and discard the fit if any of them is new."""
        if any(getattr(self._options, name) != value for name, value in options.items()):
            self._options = replace(self._options, **options)
            self._fit = self._statistics = None

    def _own_dataset(self) -> Dataset:
        if self._dataset is None:
            self._dataset = dataset_of(self.src, phase_flipped=self._phase_flipped)
        return self._dataset

    def _own_refiner(self) -> DenoiserRefiner:
        if self._refiner is None:
            self._refiner = DenoiserRefiner(
                self._own_dataset,
                self.src,
                self._given_basis,
                self.batch_size,
                method="sdp" if self.method == "sdp" else "gs",
                phase_flipped=self._phase_flipped,
            )
        return self._refiner

    def _ensure_fit(self) -> Fit:
        self._change(shrinker=self._shrinker())  # covar_opt may have been changed in place.
        if self._fit is None:
            if self._model is None:
                self._fit = fit(self._own_dataset(), self._options)
            else:
                self._fit = apply(self._model._model, self._own_dataset(), self._options)
            self._estimate = estimate_of(self._fit.estimate)
            if self._fit.dataset is not self._dataset:  # It found phase flips, which a basis needs.
                self._phase_flipped, self._dataset, self._refiner = True, None, None
        return self._fit

    def _ensure_statistics(self) -> CleanStatistics:
        model_fit = self._ensure_fit()
        if self._statistics is not None:
            return self._statistics
        # A model's own mean and covariance belong to its box.
        if self._is_fast() and not model_fit.frame.is_resampled:
            mean, signal = model_fit.mean, model_fit.signal_covariance
            variance = model_fit.estimate.variance
            refinement = Refinement(variance, with_contrast(mean, signal, variance), signal)
            self._statistics = CleanStatistics(mean, self.var_noise, refinement)
        else:
            self._statistics = self._own_refiner().statistics(
                np.flatnonzero(np.isin(model_fit.estimate.flags, ("ok", "empty"))),
                self.var_noise,
                {**self.covar_opt, "shrinker": self._shrinker()},
                self.method.replace("posterior", "gs"),
                self._given_mean,
                self._given_covariance,
            )
        return self._statistics
