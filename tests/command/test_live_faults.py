"""What goes wrong during a night of collection."""

import errno
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import collection as c
import numpy as np
import pytest
import starfile
from planted_runs import invoke

from aspire_ace import study
from aspire_ace.command.live import collection, inbox
from aspire_ace.core.basis.resampling import Grid, resample
from aspire_ace.errors import InputError

pytestmark = pytest.mark.usefixtures("collecting")


def left_out():
    return sorted(c.summary()["live"]["left_out"])


def test_it_waits_for_unfinished_files_and_goes_on_with_the_others():
    c.arrive(0, 1, 2, 3, 4)
    # A cut in the last value leaves a table that can be read, but is wrong.
    Path("in/m1.star").write_text(c.star_text(1).rstrip())
    Path("in/m2.star").write_text(c.star_text(2)[:150])
    Path("stacks/m3.mrcs").unlink()
    os.truncate("stacks/m4.mrcs", 9000)
    with c.follow() as follower:
        follower.step()
        assert c.whole_run() == c.images_of(0)
        assert left_out() == []
        follower.step()
        assert left_out() == ["m1.star", "m2.star", "m3.star", "m4.star"]
        c.write_stack(3)
        c.write_stack(4)
        follower.step()
        assert c.whole_run() == c.images_of(0, 3, 4)
        c.arrive(1, 2)
        follower.step()
    assert c.whole_run() == c.images_of(0, 3, 4, 1, 2)
    assert left_out() == []


def test_a_damaged_or_foreign_file_is_named_once_and_listed(caplog):
    c.arrive(5, suffix=".cs")
    Path("in/<b>.star").write_bytes(bytes(range(256)) + b"\n")
    Path("in/micrographs.star").write_text("data_\nloop_\n_rlnMicrographName\na.mrc\n")
    Path("in/notes.txt").write_text("No table.")
    c.arrive(0, 1)
    for _ in range(2):
        with c.follow(once=True) as follower:
            follower.step()
            follower.step()
    assert c.whole_run() == c.images_of(0, 1)
    assert left_out() == ["<b>.star", "m5.cs", "micrographs.star"]
    for name in left_out():
        assert sum(name in message for message in caplog.messages) == 1
    assert "in/&lt;b&gt;.star" in c.page()
    assert "in/m5.cs is a .cs file" in c.page()


def test_files_that_are_written_again_renamed_or_deleted(caplog):
    c.arrive(0, 1, 2, 3)
    with c.follow() as follower:
        follower.step()
        before = c.table()
        Path("in/m0.star").write_text(c.star_text(0))
        Path("in/m1.star").rename("in/renamed.star")
        shutil.copy("in/m2.star", "in/copy.star")
        follower.step()
        assert c.table() == before
        assert not c.summary()["live"]["left_out"]

        # The stack alone is extracted again, in another order.
        c.write_stack(0, c.simulated().images[c.rows_of(0)[::-1]])
        Path("in/renamed.star").unlink()
        Path("in/m2.star").unlink()
        Path("stacks/m3.mrcs").unlink()
        follower.step()
        assert c.whole_run() == c.images_of(2, 0)
        now, then = ([float(pick["contrast"]) for pick in rows] for rows in (c.table(), before))
        assert np.corrcoef(now[c.SIZE :], then[c.SIZE - 1 :: -1])[0, 1] > 0.95
        for words in ("Judging 40 picks again", "Removed 80 picks"):
            assert words in caplog.text
            assert words in c.page()

        # A network disk goes away, and comes back.
        kept = c.table()
        Path("in").rename("away")
        follower.step()
        assert "the last results stay as they are" in c.page()
        Path("away").rename("in")
        follower.step()
        assert c.table() == kept
        c.whole_run()


def test_one_table_that_grows_is_reordered_and_is_caught_half_written(monkeypatch):
    path, judged, apply = Path("all.star"), [], collection.apply
    monkeypatch.setattr(inbox, "GRACE", 3600)
    c.write_stack(0)
    c.write_stack(1, c.simulated().images[c.rows_of(1)[:25]])
    path.write_text(c.star_text(0, 1, rows=slice(65)))
    with c.follow(path) as follower:
        follower.step()
        monkeypatch.setattr(collection, "apply", lambda *a: judged.append(len(a[1])) or apply(*a))
        path.write_text(c.star_text(0, rows=slice(10)))
        follower.step()
        assert len(c.whole_run()) == 65
        c.write_stack(1)
        c.write_stack(2)
        path.write_text(c.star_text(0, 1, 2, rows=np.random.default_rng(0).permutation(120)))
        follower.step()
    assert sorted(c.whole_run()) == sorted(c.images_of(0, 1, 2))
    assert judged == [55]


