"""A fitted model, which judges new picks on the scale of those that it was learnt from."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import aspire_ace
from aspire_ace.core.dataset import Dataset
from aspire_ace.core.model import Model
from aspire_ace.engine.options import Options
from aspire_ace.engine.run import apply, fit
from aspire_ace.errors import InputError
from aspire_ace.io.model_file.reading import read_model
from aspire_ace.io.model_file.writing import write_model
from aspire_ace.result import ContrastEstimate, arguments_for, estimate_of


class ContrastModel:
    """All that the default method learns: the noise, the classes, the prior and the unit.

    Make one with :meth:`fit` or :meth:`load`.
    """

    def __init__(self, _model: Model) -> None:
        if not isinstance(_model, Model):
            raise InputError("Make a ContrastModel with ContrastModel.fit or ContrastModel.load.")
        self._model = _model

    @classmethod
    def fit(
        cls,
        src: aspire_ace.ImageSource | str | os.PathLike[str],
        method: str = "posterior",
        *,
        resolution: float | None = None,
        high_pass: float | None = None,
        diameter: float | None = None,
        class_count: int | None = None,
        phase_flipped: bool | None = None,
        batch_size: int | None = None,
        workers: int | None = None,
        client: Any = None,
        progress: bool = False,
    ) -> ContrastModel:
        """Learn from some picks, best a few thousand, with :func:`estimate_contrast`'s options.

        The ``ok`` ones of these picks have a mean contrast of 1. Warnings are logged.

        :raises InputError: If the picks show no signal, or ``method`` is not the default.
        """
        options = Options(**arguments_for(Options, locals()))
        if method != Options.method:
            raise InputError(
                f"The method {method!r} has no model to keep. Use the default method, or call "
                "estimate_contrast."
            )
        fitted = fit(read_picks(src, phase_flipped)[0], options)
        if fitted.model is None:
            raise InputError(f"No model can be learnt. {fitted.estimate.warnings[-1]}")
        estimate_of(fitted.estimate)
        return cls(fitted.model)

    def apply(
        self,
        src: aspire_ace.ImageSource | str | os.PathLike[str],
        *,
        phase_flipped: bool | None = None,
        batch_size: int | None = None,
        workers: int | None = None,
        client: Any = None,
        progress: bool = False,
    ) -> ContrastEstimate:
        """Estimate the contrasts of any picks, even a few, with no learning and no rescaling.

        Only the noise and the level of each micrograph are estimated. So a micrograph has the same
        results alone as among others, and class numbers keep their meaning. Picks of another sign,
        grey scale or size are matched to the model.

        :raises InputError: If their box is smaller than the model's, or their pixels are coarser.
        """
        options = Options(batch_size=batch_size, workers=workers, client=client, progress=progress)
        dataset, logged = read_picks(src, phase_flipped)
        return estimate_of(apply(self._model, dataset, options).estimate, logged)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one ``.npz`` file of plain arrays, under exactly this name."""
        write_model(Path(path), self._model)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> ContrastModel:
        """Read a file from :meth:`save`, or the ``model.npz`` of a run.

        :raises InputError: If the file is damaged, is no model, or needs a later release.
        """
        return cls(read_model(Path(path)))

    def __repr__(self) -> str:
        model = self._model
        return (
            f"<ContrastModel of {len(model.class_numbers)} classes from {model.fitted_on} picks of "
            f"{model.grid.box} px at {model.grid.pixel_size:.4g} Å>"
        )


def read_picks(
    src: aspire_ace.ImageSource | str | os.PathLike[str], phase_flipped: bool | None
) -> tuple[Dataset, tuple[str, ...]]:
    """A source or a particle file as a data set, and the warnings that reading it has logged."""
    if isinstance(src, str | os.PathLike):
        from aspire_ace.io.opening.particles import read_particles

        particles = read_particles(src, phase_flipped=bool(phase_flipped))
        dataset = replace(particles.dataset, flips_are_known=phase_flipped is not None)
        return dataset, tuple(particles.warnings)

    from aspire_ace.bridge.forward import dataset_of

    return dataset_of(src, phase_flipped=phase_flipped), ()
