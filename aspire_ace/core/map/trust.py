"""The reasons to doubt a first map. Where there is none, it is trusted."""

from dataclasses import dataclass

from aspire_ace.core.map.coverage import TOO_FEW_VIEWS
from aspire_ace.core.map.start import REPRODUCED

# A picker that keeps one place in N can give noise a log evidence of log N. Picks that are not well
# clear of that cannot be told from junk or from a smaller molecule either.
_PICKED_NOISE = 15.0

# A right map explains at least this share of the classes.
_EXPLAINED = 0.6

# A map that has a symmetry less well than this, on a scale up to 1, contradicts it.
_CONTRADICTED = 0.3


@dataclass(frozen=True)
class MapEvidence:
    """What was measured of a map.

    :param log_evidence: The median log odds of a pick under the map against noise.
    :param reproduced: As in ``Start``.
    :param explained: The share of the class averages that its views account for.
    :param symmetry_score: How well it had ``symmetry`` before that was imposed, up to 1.
    """

    fills_box: bool
    log_evidence: float
    reproduced: float
    explained: float
    coverage: float
    symmetry: str
    symmetry_score: float

    def doubts(self) -> tuple[str, ...]:
        """Each with what to try."""
        doubts = []
        if self.fills_box:
            doubts.append("The particle fills its box. Extract it in a box half as wide again.")
        if self.log_evidence < _PICKED_NOISE:
            doubts.append(
                "Single picks match the map little better than noise can, if a picker chose it. "
                "The particles are too faint, or absent. Try thinner ice or more defocus."
            )
        if self.reproduced < REPRODUCED:
            doubts.append(
                "Two halves of the picks, each started at random, did not find the same detail. "
                "Give more picks, or drop blurred classes."
            )
        if self.explained < _EXPLAINED:
            doubts.append(
                f"The map explains only {self.explained:.0%} of the class averages. Drop the "
                "classes that differ from their projections in the report, and try again."
            )
        if self.coverage < TOO_FEW_VIEWS:
            doubts.append("Too few views were seen to fix the shape. Tilt the stage.")
        if self.symmetry_score < _CONTRADICTED:
            doubts.append(
                f"The map did not show the symmetry {self.symmetry} until it was imposed. Leave "
                "the symmetry out, and compare."
            )
        return tuple(doubts)
