"""A collection's micrographs in order of arrival, and whether the last ones are worse."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from aspire_ace.core.contrasts import Contrasts
from aspire_ace.io.opening.particles import Particles
from aspire_ace.report.micrographs import by_micrograph

# A decline needs so many micrographs on either side, and is looked for among the last so many.
_LEAST, _LOOKED_AT = 3, 400
# It must be this share of the earlier level, this many standard errors, and this unlikely.
_LEAST_DROP, _CLEAR, _CHANCE = 0.1, 5.0, 2e-4


class Arrivals:
    """Each pick's defocus, and its micrograph or, where the files name none, its stack.

    :ivar places: Of the micrographs in order of arrival, by name.
    :ivar micrographs: ``(n,)``, the place of each pick's.
    """

    def __init__(self, particles: Particles) -> None:
        self.places: dict[str, int] = {}
        self.micrographs, self.defocus = np.empty(0, np.int32), np.empty(0)
        self.add(particles)

    def add(self, particles: Particles) -> None:
        names, new = particles.micrograph_names, particles.dataset
        codes = new.stacks if names is None else new.micrographs
        assert codes is not None
        words = list(map(str, particles.stack_files if names is None else names))
        for code in codes[np.sort(np.unique(codes, return_index=True)[1])]:
            self.places.setdefault(words[code], len(self.places))
        places = np.array([self.places[word] for word in words], np.int32)
        self.micrographs = np.append(self.micrographs, places[codes])
        self.defocus = np.append(self.defocus, particles.ctf.defocus)

    def trend(self, estimate: Contrasts, times: np.ndarray) -> Trend:
        """:param times: ``(n,)``, when each pick arrived."""
        table = by_micrograph(estimate, self.micrographs, self.defocus, list(self.places))
        return Trend(table, np.bincount(self.micrographs, times) / table["particles"])


@dataclass(frozen=True)
class Trend:
    """:param table: As ``micrographs.csv``, in order of arrival.
    :param times: ``(micrographs,)``, in seconds since 1970.
    """

    table: dict[str, np.ndarray]
    times: np.ndarray

    @property
    def shares(self) -> np.ndarray:
        """Of good picks in each micrograph."""
        return self.table["ok"] / self.table["particles"]

    def by_name(self) -> dict[str, np.ndarray]:
        order = np.argsort(self.table["micrograph"])
        return {name: column[order] for name, column in self.table.items()}

    def declines(self) -> list[str]:
        """A warning for each way in which the last micrographs are clearly worse."""
        warnings = []
        if found := decline(self.shares):
            warnings.append(
                "In the last {} micrographs {:.0%} of the picks are good, against {:.0%} before. "
                "Check the ice and the picker, or move to another square.".format(*found)
            )
        if found := decline(self.table["mean_contrast"]):
            warnings.append(
                "The last {} micrographs have a contrast of {:.2f}, against {:.2f} before. The ice "
                "may be thicker there.".format(*found)
            )
        return warnings


def decline(values: np.ndarray) -> tuple[int, float, float] | None:
    """How many of the last values are clearly lower, their median, and that of those before."""
    places = np.flatnonzero(np.isfinite(values))[-_LOOKED_AT:]
    known, count = values[places], len(places)
    if count < 2 * _LEAST:
        return None
    # The step that explains most of the variance, among those that go down.
    before = np.arange(_LEAST, count - _LEAST + 1)
    excess = np.cumsum(known - known.mean())[before - 1]
    step = before[np.argmax(excess / np.sqrt(before * (count - before)))]
    parts = known[:step], known[step:]
    high, low = (float(np.median(part)) for part in parts)
    scatter = np.sqrt(sum(len(part) * part.var() for part in parts) / (count - 2))
    error = scatter * np.sqrt(1 / step + 1 / (count - step))
    has_recovered = np.median(known[-_LEAST:]) > (high + low) / 2
    # The scatter of a few micrographs may be small by chance.
    clear = error * max(_CLEAR, stdtrit(count - 2, 1 - _CHANCE))
    drop = min(high - low, parts[0].mean() - parts[1].mean())
    if drop < max(_LEAST_DROP * high, clear, 1e-9) or has_recovered:
        return None
    return int(len(values) - places[step]), low, high
