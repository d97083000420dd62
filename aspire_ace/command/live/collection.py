"""Keeping a verdict for each pick that is listed, and deciding when to fit again."""

import logging
import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from aspire_ace.command.live.history import History
from aspire_ace.command.live.inbox import Inbox
from aspire_ace.command.live.listing import PICK, Listing
from aspire_ace.command.live.request import LiveRequest
from aspire_ace.command.live.verdicts import is_ok, verdicts_of
from aspire_ace.command.summary_json import map_figures
from aspire_ace.core.first_map import MapData
from aspire_ace.core.model import Model
from aspire_ace.engine.mapping import make_map
from aspire_ace.engine.merging.model_matching import match_grid
from aspire_ace.engine.methods.saved_model import is_outdated
from aspire_ace.engine.options import Options
from aspire_ace.engine.run import Fit, apply, fit
from aspire_ace.errors import InputError
from aspire_ace.io.opening.joining import join_tables
from aspire_ace.io.opening.particles import Particles
from aspire_ace.io.tables.columns import look_up
from aspire_ace.io.tables.metadata import Metadata
from aspire_ace.report.map_section import headline
from aspire_ace.report.summary import counted

logger = logging.getLogger(__name__)

FIRST_FIT = 500
# Up to so many picks, the next fit comes at so many times as many. The first fits are cheap and
# gain most. The later ones together judge the picks again less than twice.
_GROWTH = ((4_000, 1.25), (32_000, 2.0), (math.inf, 4.0))
# Picks that the model does not know bring a fit forward once they are this share of all. It doubles
# each time, because some picks can never be learnt.
_PATIENCE = 0.05
_AFTER_A_FAILURE = 1.25
# A map is made from no more picks, since it would otherwise cost another pass over all of them.
_MAP_PICKS = 20_000


#: For each file, its picks that have no verdict.
_Batches = dict[Path, Listing]


