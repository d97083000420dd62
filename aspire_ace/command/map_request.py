"""What the user asked of ``map``."""

from dataclasses import dataclass

from aspire_ace.command.request import Request
from aspire_ace.io.selection.choice import Choices


@dataclass(frozen=True, kw_only=True)
class MapRequest(Choices, Request):
    """The request of a run, with a choice of picks and the options of the map."""

    command = "map"
    symmetry: str = "C1"
    molecule: int = 1
    seed: int = 0
