"""Running the paper's experiments into a folder, from which a later run resumes."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np
from tqdm import tqdm

from aspire_ace.study.baselines import CovarianceModel, true_model
from aspire_ace.study.conditions import PAPER_SPREAD
from aspire_ace.study.experiments import (
    PARTS,
    Case,
    Measurements,
    measure_package,
    measure_paper,
)
from aspire_ace.study.views import project

_VIEWS_FOR_TRUTH = 10_000


class CaseStore:
    """One file for each part of each case, in a folder for each map."""

    def __init__(self, folder: Path, volume: np.ndarray) -> None:
        self._folder = folder / f"cases-{hashlib.sha256(volume.tobytes()).hexdigest()[:8]}"
        self._folder.mkdir(parents=True, exist_ok=True)

    def path(self, case: Case, part: str) -> Path:
        return self._folder / f"{case.name}.{part}.npz"

    def save(self, case: Case, part: str, measurements: Measurements) -> None:
        """The file appears whole or not at all."""
        partial = self.path(case, part).with_suffix(".partial")
        with partial.open("wb") as file:
            np.savez(file, **measurements)  # type: ignore[arg-type]
        partial.replace(self.path(case, part))

    def discard(self, cases: Sequence[Case], parts: Sequence[str]) -> None:
        for case, part in product(cases, parts):
            self.path(case, part).unlink(missing_ok=True)

    def load(self, cases: Sequence[Case]) -> dict[Case, Measurements]:
        """Whatever has been measured of these cases, with their parts merged."""
        results: dict[Case, Measurements] = {}
        for case in sorted(cases):
            for path in filter(Path.exists, (self.path(case, part) for part in PARTS)):
                with np.load(path) as arrays:
                    results.setdefault(case, {}).update(arrays)
        return results


def run(volume: np.ndarray, cases: Sequence[Case], parts: Sequence[str], store: CaseStore) -> None:
    """Measure the parts that the store lacks. All cases share one set of projections."""
    missing = {case: [p for p in parts if not store.path(case, p).exists()] for case in cases}
    missing = {case: absent for case, absent in missing.items() if absent}
    if not missing:
        return
    views_for_truth = min(_VIEWS_FOR_TRUTH, max(case.views_needed for case in cases))
    views = project(volume, max(views_for_truth, *(case.views_needed for case in missing)))
    truths: dict[int, CovarianceModel] = {}
    with tqdm(missing.items(), unit="case", disable=None) as progress:
        for case, absent in progress:
            progress.set_description(case.name)
            simulated = case.simulate(views)
            for part in absent:
                if part != "paper":
                    store.save(case, part, measure_package(simulated, part))
                    continue
                if case.box not in truths:
                    truths[case.box] = true_model(
                        views[:views_for_truth], case.box, PAPER_SPREAD**2
                    )
                store.save(case, part, measure_paper(simulated, truths[case.box]))
            del simulated  # Two large simulations need not be in memory at once.
