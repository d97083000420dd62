"""The loop of ``live``: look, judge, write, and wait."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from aspire_ace import __version__
from aspire_ace.command import messages
from aspire_ace.command.live.collection import FIRST_FIT, Collection
from aspire_ace.command.live.history import History
from aspire_ace.command.live.publishing import VERDICTS, Publisher, live_names
from aspire_ace.command.live.request import LiveRequest
from aspire_ace.command.live.verdicts import VERDICT
from aspire_ace.command.memory import reserve_blas_buffers
from aspire_ace.core.map.symmetry import point_group
from aspire_ace.core.model import Model
from aspire_ace.errors import InputError
from aspire_ace.io.folder import MODEL, SUMMARY, VOLUMES, listed_results, result_folder
from aspire_ace.io.live_folder import LiveFolder, live_folder
from aspire_ace.io.model_file.reading import read_model
from aspire_ace.report.summary import counted, percent, summary_lines

logger = logging.getLogger(__name__)

POLL_SECONDS = 1.0


class Follower:
    """One collection and its folder of results."""

    def __init__(self, collection: Collection, publisher: Publisher) -> None:
        self._request, self.collection, self.publisher = collection.request, collection, publisher
        self._status, self._is_written = "", False

    def run(self) -> None:
        """Take what is there, and unless asked to do that once, go on until stopped."""
        last_error = ""
        while True:
            try:
                self.step()
                last_error = ""
            except InputError as error:
                # A stack can go while it is read. A later look finds out which picks went with it.
                if self._request.once:
                    raise
                if str(error) != last_error:
                    logger.warning("The results could not be updated, and will be later. %s", error)
                last_error = str(error)
            if self._request.once:
                return
            time.sleep(POLL_SECONDS)

    def step(self) -> None:
        """Bring the results up to date."""
        collection, publisher, history = self.collection, self.publisher, self.collection.history
        before = list(history.events), history.left_out
        collection.inbox.scan()
        collection.update()
        if self._request.once and history.failed_at and collection.model is None:
            raise InputError("No model could be fitted, so there are no results.")
        self._name_faults()
        self._is_written &= before == (history.events, history.left_out)
        if status := self._why_waiting():
            if status != self._status:
                logger.info("%s", status)
            if status != self._status or not self._is_written:
                publisher.publish_waiting(status)
        elif collection.added != [] or self._status or not self._is_written or publisher.is_behind:
            earlier = dict(publisher.summary.get("counts", {}))
            publisher.publish()
            if (counts := publisher.summary["counts"]) != earlier:
                good, picks = counts["ok"], counts["particles"]
                logger.info("%s", f"{good:,} of {picks:,} picks are good ({percent(good, picks)})")
        self._status, self._is_written = status, True

    def lines(self) -> list[str]:
        """What to print at the end."""
        estimate, summary = self.publisher.estimate, self.publisher.summary
        if estimate is None:
            return [self._status]
        lines = summary_lines(estimate)
        lines += [f"Warning: {each}" for each in summary["warnings"][len(estimate.warnings) :]]
        if left_out := len(self.collection.history.left_out):
            lines.append(f"Left out for now: {counted(left_out, 'file')}, listed in the report.")
        table = next(iter(self.collection.inbox.listings.values())).table
        kept = summary["counts"]["kept"]
        return lines + messages.next_steps(self._request, table, estimate, kept)

    def files(self) -> list[Path]:
        """The results that the folder holds."""
        return [self._request.output / name for name in listed_results(self._request.output)]

    def _why_waiting(self) -> str:
        collection = self.collection
        if collection.inbox.listings and len(collection.verdicts):
            return ""
        if collection.model is None:
            return (
                f"Waiting for {counted(collection.lacking(), 'more pick')} to fit a model. "
                f"{self._request.particles} has {collection.waiting:,}."
            )
        kept = ", so the last results stay as they are" if self.files() else ""
        return f"{self._request.particles} lists no pick that can be judged now{kept}."

    def _name_faults(self) -> None:
        history, left_out = self.collection.history, {}
        for path, fault in self.collection.inbox.faults.items():
            if fault.is_settled or path.name in history.left_out:
                left_out[path.name] = " ".join(fault.text.splitlines())
        left_out |= {path.name: text for path, text in self.collection.refused.items()}
        for name in sorted(left_out.keys() - history.left_out.keys()):
            logger.warning("Left out until it can be read: %s", left_out[name])
        history.left_out = left_out


@contextmanager
def following(request: LiveRequest) -> Iterator[Follower]:
    """Open the folder, and resume the run that it holds."""
    reserve_blas_buffers()
    source, output = request.particles, request.output
    request = replace(request, symmetry=point_group(request.symmetry))
    if request.once and not source.exists():
        raise InputError(f"{source} does not exist. Give a folder of particle files, or one file.")
    if output.resolve() == source.resolve():
        raise InputError(f"The results would be read as input from {source}. Choose another -o.")
    names = [*live_names(".star"), *live_names(".cs"), *VOLUMES]
    with live_folder(output) as folder:
        history, model, verdicts = _resumed(request, folder)
        is_ours = all(map(folder.is_ours, [*names, *listed_results(output)]))
        # A run that resumes has its own model, and no longer reads the one that it was given.
        inputs = [source, *([request.model] if request.model and model is None else [])]
        inputs, overwrite = list(filter(Path.exists, inputs)), request.overwrite or is_ours
        with result_folder(output, names, inputs=inputs, overwrite=overwrite) as work:
            history.version = __version__
            if model is None and request.model:
                model = read_model(request.model)
                history.fit, history.fit_due = history.fit + 1, max(model.fitted_on, FIRST_FIT)
            collection = Collection(request, history, model, verdicts)
            logger.info("Following %s. The report is %s", source, output / "report.html")
            yield Follower(collection, Publisher(collection, folder, work))


def _resumed(request: LiveRequest, folder: LiveFolder) -> tuple[History, Model | None, np.ndarray]:
    history, settings = History.read(folder.current), request.settings()
    verdicts, has_results = np.empty(0, VERDICT), (folder.current / SUMMARY).exists()
    if history and history.settings == settings:
        if not has_results:
            return History(settings, left_out=history.left_out, fit_due=FIRST_FIT), None, verdicts
        # Another release may judge otherwise, and so judges the picks again.
        if history.version == __version__:
            verdicts = np.load(folder.current / VERDICTS)
        return history, read_model(folder.current / MODEL), verdicts
    if has_results and not request.overwrite:
        earlier = history.settings if history else settings
        other = [name for name in settings if earlier.get(name) != settings[name]]
        raise InputError(
            f"{folder.path} holds a collection with another {' and '.join(other) or 'layout'}. "
            "Repeat its command, choose another folder with -o, or start again with --overwrite."
        )
    # The numbers of the fits go on, so that none can be taken for an earlier one.
    fit = history.fit if history and has_results else 0
    return History(settings, fit=fit, fit_due=FIRST_FIT), None, verdicts
