"""The look at a finished estimate for phase flips that nobody declared."""

from dataclasses import replace

import numpy as np

from aspire_ace.core.alignment.search import COARSE
from aspire_ace.core.alignment.shifts import ShiftPrior
from aspire_ace.core.alignment.subspace import Subspace
from aspire_ace.core.alignment.weighted import FOLDS
from aspire_ace.core.basis.fourier import FourierBand
from aspire_ace.core.classes.learning import learn_classes
from aspire_ace.core.dataset import Transfer
from aspire_ace.core.noise.model import NoiseModel
from aspire_ace.core.phase_flips import Flips, SignedPicks, flips_against, flips_among
from aspire_ace.core.views.matcher import matcher_of
from aspire_ace.core.views.views import Views, view_band
from aspire_ace.engine.execution.batches import Batch, LoadedBatch, leading
from aspire_ace.engine.execution.executor import Threads
from aspire_ace.engine.methods.default import weighted
from aspire_ace.engine.methods.findings import Findings
from aspire_ace.engine.preparation import MIN_IMAGES, PreparedDataset

FLIP_WARNINGS = {
    Flips.NOT_SEEN: [],
    Flips.FOUND: [
        "The images were phase-flipped, as their detail past the CTF's first zero shows, though "
        "nothing declared it. They were modelled so. Tell the next program too, or it will invert "
        "that detail."
    ],
    Flips.UNDECIDABLE: [
        "The picks have about one defocus, so they cannot show whether they were phase-flipped, "
        "and were taken as not flipped. If they were, their fine detail is now inverted: run again "
        "with --phase-flipped (phase_flipped=True in Python)."
    ],
}

# So many picks are looked at: with their own classes, with a saved model's, and with none.
_OWN_PICKS, _NEW_PICKS, _PAPER_PICKS = 3_500, 200, 2_400
_PAPER_CLASSES = 16


def find_flips(prepared: PreparedDataset, found: Findings, is_applied: bool) -> Flips:
    """What a sample of the ``ok`` picks shows.

    :param is_applied: Whether the model of the findings was fitted on other picks.
    """
    dataset, extent = prepared.dataset, prepared.extent
    # The box's edge cuts into a particle that fills it, and no CTF changes the sign of that cut.
    if dataset.flips_are_known or extent.fills_box or not extent.has_signal:
        return Flips.NOT_SEEN
    views = found.model.views if found.model else None
    wanted = _NEW_PICKS if is_applied else _OWN_PICKS if views else _PAPER_PICKS
    count = leading(prepared.batches, wanted)
    rows = np.concatenate(prepared.batches[:count])
    ok, radius = found.picks.reasons[rows] == "", extent.radius
    band = views.band if views else view_band(prepared.noise.band, radius)
    some = dataset.transfer.take(rows[:: 1 + len(rows) // 200])
    if ok.sum() < MIN_IMAGES or not _reversed(some, band).any():
        return Flips.NOT_SEEN
    shifts = found.alignments.shifts[rows] if found.alignments else np.zeros((len(rows), 2))
    sample, arguments = list(prepared.items(count)), (ok, shifts, views, radius, is_applied)
    return prepared.executor.call(_judge, sample, prepared.noise, band, *arguments)


def _judge(
    sample: list[Batch | LoadedBatch],
    threads: Threads,
    noise: NoiseModel,
    band: FourierBand,
    ok: np.ndarray,
    shifts: np.ndarray,
    views: Views | None,
    radius: float,
    is_applied: bool,
) -> Flips:
    picks = SignedPicks.join(threads.map(_signed, sample, noise, band))
    rows = np.flatnonzero(ok)[np.argsort(picks.images.hashes[ok])]
    picks, shifts = picks[rows], shifts[rows]
    with threads.mapper() as mapper:
        if views:
            templates = matcher_of(views).particles[0]
        elif len(np.unique(picks.images.folds)) == FOLDS:
            # The paper's methods have no classes, so a few rough ones are learnt for this alone.
            disk, rng = Subspace.of_disk(band, radius, COARSE, 0.5), np.random.default_rng(0)
            prior = ShiftPrior.wide(radius * band.box)
            state = learn_classes(picks.images, disk, prior, _PAPER_CLASSES, rng, mapper, rounds=2)
            templates, shifts = state.templates, state.sample.shifts
        else:
            return Flips.NOT_SEEN
        picks = replace(picks, images=picks.images.moved(shifts, band))
        if is_applied:
            return flips_against(templates, picks)
        return flips_among(templates, picks, band, radius, mapper)


def _signed(batch: Batch | LoadedBatch, noise: NoiseModel, band: FourierBand) -> SignedPicks:
    loaded = batch.load()
    return SignedPicks(weighted(loaded, noise, band)[1], _reversed(loaded.transfer, band))


def _reversed(transfer: Transfer, band: FourierBand) -> np.ndarray:
    # Without amplitude contrast the origin has no sign, so the point after it is the reference.
    values = transfer.evaluate(*band.frequencies)
    return (values * values[:, 1:2] < 0) & (band.radius > 0)
