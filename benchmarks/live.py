"""How well and how fast aspire-ace live follows a collection.

    python benchmarks/live.py [SECTION ...]

The sections real, new_view, delay and cpu take a few minutes each. The section night is cpu at
2,000 micrographs, with the memory of every fit. It takes over an hour, and runs only if named.
"""

import csv
import logging
import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import common
import mrcfile
import numpy as np
from common import row
from real_sets import SETS, data_folder

from aspire_ace import study
from aspire_ace.command.live.follow import POLL_SECONDS, following
from aspire_ace.command.live.listing import PICK
from aspire_ace.command.live.request import LiveRequest
from aspire_ace.command.map import run_map
from aspire_ace.command.map_request import MapRequest
from aspire_ace.io.folder import read_summary
from aspire_ace.io.model_file.writing import write_model
from aspire_ace.io.opening.particles import read_particles
from aspire_ace.io.results.tables import write_particles
from aspire_ace.study.agreement import agreement
from aspire_ace.study.views import project_at, uniform_angles

logging.disable(logging.WARNING)

PICKS, DISTINCT = 300, 20  # In a micrograph, and how many different micrographs are simulated.


def follow(folder, **options):
    (folder / "in").mkdir(exist_ok=True)
    return following(LiveRequest(particles=folder / "in", output=folder / "live", **options))


def flags_in(folder):
    with (folder / "contrast.csv").open() as file:
        return {each["image"]: each["flag"] for each in csv.DictReader(file)}


def fed(path, folder):
    """Feed a file's micrographs one at a time. Return the flags in its order, and the fits made."""
    particles = read_particles(path)
    codes = particles.dataset.micrographs
    with follow(folder, datadir=path.parent) as follower:
        for code in range(codes.max() + 1):
            write_particles(folder / f"in/{code:04}.star", particles.table, codes == code)
            follower.step()
    flags = flags_in(folder / "live")
    return np.array([flags[name] for name in particles.image_names]), follower.collection.history


def real():
    """Each real set, fed a micrograph at a time, against one map on all of it."""
    row("set", "fits", "picks at the last", "equal verdicts", "agreement of the maps", "trusted")
    for name in (*SETS, "trpv1"):
        path = data_folder() / name / "particles.star"
        with tempfile.TemporaryDirectory() as scratch:
            flags, history = fed(path, folder := Path(scratch))
            run_map(MapRequest(particles=path, output=folder / "once", quiet=True))
            equal = np.mean(flags == list(flags_in(folder / "once").values()))
            once = read_summary(folder / "once")["map"]
            views = study.project(mrcfile.read(folder / "once/map.mrc"), 100).images
            score = agreement(mrcfile.read(folder / "live/map.mrc"), views)
        last = history.maps[-1]
        trusted = f"live {last['figures']['trusted']}, once {once['trusted']}"
        row(name, history.fit, f"{last['picks']} of {len(flags)}", equal, score, trusted)


def new_view():
    """GroEL shows side views, and from half way through also top views, in a third of the picks."""
    count, rng = 12 * PICKS, np.random.default_rng(common.SEED)
    specimen = study.Specimen(micrographs=12)
    settings = {"seed": common.SEED, "specimen": specimen, "shift_std": 1.0}
    # The micrographs depend only on the seed, and not on the views.
    blank = study.Views(np.ones((count, 64, 64), "f4"), np.zeros((count, 3)))
    late = study.simulate(blank, count, 0.1, **settings).dataset.micrographs >= 6
    is_new, angles = late & (rng.random(count) < 1 / 3), uniform_angles(count, common.SEED)
    angles[:, 1] = np.where(is_new, 0, np.pi / 2) + rng.normal(0, 0.1, count)
    simulated = study.simulate(project_at(common.volume("groel"), angles), count, 0.1, **settings)
    with tempfile.TemporaryDirectory() as scratch:
        flags, history = fed(study.write_project(simulated, scratch), Path(scratch))
    row("fits at", "new view lost", "other picks lost")
    lost = flags != "ok"
    row([each["picks"] for each in history.maps], lost[is_new].mean(), lost[~is_new].mean())


