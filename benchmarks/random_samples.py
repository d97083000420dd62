"""Junk, lost particles and first maps of samples in which everything is drawn at random.

    python benchmarks/random_samples.py [FIRST_SEED [COUNT]]

The method was developed on the seeds under 100. A map is right if it scores 0.85 or more against
the main molecule.
"""

import sys

import numpy as np
from common import row, run
from measures import flagged

from aspire_ace import study
from aspire_ace.core.map.symmetry import operators
from aspire_ace.engine.mapping import make_map
from aspire_ace.study.agreement import agreement
from aspire_ace.study.random_sample import JUNK

KINDS = {
    "junk": [kind for kind in JUNK if kind != "aggregate"],
    "aggregates": ["aggregate"],
    "good": ["ok"],
    "rare views": ["rare view"],
    "second molecule": ["second molecule"],
}


def measured(seed):
    sample = study.simulate_random(seed)
    fitted = run(sample.dataset)
    found = make_map(fitted)
    masks = {name: np.isin(sample.kinds, kinds) for name, kinds in KINDS.items()}
    # A share of a handful of picks says nothing.
    shares = {k: flagged(fitted.estimate, m) if m.sum() >= 10 else np.nan for k, m in masks.items()}
    order, claimed = int(sample.symmetry[1:]), found.symmetry_found
    return shares | {
        "score": agreement(found.density, study.project(sample.volume, 100).images),
        "trusted": found.trusted,
        "symmetry": claimed,
        "false symmetry": claimed[0] != "C" or order % len(operators(claimed)) > 0,
        "sample": sample.description,
    }


def main(first=100, count=20):
    results = []
    for seed in range(first, first + count):
        results.append(measured(seed))
        if seed == first:
            row("seed", *results[0])
        row(seed, *results[-1].values())
    columns = {name: np.array([each[name] for each in results]) for name in results[0]}
    row("flagged", "mean", "least", "most")
    for name in KINDS:
        row(name, *(f(columns[name]) for f in (np.nanmean, np.nanmin, np.nanmax)))
    right, trusted = columns["score"] >= 0.85, columns["trusted"]
    row("right", "trusted", "wrong and trusted", "false symmetry")
    row(*(each.sum() for each in (right, trusted, trusted & ~right, columns["false symmetry"])))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
