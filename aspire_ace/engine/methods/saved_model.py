"""Judging picks with a model that was fitted on others, and saying where it falls short."""

from dataclasses import replace

import numpy as np

from aspire_ace.core.contrasts import Contrasts
from aspire_ace.core.model import Model
from aspire_ace.core.noise.model import NoiseModel
from aspire_ace.core.posterior import novelty
from aspire_ace.core.posterior.assessment import assess
from aspire_ace.core.posterior.picks import Picks
from aspire_ace.core.views.views import Views
from aspire_ace.engine.execution.batches import Batch
from aspire_ace.engine.methods.default import findings_of, measure, weighted
from aspire_ace.engine.methods.findings import Findings
from aspire_ace.engine.preparation import PreparedDataset

#: With fewer picks than this, a kind of junk has too few members to get a class of its own.
FEW_FOR_JUNK = 900

# The molecule is told from at least, and at most, so many picks.
_FEWEST, _SAMPLE = 8, 128

_FIT_AGAIN = "Fit the model again, on picks that include these."


def apply_model(model: Model, prepared: PreparedDataset) -> Findings:
    """Judge picks that are on the model's grid and grey scale. What it does not know is kept."""
    picks, alignments = measure(prepared, model.views)
    assessed = assess(model.prior, picks)
    unknown = novelty.unknown_picks(model.prior, picks, assessed, model.fitted_on)
    warnings = advise_on_size(model)
    if _is_another_molecule(model, prepared, picks, alignments.shifts):
        unknown |= novelty.holds_something(picks)
        warnings.append(
            "The picks seem to show another molecule than the model's, so their contrasts and "
            f"flags mean little. Check the model file and the pixel size. {_FIT_AGAIN}"
        )
    elif count := np.sum(unknown & (assessed.reasons != "")):
        warnings.append(
            "The model lacks something that these picks show, such as a new view, a second species "
            f"or a new kind of junk. So {count:,} of them were kept that it would have flagged, "
            f"and their contrasts are unreliable. {_FIT_AGAIN}"
        )
    found = findings_of(model, picks, alignments, novelty.kept(assessed, unknown))
    return replace(found, warnings=warnings)


def is_outdated(estimate: Contrasts) -> bool:
    """Whether the picks hold something that the model does not know, so that a new fit is due."""
    return any(warning.endswith(_FIT_AGAIN) for warning in estimate.warnings)


def advise_on_size(model: Model | None) -> list[str]:
    """A warning for the fit and for each use of a model that has seen few picks."""
    if model is None or model.fitted_on >= FEW_FOR_JUNK:
        return []
    return [
        f"The model was fitted on only {model.fitted_on:,} picks, too few to know their junk, so "
        "junk may remain among the good picks. Fit it on a few thousand."
    ]


def _is_another_molecule(
    model: Model, prepared: PreparedDataset, picks: Picks, shifts: np.ndarray
) -> bool:
    rows = np.flatnonzero(novelty.holds_something(picks))
    if len(rows) < _FEWEST:
        return False
    if novelty.leave_too_much(model.prior, picks[rows]):
        return True
    rows = rows[:: -(-len(rows) // _SAMPLE)]
    batch = Batch(prepared.dataset.take(rows), prepared.batch_reader)
    (differs,) = prepared.executor.map(_differs, [batch], prepared.noise, model.views, shifts[rows])
    return differs


def _differs(batch: Batch, noise: NoiseModel, views: Views, shifts: np.ndarray) -> bool:
    _, images = weighted(batch.load(), noise, views.band)
    return novelty.have_another_profile(views, images.moved(shifts, views.band))