class Microscope:
    """Any number of micrographs, whose stacks are hard links to a few simulated ones."""

    def __init__(self, folder):
        self._folder, self.count = folder, 0
        self._particles = read_particles(folder / "particles.star")

    def arrive(self):
        particles, name = self._particles, f"Extract/Movies_FoilHole_{self.count:08}_fractions"
        rows = np.flatnonzero(particles.dataset.stacks == self.count % DISTINCT)
        table = particles.table.take(rows)
        (stack,), micrograph = table.locations().stacks, table.micrograph_names()[0]
        (self._folder / f"{name}.mrcs").hardlink_to(particles.table.found[stack])
        table = table.renamed(
            {stack: f"{name}.mrcs".encode()}, {micrograph: f"{name}.mrc".encode()}
        )
        write_particles(self._folder / f"in/{self.count:04}.star", table)
        self.count += 1


def simulate_project(folder):
    views = common.views("ribosome70s", PICKS * DISTINCT)
    simulated = study.simulate_realistic(
        views, PICKS * DISTINCT, micrographs=DISTINCT, seed=common.SEED
    )
    study.write_project(simulated, folder, dtype=np.float16)
    return simulated


def alone(function, *args):
    """A function's result from a fresh process, with its CPU seconds and its peak memory in GB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_measured, function, *args).result()


def _measured(function, *args):
    result = function(*args)
    return result, time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def _timed(function):
    start = time.perf_counter(), time.process_time()
    function()
    return time.perf_counter() - start[0], time.process_time() - start[1]


def _delays(folder, count, model):
    """The first micrograph's verdicts are planted on the others, so that no night is needed."""
    microscope = Microscope(folder)
    with follow(folder, model=model) as follower:
        collection = follower.collection
        collection.history.fit_due = 10**9
        microscope.arrive()
        follower.step()
        while microscope.count < count:
            microscope.arrive()
        collection.inbox.scan()
        picks = np.concatenate([each.picks for each in collection.inbox.listings.values()])
        collection.verdicts = np.resize(collection.verdicts, len(picks))
        for name, _ in PICK:
            collection.verdicts[name] = picks[name]
        collection.inbox.has_lost, collection.added = True, None
        rewrite, steps = _timed(follower.step), []
        for _ in range(9):
            microscope.arrive()
            steps.append(_timed(follower.step))
    return np.median(steps, axis=0), np.max(steps, axis=0), rewrite


def delay():
    """From a new micrograph to its published result, between fits. Looking adds up to a second."""
    row("micrographs", "median s", "its CPU s", "longest s", "rewrite s", "its CPU s", "GB")
    with tempfile.TemporaryDirectory() as scratch:
        model = Path(scratch, "model.npz")
        for count in (20, 2000):
            simulated = simulate_project(folder := Path(scratch, str(count)))
            if not model.exists():
                write_model(model, common.run(simulated.dataset).model)
            (median, longest, rewrite), _, memory = alone(_delays, folder, count, model)
            row(count, *median, longest[0], *rewrite, memory)
    print(f"The folder is looked at every {POLL_SECONDS:g} s.")


def _collect(folder, count):
    microscope = Microscope(folder)
    with follow(folder) as follower:
        for _ in range(count):
            microscope.arrive()
            follower.step()
    return follower.collection.history.fit


def _map(folder):
    first, *more = sorted(folder.glob("in/*.star"))
    run_map(
        MapRequest(particles=first, more_particles=(*more,), output=folder / "once", quiet=True)
    )


def cpu(count=30):
    """A whole collection, a micrograph at a time, against one map on all of its files."""
    with tempfile.TemporaryDirectory() as scratch:
        simulate_project(folder := Path(scratch))
        fits, seconds, memory = alone(_collect, folder, count)
        _, once, memory_once = alone(_map, folder)
    row("micrographs", "fits", "live CPU s", "map CPU s", "ratio", "live GB", "map GB")
    row(count, fits, seconds, once, seconds / once, memory, memory_once)


def night():
    cpu(2000)


if __name__ == "__main__":
    common.main(__doc__, real, new_view, delay, cpu, slow=[night])
