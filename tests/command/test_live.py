"""``live`` on a collection that goes well: its fits, its tables and the commands that read them."""

from pathlib import Path

import collection as c
import mrcfile
import numpy as np
import pytest
import starfile
from particle_files import write_npy
from planted_runs import invoke

from aspire_ace import study
from aspire_ace.command.live import collection
from aspire_ace.io.opening.particles import read_particles
from aspire_ace.io.selection import finished_run

pytestmark = pytest.mark.usefixtures("collecting")


def contrasts():
    return np.array([float(pick["contrast"]) for pick in c.table()])


def test_it_waits_fits_and_fits_again_in_the_same_unit(monkeypatch):
    monkeypatch.setattr(collection, "FIRST_FIT", 150)
    monkeypatch.setattr("aspire_ace.command.live.follow.FIRST_FIT", 150)
    once = "live in -o out --once --class-count 4"
    c.arrive(0, 1)
    assert "Waiting for 70 more picks" in invoke(once).stdout
    assert "Waiting for 70 more picks" in c.page()
    assert not (c.OUT / "summary.json").exists()

    c.arrive(2, 3)
    assert "of 160 picks are good" in invoke(once).stdout
    first, was_ok = contrasts(), np.array([pick["flag"] == "ok" for pick in c.table()])
    assert c.summary()["live"]["fit"] == 1
    invoke("select out -o a.star --classes 1")

    # The later micrographs are in thicker ice, which a fit on all would take for a new unit.
    c.arrive(4, 5, 6)
    sim = c.simulated()
    for number in (4, 5, 6):
        rows = c.rows_of(number)
        signal = study.imaging.observed(sim.clean(rows), sim.ctf.take(rows))
        c.write_stack(number, sim.images[rows] - 0.3 * sim.contrast[rows, None, None] * signal)
    invoke(once)
    assert c.whole_run() == c.images_of(*range(7))
    assert c.summary()["live"]["fit"] == 2
    both = was_ok & [pick["flag"] == "ok" for pick in c.table()[:160]]
    assert contrasts()[:160][both].mean() == pytest.approx(first[both].mean(), abs=1e-4)
    assert not np.allclose(contrasts()[:160], first, atol=1e-3)
    assert c.summary()["mean_contrast"] < 0.93
    assert [file.name for file in c.OUT.glob("model*")] == ["model.npz"]

    # The saved model has that unit too.
    invoke("estimate out/particles.star -o again --model out/model.npz")
    again = c.summary(Path("again"))["mean_contrast"]
    assert again == pytest.approx(c.summary()["mean_contrast"], abs=0.01)

    assert "now shows fit 2" in invoke("select out -o b.star --classes 1", 1).stderr
    assert "chosen in fit 1" in invoke("select out -o b.star --drop-classes 1 --fit 1", 1).stderr
    invoke("select out -o b.star --classes 1 --fit 2")
    invoke("select out -o c.star --min-contrast 0.9 --fit 1")

    # The map outlasts the process that made it.
    density, figures = mrcfile.read(c.OUT / "map.mrc"), c.summary()["map"]
    c.arrive(7)
    invoke(once)
    np.testing.assert_array_equal(mrcfile.read(c.OUT / "map.mrc"), density)
    assert c.summary()["map"] == figures
    assert 'id="map"' in c.page()


@pytest.mark.parametrize("suffix", [".star", ".cs"])
def test_added_rows_give_the_files_that_a_rewrite_gives(suffix):
    c.arrive(3, suffix=suffix)
    with c.follow(min_contrast=0.01) as follower:
        follower.step()
        for number in (10, 2, 1, 0):
            c.arrive(number, suffix=suffix)
            follower.step()
            c.whole_run()
        assert "The rest of this page shows the first" in c.page()
        invoke(f"select out -o chosen{suffix}")
    assert c.whole_run() == c.images_of(3, 10, 2, 1, 0)
    names = ("contrast.csv", "micrographs.csv", "classes.csv")
    added, added_summary = [c.table(name) for name in names], c.summary()
    with c.follow(min_contrast=0.01) as follower:
        follower.step()
    assert "The rest of this page" not in c.page()
    assert [c.table(name) for name in names] == added
    assert c.summary() == added_summary
    expected = c.whole_fit().estimate.contrast[np.concatenate([*map(c.rows_of, (3, 10, 2, 1, 0))])]
    np.testing.assert_allclose(contrasts(), expected, atol=0.05)


