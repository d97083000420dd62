"""ASPIRE's covariance estimator, with the refinement of Shi and Singer (2022)."""

from __future__ import annotations

import aspire_ace.bridge  # noqa: F401  It imports ASPIRE without side effects.

# isort: split

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from aspire.basis import Coef, SteerableBasis2D
from aspire.covariance import BatchedRotCov2D
from aspire.noise import WhiteNoiseEstimator
from aspire.operators import BlkDiagMatrix
from aspire.source import ImageSource

from aspire_ace.bridge import versions
from aspire_ace.bridge.basis import DiskBasis2D
from aspire_ace.bridge.expansion import (
    BasisExpansion,
    as_block_matrix,
    as_coef,
    blocks_of,
    require_basis,
)
from aspire_ace.bridge.forward import dataset_of, require_source
from aspire_ace.bridge.reader import float_type
from aspire_ace.core.contrasts import Contrasts
from aspire_ace.core.covariance.moments import SHRINKERS, Moments
from aspire_ace.core.covariance.refinement import SOLVERS, Refinement, nearest_psd, refine
from aspire_ace.core.covariance.wiener import CONTRAST_FLOOR
from aspire_ace.core.dataset import Dataset
from aspire_ace.engine.options import Options
from aspire_ace.errors import InputError, require_choice


@dataclass(frozen=True)
class CleanStatistics:
    """A refined covariance with what it was estimated from. The mean is its block k = 0."""

    mean: np.ndarray
    noise_variance: float
    refinement: Refinement


