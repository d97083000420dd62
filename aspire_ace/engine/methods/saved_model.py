"""Judging picks with a model that was fitted on others."""

from __future__ import annotations

from aspire_ace.core.contrasts import Contrasts
from aspire_ace.core.model import Model
from aspire_ace.core.posterior.assessment import assess
from aspire_ace.engine.methods.default import findings_of, measure
from aspire_ace.engine.methods.findings import Findings
from aspire_ace.engine.preparation import PreparedDataset

_FIT_AGAIN = "Fit the model again, on picks that include these."


def apply_model(model: Model, prepared: PreparedDataset) -> Findings:
    """Judge picks that are on the model's grid and grey scale. Nothing is learnt."""
    picks, alignments = measure(prepared, model.views)
    return findings_of(model, prepared, picks, alignments, assess(model.prior, picks))


def is_outdated(estimate: Contrasts) -> bool:
    """Whether the picks hold something that the model does not know, so that a new fit is due."""
    return any(warning.endswith(_FIT_AGAIN) for warning in estimate.warnings)