def test_select_and_map_work_while_it_runs(monkeypatch):
    c.arrive(0, 1, 2)
    with c.follow() as follower:
        follower.step()
        read_table, waiting = finished_run.read_table, [3]

        def read_after_an_update(path):
            if waiting:
                c.arrive(waiting.pop())
                follower.step()
            return read_table(path)

        monkeypatch.setattr(finished_run, "read_table", read_after_an_update)
        assert "of 160 raw particles" in invoke("select out -o chosen.star").stdout
        invoke("map out -o mapped")
        assert (
            "Another run is writing" in invoke("estimate in/m0.star -o out --overwrite", 1).stderr
        )
    posed = starfile.read("mapped/posed.star")["particles"]
    assert len(posed) == c.summary()["counts"]["ok"]


def test_a_relion_job_takes_what_is_there_each_time_it_is_continued():
    job = Path("External/job005")
    for count in (1, 2):
        c.write_stack(count - 1)
        Path("all.star").write_text(c.star_text(*range(count)))
        invoke(f"live --o {job} --in_parts all.star --model {c.save_model()} --j 1")
        assert c.whole_run(job) == c.images_of(*range(count))
        assert (job / "RELION_JOB_EXIT_SUCCESS").exists()
    nodes = starfile.read(job / "RELION_OUTPUT_NODES.star").rlnPipeLineNodeName.tolist()
    assert nodes == [f"{job}/particles.star", f"{job}/kept.star"]


def test_another_run_is_replaced_only_on_request():
    c.arrive(0)
    once = f"live in -o out --once --model {c.save_model()}"
    invoke("denoise in/m0.star -o out --model model.npz")
    Path("out/notes.txt").write_text("mine")
    assert "already holds" in invoke(once, 1).stderr
    assert not list(c.OUT.glob(".*"))
    invoke(f"{once} --overwrite")
    assert {file.name for file in c.OUT.glob("[!.]*")} == {*c.summary()["files"], "notes.txt"}
    assert "another --pixel-size" in invoke(f"{once} --pixel-size 8", 1).stderr
    invoke(f"{once} --pixel-size 8 --overwrite")
    assert c.summary()["live"]["fit"] == 2
    assert "would be read as input" in invoke("live in -o in", 1).stderr
    assert "does not exist" in invoke("live absent -o other --once", 1).stderr
    assert "one folder or one file" in invoke("live a.star b.star -o other", 2).stderr


def test_a_first_fit_that_fails_is_an_error_only_with_once(monkeypatch, caplog):
    monkeypatch.setattr(collection, "FIRST_FIT", 40)
    monkeypatch.setattr("aspire_ace.command.live.follow.FIRST_FIT", 40)
    c.arrive(0)
    assert "A diameter of 9000 Å" in invoke("live in -o out --once --diameter 9000", 1).stderr
    caplog.clear()
    with c.follow(model=None, diameter=9000) as follower:
        follower.step()
        follower.step()
    assert caplog.text.count("The fit on 40 picks failed") == 1
    assert "Waiting for 10 more picks" in c.page()


def test_exported_paths_and_late_passthrough_files_lead_to_the_images():
    Path("in").mkdir()
    with c.follow() as follower:
        for number in (0, 1):
            c.write_stack(number)
            c.write_cs("whole.cs", number)
            rows = np.load("whole.cs")
            fields = {name: rows[name] for name in rows.dtype.names}
            ctf = {name: fields.pop(name) for name in list(fields) if name.startswith("ctf/")}
            path = {"blob/path": f">../stacks/m{number}.mrcs".encode()}
            write_npy(Path(f"in/m{number}.cs"), fields | path)
            follower.step()
            write_npy(Path(f"in/m{number}_passthrough.cs"), {"uid": rows["uid"]} | ctf)
            follower.step()
    expected = c.simulated().images[np.append(c.rows_of(0), c.rows_of(1))]
    np.testing.assert_array_equal(
        read_particles("out/particles.cs").dataset.images.read(), expected
    )