class ContrastRefiner(BatchedRotCov2D):
    """A ``BatchedRotCov2D`` whose covariance allows for images that differ in contrast.

    The model is its parent's: centred particles, CTFs averaged over angle, and white noise of a
    given variance. The CTFs are those that the images really carry after their preprocessing.
    Nothing is read until a result is asked for.

    :param src: Any ``ImageSource``.
    :param basis: A steerable basis; :class:`DiskBasis2D` by default. In that and in
        ``FLEBasis2D``, one CTF an image costs no more than one in all.
    :param batch_size: Images read at a time.
    :param method: ``"gs"`` for Gram-Schmidt, or ``"sdp"`` for the semidefinite program.
    :param solver: For the SDP: its ``"closed-form"``, or ``"scs"`` through cvxpy.
    :param phase_flipped: As in :func:`estimate_contrast`.
    """

    def __init__(
        self,
        src: ImageSource,
        basis: SteerableBasis2D | None = None,
        batch_size: int = 512,
        *,
        method: str = "gs",
        solver: str = "closed-form",
        phase_flipped: bool | None = None,
    ) -> None:
        require_source(src)
        require_choice("method", method, ("gs", "sdp"))
        require_choice("solver", solver, SOLVERS)
        Options(batch_size=batch_size)  # For its checks.
        basis = DiskBasis2D(src.L, dtype=float_type(src)) if basis is None else basis
        require_basis(basis, src)
        self.method, self.solver = method, solver
        self._phase_flipped = phase_flipped
        self._latest: CleanStatistics | None = None
        super().__init__(src, basis, batch_size=int(batch_size))
        self.dtype = basis.dtype  # The parent fails where the source's is another.

    @property
    def ctf_basis(self) -> Sequence:
        """The distinct CTFs as matrices in the basis."""
        return self._expansion.ctf_basis

    @property
    def ctf_idx(self) -> np.ndarray:
        """Each image's place in :attr:`ctf_basis`."""
        return self._expansion.ctf_idx

    @property
    def contrast_variance(self) -> float:
        """The paper's estimate of Var(c), clipped at 0.

        It belongs to the latest covariance. Before there is one, the noise is measured in the
        images' corners and the eigenvalues are shrunk, as ``DenoiserCov2D`` does.
        """
        return (self._latest or self._measured_model).refinement.variance

    def get_mean(self) -> Coef:
        """The mean of the clean images."""
        if self._expansion.frequencies is None:
            return super().get_mean()
        return as_coef(self.basis, self._moments.mean())

    def get_covar(
        self,
        noise_var: float = 0,
        mean_coef: Coef | None = None,
        covar_est_opt: dict[str, Any] | None = None,
        make_psd: bool = True,
    ) -> BlkDiagMatrix:
        """The refined covariance of c·x: the clean images with their contrasts.

        :param noise_var: The variance of the white noise in a pixel.
        :param mean_coef: In place of :meth:`get_mean`. Zeros give the second moment, which has no
            constraint to meet and is ASPIRE's.
        :param covar_est_opt: ASPIRE's options. Where the CTF is diagonal there is a closed form,
            and only ``"shrinker"`` applies.
        :param make_psd: Whether to drop the negative eigenvalues of the blocks k ≠ 0. Refinement
            leaves none in the block k = 0.
        """
        self._latest = self._model(noise_var, mean_coef, covar_est_opt, make_psd)
        return as_block_matrix(self.basis, self._latest.refinement.covariance)

    def get_signal_covar(
        self,
        noise_var: float = 0,
        mean_coef: Coef | None = None,
        covar_est_opt: dict[str, Any] | None = None,
        make_psd: bool = True,
    ) -> BlkDiagMatrix:
        """The refined covariance of x, without the contrasts. See :meth:`get_covar`."""
        self._latest = self._model(noise_var, mean_coef, covar_est_opt, make_psd)
        return as_block_matrix(self.basis, self._latest.refinement.signal_covariance)

    def get_contrast(self) -> np.ndarray:
        """The paper's contrasts, ``(n,)`` with mean 1: the pixel sums of the Wiener estimates.

        They use the latest covariance if that was given a noise variance. Otherwise the noise is
        measured, as for :attr:`contrast_variance`.
        """
        model = self._latest
        if model is None or not model.noise_variance:
            model = self._measured_model
        expansion, radial = self._expansion, model.refinement.covariance[:1]
        sums = np.empty(self.src.n)
        for rows, coefs in expansion.batches(self.batch_size):
            estimates = expansion.wiener(coefs, rows, model.mean, radial, model.noise_variance)
            sums[rows] = estimates[:, : len(model.mean)] @ expansion.ones
        return sums / sums.mean()

    def get_cwf_coefs(
        self,
        coefs: Coef,
        ctf_basis: Sequence | None,
        ctf_idx: np.ndarray | None,
        mean_coef: Coef | None,
        covar_coef: BlkDiagMatrix | None,
        noise_var: float = 0,
    ) -> Coef:
        """The Wiener estimates of c·x, as in ASPIRE. Fastest with this object's own `ctf_basis`."""
        mean_coef = self.get_mean() if mean_coef is None else mean_coef
        if covar_coef is None:
            covar_coef = self.get_covar(noise_var, mean_coef)
        own_ctfs = ctf_basis is self.ctf_basis and ctf_idx is not None and noise_var > 0
        if not (own_ctfs and isinstance(coefs, Coef) and self._is_isotropic(mean_coef, covar_coef)):
            return super().get_cwf_coefs(
                coefs, ctf_basis, ctf_idx, mean_coef, covar_coef, noise_var=noise_var
            )
        rows = self._expansion.row_of_ctf(np.asarray(ctf_idx))
        mean, covariance = self._radial_part(mean_coef), blocks_of(covar_coef)
        estimates = self._expansion.wiener(coefs.asnumpy(), rows, mean, covariance, noise_var)
        keywords = versions.filter_keywords(versions.pixel_size_of(coefs))
        return Coef(self.basis, estimates, **keywords)

    def _build(self) -> None:
        """The parent would turn every filter into a matrix here."""

    def _calc_rhs(self) -> None:
        # The parent reads self.src, so it runs on a copy whose source has corrected backgrounds.
        view: Any = copy.copy(self)
        view.src, view._expansion = self._expansion.as_source(), self._expansion
        BatchedRotCov2D._calc_rhs(view)
        _require_finite(view.b_covar[0])
        self.b_mean, self.b_covar = view.b_mean, view.b_covar

    def _calc_op(self) -> None:
        super()._calc_op()
        # The parent leaves None for a filter that no image uses, and later fails on it.
        self.A_covar: list = [matrix for matrix in self.A_covar if matrix is not None]

    @cached_property
    def _dataset(self) -> Dataset:
        return dataset_of(self.src, phase_flipped=self._phase_flipped)

    @cached_property
    def _expansion(self) -> BasisExpansion:
        return BasisExpansion(self.src, self._dataset, self.basis)

    @cached_property
    def _moments(self) -> Moments:
        moments = self._expansion.moments(self.batch_size)
        _require_finite(moments.first)
        return moments

    @cached_property
    def _measured_model(self) -> CleanStatistics:
        mean = self.get_mean()
        noise_variance = WhiteNoiseEstimator(self._expansion.as_source()).estimate()
        return self._model(max(noise_variance, 0), mean, {"shrinker": "frobenius_norm"})

    def _model(
        self,
        noise_variance: float,
        mean_coef: Coef | None,
        options: dict[str, Any] | None,
        make_psd: bool = True,
        method: str | None = None,
    ) -> CleanStatistics:
        shrinker = (options or {}).get("shrinker")
        require_choice("shrinker", shrinker, (*SHRINKERS, None))
        Options(noise_variance=noise_variance)  # For its checks.
        mean_coef = self.get_mean() if mean_coef is None else mean_coef
        mean = self._radial_part(mean_coef)
        if self._expansion.frequencies is None:
            # The parent writes into its options, and under NumPy 2 a float64 changes its dtype.
            options, variance = dict(options or {}), float(noise_variance)
            raw = blocks_of(super().get_covar(variance, mean_coef, options, make_psd=False))
            raw = [(block + block.T) / 2 for block in raw]
        else:
            raw = self._moments.covariance(noise_variance, shrinker, mean)
        if mean.any() or not self.get_mean().asnumpy().any():
            refined = refine(mean, raw, self._expansion.ones, method or self.method, self.solver)
        else:
            # E[(cx)(cx)ᵀ] = (1 + v)·E[xxᵀ], and v can be found only about the mean.
            centred = self._model(noise_variance, None, options, method=method).refinement
            moments = [nearest_psd(block) for block in raw] if make_psd else raw
            signal = [block / (1 + centred.variance) for block in moments]
            refined = Refinement(centred.raw_variance, moments, signal)
        if not make_psd:
            signal = [block / (1 + refined.variance) for block in raw[1:]]
            refined = replace(
                refined,
                covariance=[refined.covariance[0], *raw[1:]],
                signal_covariance=[refined.signal_covariance[0], *signal],
            )
        return CleanStatistics(mean, noise_variance, refined)

    def _radial_part(self, mean_coef: Coef) -> np.ndarray:
        return mean_coef.asnumpy()[0, self._expansion.blocks[0].coefs].astype(float)

    def _is_isotropic(self, mean: Coef, covariance: BlkDiagMatrix) -> bool:
        """Whether a mean and a covariance are unchanged by rotations, as this class's are."""
        if len(covariance) != 2 * len(self._expansion.blocks) - 1:
            return False
        sines = range(2, len(covariance), 2)
        pairs = ((covariance[place - 1], covariance[place]) for place in sines)
        angular = mean.asnumpy()[0, self._expansion.blocks[0].size :]
        return not angular.any() and all(np.array_equal(*pair) for pair in pairs)


