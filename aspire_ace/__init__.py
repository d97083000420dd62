"""Ab-initio contrast estimation and denoising of cryo-EM particles, as an ASPIRE plugin."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from aspire.source import ImageSource as ImageSource
    from aspire.volume import Volume as Volume

    from aspire_ace.bridge.basis import DiskBasis2D as DiskBasis2D
    from aspire_ace.bridge.opening import open_particles as open_particles
    from aspire_ace.denoiser import TwoStageCWF as TwoStageCWF
    from aspire_ace.errors import InputError as InputError
    from aspire_ace.estimate import estimate_contrast as estimate_contrast
    from aspire_ace.mapping import FirstMap as FirstMap
    from aspire_ace.mapping import first_map as first_map
    from aspire_ace.model import ContrastModel as ContrastModel
    from aspire_ace.refiner import ContrastRefiner as ContrastRefiner
    from aspire_ace.result import ContrastEstimate as ContrastEstimate

__version__ = "0.4.0"

# Importing ASPIRE takes seconds and has side effects, so each name loads on first use.
_HOMES = {
    "ContrastEstimate": "result",
    "ContrastModel": "model",
    "ContrastRefiner": "refiner",
    "DiskBasis2D": "bridge.basis",
    "FirstMap": "mapping",
    "InputError": "errors",
    "TwoStageCWF": "denoiser",
    "estimate_contrast": "estimate",
    "first_map": "mapping",
    "open_particles": "bridge.opening",
}
__all__ = list(_HOMES)
# For annotations, which typing.get_type_hints can then resolve.
_HOMES |= {"ImageSource": "bridge.forward", "Volume": "bridge.posed"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
