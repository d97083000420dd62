"""Writing a collection's results: all of them now and then, and in between only what is new."""

import json
import shutil
import time
from dataclasses import dataclass, replace
from typing import Any

import mrcfile
import numpy as np

from aspire_ace.command import summary_json
from aspire_ace.command.live.collection import Collection
from aspire_ace.command.live.verdicts import estimate_of, is_ok
from aspire_ace.command.writing import (
    MICROGRAPHS,
    result_names,
    write_page,
    write_results,
    write_tables,
)
from aspire_ace.core.contrasts import Contrasts
from aspire_ace.core.model import Model
from aspire_ace.io.cryosparc.csgfile import write_result_group
from aspire_ace.io.folder import CLASS_TABLE, LIVE, MODEL, REPORT, SUMMARY, VOLUMES, ResultFolder
from aspire_ace.io.live_folder import LiveFolder
from aspire_ace.io.model_file.writing import write_model
from aspire_ace.io.opening.joining import join_tables
from aspire_ace.io.opening.particles import Particles
from aspire_ace.io.results.class_table import class_table
from aspire_ace.io.results.classification import CLASSIFICATION
from aspire_ace.io.results.tables import estimate_columns, selectable_column, write_csv
from aspire_ace.report.live_section import live_section
from aspire_ace.report.map_section import map_section, with_map
from aspire_ace.report.templating import render
from aspire_ace.report.trend import Arrivals

VERDICTS = "verdicts.npy"
_MAP_SECTION = "map.html"
# The page's galleries and choices take longer to make as the picks grow. They are made again when
# those have grown by this share, or when none has come for so many seconds.
_REDRAW_SHARE, QUIET_TIME = 0.05, 120.0
_SAMPLE = 32


@dataclass
class _Applied:
    """Restores the few picks that the page shows, by judging them again."""

    collection: Collection
    particles: Particles
    estimate: Contrasts
    model: Model | None
    polarity: int

    def restore(self, rows: np.ndarray, restoration: str = "two-stage") -> np.ndarray:
        applied = self.collection.apply(self.particles, rows)
        sign = applied.polarity * self.polarity
        return sign * applied.restore(np.arange(len(rows)), restoration)