class Collection:
    """The picks of an inbox, each once and in order of arrival.

    :param verdicts: ``(n,)`` of ``VERDICT``, which ``model`` gave.
    :ivar added: The tables of the last verdicts, or None if earlier ones have changed too. The
        caller empties it once it has written them.
    :ivar first_map: That of the last fit, if this process made it.
    :ivar refused: Why, for each file that could be read but not judged.
    :ivar waiting: How many picks have no verdict yet.
    """

    def __init__(
        self, request: LiveRequest, history: History, model: Model | None, verdicts: np.ndarray
    ) -> None:
        self.request, self.history, self.model, self.verdicts = request, history, model, verdicts
        self.inbox = Inbox(request, history)
        self.added: list[Metadata] | None = None
        self.first_map: MapData | None = None
        self.refused: dict[Path, str] = {}
        self.waiting = 0
        self._images: set[int] = set()

    def update(self) -> None:
        """Bring the verdicts into line with the inbox."""
        if self.inbox.has_lost and self.inbox.listings:
            self._drop_unlisted()
        batches, history, self.refused = self._unjudged(), self.history, {}
        total = len(self.verdicts) + sum(len(batch.picks) for batch in batches.values())
        needs_fit = total >= history.fit_due
        if self.model and not needs_fit:
            batches, needs_fit = self._judge(self.model, batches)
            needs_fit |= history.unknown > max(history.patience, _PATIENCE) * total
        least = max(FIRST_FIT, _AFTER_A_FAILURE * history.failed_at)
        if needs_fit and self.inbox.listings and total >= least:
            batches = {} if self._fit(batches) else batches
        if self.model and batches and total >= history.fit_due:
            batches, _ = self._judge(self.model, batches)
        self.inbox.unjudged = list(batches)
        self.waiting = sum(len(batch.picks) for batch in batches.values())

    def lacking(self) -> int:
        """How many more picks must come before a fit is tried."""
        least = math.ceil(_AFTER_A_FAILURE * self.history.failed_at)
        return max(self.history.fit_due, least) - len(self.verdicts) - self.waiting

    def opened(self, picks: np.ndarray) -> Particles:
        """These picks of the inbox as one particle file."""
        listings = self.inbox.listings.values()
        rows = look_up(np.concatenate([each.picks["row"] for each in listings]), picks["row"])
        table, warnings = join_tables([each.table for each in listings])
        return self.inbox.opener.open(table.take(rows), warnings)

    def apply(self, particles: Particles, rows: np.ndarray | None = None) -> Fit:
        assert self.model is not None
        dataset = particles.dataset if rows is None else particles.dataset.take(rows)
        return apply(self.model, dataset, Options(workers=self.request.workers))

    def _drop_unlisted(self) -> None:
        listed = np.concatenate([each.picks for each in self.inbox.listings.values()])
        stays = np.isin(self.verdicts["row"], listed["row"])
        if not stays.all():
            changed = int(np.isin(self.verdicts["image"][~stays], listed["image"]).sum())
            if changed:
                self.history.say(f"Judging {counted(changed, 'pick')} again, as they have changed.")
            if gone := int((~stays).sum()) - changed:
                text = f"Removed {counted(gone, 'pick')} whose rows or images are gone."
                self.history.say(text, logging.WARNING)
            self.verdicts, self.added = self.verdicts[stays], None
        self._images = set(self.verdicts["image"].tolist())
        self.inbox.unjudged, self.inbox.has_lost = list(self.inbox.listings), False

    def _unjudged(self) -> _Batches:
        batches = {}
        seen: set[int] = set()
        for path in filter(self.inbox.listings.__contains__, self.inbox.unjudged):
            listing, rows = self.inbox.listings[path], []
            for row, image in enumerate(listing.picks["image"].tolist()):
                if image not in self._images and image not in seen:
                    seen.add(image)
                    rows.append(row)
            if rows:
                batches[path] = listing.take(np.array(rows))
            for group in sorted(listing.optics.difference(self.history.optics)):
                if self.history.optics:
                    self.history.say(f"{path.name} brings another optics group: {group}.")
                self.history.optics.append(group)
        return batches

    def _judge(self, model: Model, batches: _Batches) -> tuple[_Batches, bool]:
        """Return the batches that are left, and whether only a new model can judge some of them."""
        left, judged, needs_fit = {}, [], False
        for path, batch in batches.items():
            particles = None
            try:
                particles = self.inbox.opener.open(batch.table)
                estimate = self.apply(particles).estimate
            except InputError as error:
                self.refused[path] = f"{path}: {error}"
                left[path] = batch
                needs_fit |= particles is not None and not _fits_grid(model, particles)
                continue
            for warning in estimate.warnings:
                self.history.warn(warning, path)
            self.history.unknown += len(batch.picks) * is_outdated(estimate)
            judged.append(verdicts_of(batch.picks, estimate))
            self._images.update(batch.picks["image"].tolist())
            if self.added is not None:
                self.added.append(batch.table)
        if judged:
            self.verdicts = np.concatenate([self.verdicts, *judged])
        return left, needs_fit

    def _fit(self, batches: _Batches) -> bool:
        """Learn from all picks and judge them again. Return False if nothing could be learnt."""
        judged, history = self.verdicts[[name for name, _ in PICK]], self.history
        picks = np.concatenate([judged, *(batch.picks for batch in batches.values())])
        particles = self.opened(picks)
        logger.info("Fitting on %s", counted(len(picks), "pick"))
        try:
            fitted = fit(particles.dataset, self.request.fit_options(progress=False))
            if fitted.model is None:
                raise InputError(" ".join(fitted.estimate.warnings))
        except InputError as error:
            history.failed_at = len(picks)
            history.say(f"The fit on {len(picks):,} picks failed. {error}", logging.WARNING)
            return False
        verdicts, model = verdicts_of(picks, fitted.estimate), fitted.model
        ratio = self._change_of_unit(particles, verdicts)
        verdicts["contrast"] /= ratio
        verdicts["std"] /= ratio
        model = replace(model, prior=replace(model.prior, unit=model.prior.unit * ratio))
        is_early = len(picks) < history.fit_due
        history.patience = 2 * max(history.patience, _PATIENCE) if is_early else _PATIENCE
        history.fit_due = math.ceil(len(picks) * next(g for n, g in _GROWTH if len(picks) < n))
        history.fit, history.unknown, history.failed_at = history.fit + 1, 0, 0
        history.warnings, history.is_fitted = list(fitted.estimate.warnings), True
        cause = ", as the last model did not know some of them" if is_early else ""
        history.say(f"Fit {history.fit} judged all {len(picks):,} picks{cause}.")
        self.model, self.verdicts, self.added, self.refused = model, verdicts, None, {}
        self._images = set(picks["image"].tolist())
        self._make_map(fitted)
        return True

    def _change_of_unit(self, particles: Particles, new: np.ndarray) -> float:
        """How much higher the picks that are good under both models read under the new one."""
        old = self.verdicts
        if self.model and not is_ok(old).any():
            with suppress(InputError):
                applied = self.apply(particles, np.arange(FIRST_FIT))
                old = verdicts_of(new[:FIRST_FIT], applied.estimate)
        both = np.flatnonzero(is_ok(old) & is_ok(new[: len(old)]))
        before, after = (float(each["contrast"][both].sum(dtype=float)) for each in (old, new))
        return after / before if before else 1.0

    def _make_map(self, fitted: Fit) -> None:
        chosen, history = is_ok(self.verdicts), self.history
        chosen[np.random.default_rng(0).permutation(np.flatnonzero(chosen))[_MAP_PICKS:]] = False
        try:
            self.first_map = make_map(fitted, chosen, symmetry=self.request.symmetry)
        except InputError as error:
            self.first_map = None
            history.say(f"This fit has no map. {error}")
            return
        figures = map_figures(self.first_map)
        history.maps.append({"fit": history.fit, "picks": len(chosen), "figures": figures})
        history.say(headline(self.first_map))


def _fits_grid(model: Model, particles: Particles) -> bool:
    try:
        match_grid(model, particles.dataset)
    except InputError:
        return False
    return True
