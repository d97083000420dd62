"""Random samples whose halves agree on a wrong map."""

import pytest

from aspire_ace import study
from aspire_ace.engine.mapping import make_map
from aspire_ace.engine.options import Options
from aspire_ace.engine.run import fit
from aspire_ace.study.agreement import agreement

SEEDS = {"two molecules": 4, "a dimer": 100, "a rod that is seen from its end": 548}


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS.values(), ids=SEEDS)
def test_a_map_is_right_or_not_trusted(seed):
    sample = study.simulate_random(seed)
    found = make_map(fit(sample.dataset, Options()))
    score = agreement(found.density, study.project(sample.volume, 100).images)
    assert score >= 0.85 or not found.trusted
