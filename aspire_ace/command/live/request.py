"""What the user asked of ``live``."""

import os
from dataclasses import dataclass

from aspire_ace.command.request import FIT_OPTIONS, Request

# A run that is resumed must agree in these, or its earlier verdicts would not hold.
_SETTLED = ("pixel_size", "phase_flipped", *FIT_OPTIONS)


@dataclass(frozen=True, kw_only=True)
class LiveRequest(Request):
    """``particles`` is a folder of particle files, or one file."""

    command = "live"
    symmetry: str = "C1"
    once: bool = False

    def settings(self) -> dict[str, object]:
        """By the names that the user knows. They hold when the whole project is moved."""
        options = self.options()
        paths = {"input": self.particles, "--model": self.model}
        return {
            name: path and os.path.relpath(path.resolve(), self.output.resolve())
            for name, path in paths.items()
        } | {f"--{name.replace('_', '-')}": options[name] for name in _SETTLED}
