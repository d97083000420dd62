"""The results of the paper's experiments as tables."""

from __future__ import annotations

import csv
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from aspire_ace.study.experiments import Case, Measurements
from aspire_ace.study.metrics import contrast_error

MEASURES = {
    "contrast": "Mean relative error of the contrast",
    "variance": "Estimate of Var(c) over the truth",
    "covariance": "Squared relative error of the covariance",
    "nrmse": "NRMSE of the restored images",
}

#: For each case without its seed, the mean over seeds of each "measure/method".
MeanScores = dict[Case, dict[str, float]]


def summarise(results: Mapping[Case, Measurements]) -> MeanScores:
    """One number for each measure of each method."""
    seeds: dict[Case, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for case, arrays in results.items():
        for key, values in arrays.items():
            measure = key.split("/")[0]
            # The true images and covariance are centred, so shifted ones cannot be held to them.
            if measure in (("contrast", "variance") if case.shifted else MEASURES):
                scores = (
                    contrast_error(values, arrays["truth"]) if measure == "contrast" else values
                )
                seeds[replace(case, seed=0)][key].append(float(scores.mean()))
    return {
        case: {key: float(np.mean(values)) for key, values in scores.items()}
        for case, scores in seeds.items()
    }


def write_tables(summary: MeanScores, folder: Path) -> None:
    """Write ``results.csv``, with a row for each number, and ``tables.md``."""
    cases = sorted(
        summary, key=lambda case: (case.box, case.noise, case.shifted, case.n, -case.snr)
    )
    with (folder / "results.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["box", "noise", "n", "snr", "shifted", "measure", "method", "value"])
        for case in cases:
            for key, value in summary[case].items():
                setting = [case.box, case.noise, case.n, case.snr, case.shifted]
                writer.writerow([*setting, *key.split("/"), f"{value:.5g}"])

    lines = []
    for measure, title in MEASURES.items():
        keys = dict.fromkeys(k for case in cases for k in summary[case] if k.startswith(measure))
        rows = [["box", "noise", "n", "SNR", *(key.split("/")[1] for key in keys)]]
        rows.append(["---"] * len(rows[0]))
        digits = 4 if measure == "covariance" else 3
        for case in cases:
            scores = summary[case]
            if scores.keys().isdisjoint(keys):
                continue
            noise = f"{case.noise}, shifted" if case.shifted else case.noise
            cells = [f"{scores[key]:.{digits}f}" if key in scores else "" for key in keys]
            rows.append([str(case.box), noise, f"{case.n:,}", f"{case.snr:g}", *cells])
        lines += [f"## {title}", "", *(f"| {' | '.join(row)} |" for row in rows), ""]
    (folder / "tables.md").write_text("\n".join(lines), encoding="utf-8")
