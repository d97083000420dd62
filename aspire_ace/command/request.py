"""What the user asked of ``estimate`` or ``denoise``."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from pathlib import Path


@dataclass(frozen=True, kw_only=True)
class Request:
    """From ``output`` on, each field is the command-line option of its name."""

    denoise: bool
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

    def options(self) -> dict[str, object]:
        """Each option as a value that JSON can hold."""
        options: dict[str, object] = {
            name: str(value) if isinstance(value, Path) or value == math.inf else value
            for name, value in vars(self).items()
            if name not in ("denoise", "external_job", "more_particles")
        }
        if self.more_particles:
            options["more_particles"] = list(map(str, self.more_particles))
        return options

    def words(self) -> list[str]:
        """The command that repeats this run."""
        words = ["aspire-ace", "denoise" if self.denoise else "estimate"]
        words += map(as_word, (self.particles, *self.more_particles))
        words += ["--o" if self.external_job else "-o", as_word(self.output)]
        for option in fields(self)[5:]:
            value = getattr(self, option.name)
            if value != option.default:
                words.append(f"--{option.name.replace('_', '-')}")
                words += [] if value is True else [as_word(value)]
        return words


def as_word(value: object) -> str:
    """A value as a word of a command line."""
    looks_like_an_option = isinstance(value, Path) and str(value).startswith("-")
    return f"./{value}" if looks_like_an_option else str(value)