def test_the_folder_is_whole_before_each_change_to_the_disk_and_resumes_from_there(monkeypatch):
    c.arrive(0)
    states, is_checking = [], []

    def checked(function):
        def call(*args, **options):
            if not is_checking:
                is_checking.append(True)
                states.append(Path(f"killed{len(states)}"))
                shutil.copytree(c.OUT, states[-1], symlinks=True)
                is_checking.clear()
            return function(*args, **options)

        return call

    with c.follow() as follower:
        follower.step()
        with monkeypatch.context() as patch:
            for name in ("replace", "rename", "symlink", "unlink", "fsync"):
                patch.setattr(os, name, checked(getattr(os, name)))
            for number in (1, 2):
                c.arrive(number)
                follower.step()
            Path("in/m0.star").unlink()
            follower.step()
    seen = {tuple(c.whole_run(folder)) for folder in states}
    assert seen == {tuple(c.images_of(*range(count))) for count in (1, 2, 3)}
    for folder in states[len(states) // 2 :: len(states) // 3]:
        with c.follow(output=folder) as follower:
            follower.step()
        assert c.whole_run(folder) == c.images_of(1, 2)


def test_a_full_disk_leaves_the_last_result(monkeypatch):
    def fill(file, *_):
        with file.open("ab") as opened:
            opened.write(b"half a r")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def collect():
        with c.follow() as follower, monkeypatch.context() as patch:
            follower.step()
            patch.setattr("aspire_ace.io.live_folder._catch_up", fill)
            c.arrive(1)
            follower.run()

    c.arrive(0)
    with pytest.raises(InputError, match="No space left"):
        collect()
    assert c.whole_run() == c.images_of(0)
    invoke("live in -o out --model model.npz --once")
    assert c.whole_run() == c.images_of(0, 1)


def test_a_process_is_killed_resumed_and_stopped_and_keeps_a_second_one_out():
    words = f"live in -o out --model {c.save_model()}"
    for number, stop, status in ((0, signal.SIGKILL, -9), (1, signal.SIGINT, 130)):
        Path("in").mkdir(exist_ok=True)
        with subprocess.Popen(
            [sys.executable, "-m", "aspire_ace", *words.split()],
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
        ) as process:
            try:
                assert "Following in" in process.stderr.readline()
                c.arrive(number)
                deadline, wanted = time.monotonic() + 120, f"of {c.SIZE * (number + 1)} ("
                while not (c.OUT / "report.html").exists() or wanted not in c.page():
                    assert time.monotonic() < deadline
                    time.sleep(0.1)
                assert "Another aspire-ace live is writing in out" in invoke(words, 1).stderr
            finally:
                process.send_signal(stop)
            assert process.wait() == status
        assert c.whole_run() == c.images_of(*range(number + 1))


def test_another_grey_scale_and_optics_group_are_handled_and_said():
    c.arrive(0, 1)
    with c.follow() as follower:
        follower.step()
        c.write_stack(2, 7 * c.simulated().images[c.rows_of(2)])
        Path("in/m2.star").write_text(c.star_text(2, rlnOpticsGroupName="second"))
        follower.step()
    assert c.whole_run() == c.images_of(0, 1, 2)
    tables = starfile.read(c.OUT / "particles.star")
    assert tables["optics"].rlnOpticsGroupName.tolist() == ["first", "second"]
    assert tables["particles"].rlnOpticsGroup.tolist() == [1] * 80 + [2] * 40
    expected = c.whole_fit().estimate.contrast[c.rows_of(2)]
    np.testing.assert_allclose(tables["particles"].aceContrast[80:], expected, atol=0.05)
    assert "m2.star brings another optics group: second" in c.page()
    assert "m2.star: The picks are on another grey scale" in c.page()


@pytest.mark.parametrize("change", ["molecule", "pixels"])
def test_picks_that_the_model_cannot_judge_bring_a_fit_like_one_run_on_all(change, monkeypatch):
    monkeypatch.setattr(collection, "FIRST_FIT", 150)
    c.arrive(0, 1, 2)
    sim, rows = c.simulated(), c.rows_of(3)
    with c.follow(class_count=4) as follower:
        follower.step()
        if change == "pixels":
            c.write_stack(3, resample(sim.images[rows], Grid(32, 8), Grid(24, 32 / 3)))
            Path("in/m3.star").write_text(c.star_text(3, rlnImagePixelSize=32 / 3))
        else:
            own, ctf = sim.clean(rows), sim.ctf.take(rows)
            other = study.project(study.phantom("ring", 32), c.SIZE).images
            swap = other * own.std() / other.std() - sim.contrast[rows, None, None] * own
            c.write_stack(3, sim.images[rows] + study.imaging.observed(swap, ctf))
            Path("in/m3.star").write_text(c.star_text(3))
        follower.step()
    assert c.whole_run() == c.images_of(0, 1, 2, 3)
    assert "Fit 2 judged all 160 picks, as the last model did not know" in c.page()
    invoke("estimate in/m0.star in/m1.star in/m2.star in/m3.star -o one --class-count 4")
    for column in ("flag", "class"):
        assert [p[column] for p in c.table()] == [p[column] for p in c.table(folder=Path("one"))]
    assert c.summary()["warnings"] == c.summary(Path("one"))["warnings"]