class DenoiserRefiner(ContrastRefiner):
    """The ``cov2d`` of a denoiser. It restores in its basis, under ASPIRE's model of white noise.

    :param dataset: Returns the denoiser's own ``Dataset`` of the source, when it is first needed.
    """

    def __init__(self, dataset: Callable[[], Dataset], *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._get_dataset = dataset

    def statistics(
        self,
        rows: np.ndarray,
        noise_variance: float,
        options: dict[str, Any],
        method: str,
        mean_coef: Coef | None,
        covar_coef: BlkDiagMatrix | None,
    ) -> CleanStatistics:
        """The mean and covariance as given, or else of ``rows``. They become the latest model.

        :param method: That of :func:`~aspire_ace.core.covariance.refinement.refine`.
        """
        _require_statistics(self.basis, mean_coef, covar_coef)
        usable: ContrastRefiner = self
        if len(rows) < self.src.n:
            some, flipped = self.src[rows], self._phase_flipped
            usable = ContrastRefiner(some, self.basis, self.batch_size, phase_flipped=flipped)
        if covar_coef is None:
            model = usable._model(noise_variance, mean_coef, options, method=method)
        else:
            mean = self._radial_part(usable.get_mean() if mean_coef is None else mean_coef)
            given = blocks_of(covar_coef)
            refined = refine(mean, given, self._expansion.ones, method)
            model = CleanStatistics(mean, noise_variance, replace(refined, covariance=given))
        self._latest = model
        return model

    def restore(
        self, model: CleanStatistics, estimate: Contrasts, rows: np.ndarray, restoration: str
    ) -> np.ndarray:
        """The images ``rows`` without CTF, noise and contrast, ``(len(rows), box, box)``."""
        divides, refined = restoration == "normalize", model.refinement
        contrast = np.maximum(estimate.contrast[rows], CONTRAST_FLOOR)
        valid = estimate.flags[rows] != "invalid"
        # An invalid image says nothing, so its best estimate is the mean.
        coefs = np.tile(as_coef(self.basis, model.mean).asnumpy(), (len(rows), 1))
        if valid.any():
            coefs[valid] = self._expansion.wiener(
                self._expansion.coefs(rows[valid]),
                rows[valid],
                model.mean,
                refined.covariance if divides else refined.signal_covariance,
                model.noise_variance,
                None if divides else contrast[valid],
            )
            if divides:
                coefs /= contrast[:, None]
        return self.basis.evaluate(Coef(self.basis, coefs)).asnumpy()

    @cached_property
    def _dataset(self) -> Dataset:
        return self._get_dataset()


def _require_finite(sums: np.ndarray) -> None:
    if not np.isfinite(sums).all():
        raise InputError(
            "Some images hold NaN or infinity. Slice them out of the source: estimate_contrast "
            "flags them as 'invalid'."
        )


def _require_statistics(basis: SteerableBasis2D, mean: object, covariance: object) -> None:
    """Refuse a mean or a covariance that is neither None nor of this basis."""
    name, remedy = type(basis).__name__, "Assign the basis that it was estimated in, too."
    if mean is not None and not (
        isinstance(mean, Coef)
        and type(mean.basis) is type(basis)
        and mean.shape == (1, basis.count)
    ):
        raise InputError(f"mean_est must be one Coef of the denoiser's {name}. {remedy}")
    if covariance is not None and not (
        isinstance(covariance, BlkDiagMatrix)
        and np.array_equal(covariance.partition, basis.blk_diag_cov_shape)
    ):
        raise InputError(f"covar_est must be a BlkDiagMatrix of the denoiser's {name}. {remedy}")
