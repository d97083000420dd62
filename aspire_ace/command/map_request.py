"""What the user asked of ``map``."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field, fields

from aspire_ace.command.request import Request
from aspire_ace.io.selection.choice import Choices

#: The options that say how a model is learnt.
FIT_OPTIONS = ("resolution", "high_pass", "diameter", "class_count")


@dataclass(frozen=True, kw_only=True)
class MapRequest(Request):
    """The request of a run, with the map's options. ``choices`` repeats its limits on contrast."""

    denoise: bool = False
    symmetry: str = "C1"
    molecule: int = 1
    seed: int = 0
    choices: Choices = field(default_factory=Choices)

    def options(self) -> dict[str, object]:
        return self._of_the_run().options() | self._of_the_map()

    def words(self) -> list[str]:
        program, _, *words = self._of_the_run().words()
        for name, value in self._of_the_map().items():
            if value != getattr(MapRequest, name, None):
                words += [f"--{name.replace('_', '-')}", str(value)]
        return [program, "map", *words]

    def _of_the_run(self) -> Request:
        return Request(**{each.name: getattr(self, each.name) for each in fields(Request)})

    def _of_the_map(self) -> dict[str, object]:
        options = {"symmetry": self.symmetry, "molecule": self.molecule, "seed": self.seed}
        for name, value in vars(self.choices).items():
            if isinstance(value, Collection):
                value = ",".join(map(str, value)) or None
            if not hasattr(self, name):
                options[name] = value
        return options
