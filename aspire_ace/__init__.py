"""Ab-initio contrast estimation and denoising of cryo-EM particles, as an ASPIRE plugin."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from aspire.source import ImageSource as ImageSource
    from aspire.volume import Volume as Volume

    from aspire_ace.bridge.basis import DiskBasis2D
    from aspire_ace.bridge.opening import open_particles
    from aspire_ace.denoiser import TwoStageCWF
    from aspire_ace.errors import InputError
    from aspire_ace.estimate import estimate_contrast
    from aspire_ace.mapping import FirstMap, first_map
    from aspire_ace.model import ContrastModel
    from aspire_ace.refiner import ContrastRefiner
    from aspire_ace.result import ContrastEstimate

__version__ = "0.4.0"

__all__ = [
    "ContrastEstimate",
    "ContrastModel",
    "ContrastRefiner",
    "DiskBasis2D",
    "FirstMap",
    "InputError",
    "TwoStageCWF",
    "estimate_contrast",
    "first_map",
    "open_particles",
]

# Importing ASPIRE takes seconds and has side effects, so each name loads on first use.
_HOMES = {
    "ContrastEstimate": "result",
    "ContrastModel": "model",
    "ContrastRefiner": "refiner",
    "DiskBasis2D": "bridge.basis",
    "FirstMap": "mapping",
    # For annotations, which typing.get_type_hints can then resolve.
    "ImageSource": "bridge.forward",
    "Volume": "bridge.posed",
    "InputError": "errors",
    "TwoStageCWF": "denoiser",
    "estimate_contrast": "estimate",
    "first_map": "mapping",
    "open_particles": "bridge.opening",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