class Publisher:
    """:ivar estimate: Of all picks as they were last written, or None. Likewise ``arrivals``."""

    def __init__(self, collection: Collection, folder: LiveFolder, work: ResultFolder) -> None:
        self._request, self._collection = collection.request, collection
        self._folder, self._work, self._staging = folder, work, work.staging
        self.estimate: Contrasts | None = None
        self.summary: dict[str, Any] = {}
        self._drawn, self._written_at = 0, 0.0

    @property
    def is_behind(self) -> bool:
        """Whether most of the page lacks the last picks, and there is time to mend that."""
        is_quiet = time.monotonic() > self._written_at + QUIET_TIME
        return is_quiet and self._drawn < self.summary.get("counts", {}).get("particles", 0)

    def publish(self) -> None:
        collection, count = self._collection, len(self._collection.verdicts)
        is_small = count < (1 + _REDRAW_SHARE) * self._drawn and not self.is_behind
        if not (is_small and collection.added is not None and self._extend()):
            self._rewrite()
        collection.added, self._written_at = [], time.monotonic()

    def publish_waiting(self, status: str) -> None:
        """Say why there is nothing to write. That never takes the place of results."""
        self._clear_staging()
        section = live_section(vars(self._collection.history), status=status)
        if self.estimate is not None:
            self._stage_page(section)
            self._folder.amend(self._staging)
        elif not (self._folder.path / SUMMARY).exists():
            title = str(self._request.particles)
            page = render("lone_section.html", section=section, title=title, command=None)
            write_page(self._staging, page)
            self._collection.history.write(self._staging)
            self._folder.replace(self._staging, [REPORT])

    def _rewrite(self) -> None:
        collection, staging, history = self._collection, self._staging, self._collection.history
        verdicts, particles = collection.verdicts, collection.opened(collection.verdicts)
        # The report takes its title from this path.
        particles = replace(particles, path=self._request.particles)
        collection.added, history.suffix = None, particles.table.suffix
        warnings = (*particles.warnings, *history.warnings)
        for warning in warnings:
            history.warn(warning)
        # A few picks bring the model's classes and spectra to the grid and grey scale of these.
        order = np.argsort(~is_ok(verdicts), kind="stable")
        sample = collection.apply(particles, np.sort(order[:_SAMPLE]))
        estimate = estimate_of(verdicts, replace(sample.estimate, warnings=warnings))

        self._clear_staging()
        self._work.names = live_names(history.suffix, particles.micrograph_names is not None)
        request = replace(self._request, model=None) if history.is_fitted else self._request
        applied = _Applied(collection, particles, estimate, collection.model, sample.polarity)
        write_results(self._work, request, particles, applied)
        if request.model and collection.model:
            write_model(staging / MODEL, collection.model)
        self._page = (staging / REPORT).read_text("utf-8")
        self.summary = json.loads((staging / SUMMARY).read_bytes())
        if history.maps and history.maps[-1]["fit"] == history.fit:
            self._stage_map(estimate)
        self.estimate, self.arrivals = estimate, Arrivals(particles)
        self._drawn, self._first_row = len(verdicts), particles.table.take(np.arange(1))
        self._first_row.files, self._first_row.found = particles.table.files[:1], {}
        self._stacks = set(particles.stack_files)
        np.save(staging / VERDICTS, verdicts)
        self._stage_totals(estimate)
        self._folder.replace(staging, self.summary["files"])
        collection.first_map = None

    def _stage_map(self, estimate: Contrasts) -> None:
        found, staging = self._collection.first_map, self._staging
        if found is None:
            for name in (*VOLUMES, _MAP_SECTION):
                shutil.copyfile(self._folder.current / name, staging / name)
        else:
            for name, density in zip(VOLUMES, (found.density, *found.halves), strict=True):
                mrcfile.write(staging / name, density.astype("f4"), voxel_size=found.pixel_size)
            (staging / _MAP_SECTION).write_text(map_section(found, estimate.diagnostics), "utf-8")
        section = (staging / _MAP_SECTION).read_text("utf-8")
        self._page = with_map(self._page, section) or self._page
        self.summary["map"] = self._collection.history.maps[-1]["figures"]
        self.summary["files"] += VOLUMES

    def _extend(self) -> bool:
        """Publish only what is new. Return False if the tables cannot simply take it."""
        collection, staging, request = self._collection, self._staging, self._request
        assert self.estimate is not None
        # Until this has succeeded, what is held here may differ from the folder.
        added, collection.added = collection.added, None
        self._clear_staging()
        if not added:
            self._stage_totals(self.estimate)
            self._folder.amend(staging)
            return True
        # The first row gives the new ones the columns and the optics groups of the earlier ones.
        table, _ = join_tables([self._first_row, *added])
        if len(table.roots) > 1 or table.roots != self._first_row.roots:
            return False
        particles = collection.inbox.opener.open(table.take(np.arange(1, len(table))))
        verdicts = collection.verdicts[len(self.estimate.flags) :]
        new = estimate_of(verdicts, self.estimate)
        table = particles.table
        table = table.updated(estimate_columns(new) | selectable_column(table, new.contrast, False))
        kept = write_tables(staging, request, table, new)
        np.save(staging / VERDICTS, verdicts)
        tables = [file.name for file in staging.iterdir() if file.suffix != ".csg"]

        self.estimate = estimate_of(collection.verdicts, self.estimate)
        self.arrivals.add(particles)
        self._stacks.update(particles.stack_files)
        counts, source = self.summary["counts"], self.summary["input"]
        counts |= {"particles": len(collection.verdicts), "kept": counts["kept"] + kept}
        files = (str(file.absolute()) for file in table.files)
        source |= {"files": list(dict.fromkeys([*source["files"], *files]))}
        source["stacks"] = len(self._stacks)
        if table.suffix == ".cs":
            for name in ("particles", "kept"):
                write_result_group(staging / f"{name}.cs", table, counts[name])
        self._stage_totals(self.estimate)
        return self._folder.extend(staging, tables)

    def _stage_totals(self, estimate: Contrasts) -> None:
        """The files whose size does not grow with the picks."""
        staging, history, summary = self._staging, self._collection.history, self.summary
        trend = self.arrivals.trend(estimate, self._collection.verdicts["time"])
        summary |= summary_json.findings(estimate, summary["counts"]["kept"])
        for decline in trend.declines():
            history.warn(decline)
            summary["warnings"].append(decline)
        summary[LIVE] = {
            "fit": history.fit,
            "next_fit": history.fit_due,
            "left_out": history.left_out,
        }
        summary_json.write(staging, summary)
        for name, columns in ((CLASS_TABLE, class_table(estimate)), (MICROGRAPHS, trend.by_name())):
            if name in summary["files"]:
                write_csv(staging / name, columns)
        self._stage_page(live_section(vars(history), trend, self._drawn))
        history.write(staging)

    def _stage_page(self, section: str) -> None:
        write_page(self._staging, self._page.replace("<!--live-->", section, 1))

    def _clear_staging(self) -> None:
        for file in self._staging.iterdir():
            file.unlink()


def live_names(suffix: str, micrographs: bool = True) -> list[str]:
    """All results but the map's. RELION's classification would need rewriting at each update."""
    names = result_names(suffix, micrographs=micrographs, classes=True, model=True, stacks=0)
    return [name for name in names if name not in CLASSIFICATION]
