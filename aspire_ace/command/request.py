"""What the user asked of ``estimate`` or ``denoise``."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from aspire_ace.engine.options import Options
from aspire_ace.report.choice import as_word

#: The options that say how a model is learnt.
FIT_OPTIONS = ("resolution", "high_pass", "diameter", "class_count")


@dataclass(frozen=True, kw_only=True)
class Request:
    """From ``output`` on, each field is the command-line option of its name."""

    denoise: bool = False
    external_job: bool = False
    particles: Path
    more_particles: tuple[Path, ...] = ()
    output: Path
    datadir: Path | None = None
    passthrough: Path | None = None
    pixel_size: float | None = None
    phase_flipped: bool = False
    method: str = "posterior"
    restoration: str = "two-stage"
    centre: bool = False
    resolution: float | None = None
    high_pass: float | None = None
    diameter: float | None = None
    class_count: int | None = None
    min_contrast: float | None = None
    max_contrast: float | None = None
    write_scale: bool = False
    selectable: bool = False
    workers: int | None = None
    scheduler: str | None = None
    overwrite: bool = False
    quiet: bool = False
    model: Path | None = None

    @property
    def command(self) -> str:
        return "denoise" if self.denoise else "estimate"

    def fit_options(self, **more: Any) -> Options:
        """The settings of the fit, with ``more`` added or changed."""
        given = {name: getattr(self, name) for name in ("method", *FIT_OPTIONS, "workers")}
        given["progress"] = not self.quiet
        return Options(**given | more)

    def options(self) -> dict[str, object]:
        """Each option as a value that JSON can hold."""
        apart = ("denoise", "external_job", "more_particles")
        options = {name: _plain(value) for name, value in vars(self).items() if name not in apart}
        if self.more_particles:
            options["more_particles"] = list(map(str, self.more_particles))
        return options

    def words(self) -> list[str]:
        """The command that repeats this run."""
        words = ["aspire-ace", self.command, *map(as_word, (self.particles, *self.more_particles))]
        words += ["--o" if self.external_job else "-o", as_word(self.output)]
        for name, value in list(vars(self).items())[5:]:
            if value != getattr(type(self), name):
                words.append(f"--{name.replace('_', '-')}")
                if value is not True:
                    words.append(as_word(value) if isinstance(value, Path) else str(_plain(value)))
        return words


def _plain(value: object) -> object:
    if isinstance(value, list | tuple):
        return ",".join(map(str, value)) or None
    return str(value) if isinstance(value, Path) or value == math.inf else value
