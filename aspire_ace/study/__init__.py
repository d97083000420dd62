"""Simulations with a known truth, and the paper's metrics and baselines to judge estimates by."""

from aspire_ace.study.conditions import Microscope, Specimen
from aspire_ace.study.export import write_project
from aspire_ace.study.hard import simulate_hard
from aspire_ace.study.maps import load_map, phantom
from aspire_ace.study.presets import simulate_realistic
from aspire_ace.study.random_sample import RandomSample, simulate_random
from aspire_ace.study.simulation import Simulated, simulate
from aspire_ace.study.views import Views, project

__all__ = [
    "Microscope",
    "RandomSample",
    "Simulated",
    "Specimen",
    "Views",
    "load_map",
    "phantom",
    "project",
    "simulate",
    "simulate_hard",
    "simulate_random",
    "simulate_realistic",
    "write_project",
]
