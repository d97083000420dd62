"""What a figure needs about the particles, from a source, a path or a plain array."""

import os
from typing import Any, TypeAlias

import numpy as np

from aspire_ace.core.contrasts import Contrasts
from aspire_ace.core.dataset import Dataset
from aspire_ace.errors import InputError
from aspire_ace.report.galleries import ImagesOf
from aspire_ace.report.micrograph_maps import has_coordinates

#: An ASPIRE ``ImageSource``, a path, or anything that numpy makes an array of.
ParticlesLike: TypeAlias = Any


def defocus_of(result: Contrasts, particles: ParticlesLike) -> np.ndarray:
    """``(n,)`` in Å."""
    if _is_array(particles):
        return _array(result, particles, "The defocus", ())
    defocus = _open(result, particles)[0].defocus
    if defocus is None:
        raise InputError("These particles have no defocus. Pass an array of it, in Å, instead.")
    return defocus


def images_of(result: Contrasts, particles: ParticlesLike) -> ImagesOf:
    """A function that reads the images of some rows."""
    if _is_array(particles):
        return _array(result, particles, "The images", np.shape(particles)[-1:] * 2).__getitem__
    if isinstance(particles, str | os.PathLike):
        reader = _open(result, particles)[0].images
        return lambda rows: reader.take(rows).read()
    _require_count(result, particles.n)
    return lambda rows: particles.images[rows].asnumpy()


def places_of(
    result: Contrasts, particles: ParticlesLike, micrographs: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Coordinates ``(n, 2)``, the code ``(n,)`` of each one's micrograph, and each code's name."""
    codes = names = None
    if _is_array(particles):
        coordinates = _array(result, particles, "The coordinates", (2,))
        codes, names = np.zeros(len(coordinates), int), np.array([""])
    else:
        dataset, names = _open(result, particles)
        if dataset.coordinates is None or not has_coordinates(dataset):
            raise InputError("These particles have no coordinates. Pass an (n, 2) array instead.")
        coordinates, codes = dataset.coordinates, dataset.micrographs
    if micrographs is not None:
        labels = _array(result, micrographs, "micrographs", ())
        names, codes = np.unique(labels, return_inverse=True)
    if codes is None:
        raise InputError("These particles name no micrographs. Pass micrographs=, one a particle.")
    names = np.arange(1, codes.max() + 2) if names is None else np.asarray(names)
    return coordinates, codes, names


def _open(result: Contrasts, particles: ParticlesLike) -> tuple[Dataset, np.ndarray | None]:
    """The data set, and the name of each micrograph's code."""
    if isinstance(particles, str | os.PathLike):
        from aspire_ace.io.opening.particles import read_particles

        opened = read_particles(particles)
        dataset, names = opened.dataset, opened.micrograph_names
    else:
        from aspire_ace.bridge.forward import dataset_of

        dataset, names = dataset_of(particles), None
        if dataset.micrographs is not None and particles.has_metadata("_rlnMicrographName"):
            names = np.empty(dataset.micrographs.max() + 1, object)
            names[dataset.micrographs] = particles.get_metadata("_rlnMicrographName")
    _require_count(result, len(dataset))
    return dataset, names


def _is_array(particles: ParticlesLike) -> bool:
    return isinstance(particles, list | tuple) or hasattr(particles, "__array__")


def _array(result: Contrasts, values: object, what: str, row_shape: tuple[int, ...]) -> np.ndarray:
    array, shape = np.asarray(values), (len(result.contrast), *row_shape)
    if array.shape != shape:
        raise InputError(f"{what} must have shape {shape}, a row a particle, not {array.shape}.")
    return array


def _require_count(result: Contrasts, count: int) -> None:
    if count != len(result.contrast):
        raise InputError(
            f"The result is of {len(result.contrast):,} particles, and {count:,} were given. "
            "Pass the particles that it was estimated from."
        )
