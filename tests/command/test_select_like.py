"""``select --like`` keeps exactly the chosen picks, whatever the other program did to its table."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import starfile
from click.testing import CliRunner
from particle_files import loop, write_mrc, write_npy
from planted_runs import COUNT, picked_project, plant_run

from aspire_ace.cli import main

SOME = [3, 10, 11, 25, 40, 41, 57]
SHAPE = 4000


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rows(path):
    return starfile.read(path)["particles"]


def write(path, table):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    if str(path).endswith(".cs"):
        write_npy(Path(path), table)
    else:
        Path(path).write_text(loop("particles", {name: np.asarray(table[name]) for name in table}))


def take(table, chosen):
    count = max(len(v) for v in table.values() if np.ndim(v))
    full = {k: np.asarray(v) if np.ndim(v) else np.full(count, v) for k, v in table.items()}
    return {name: values[chosen] for name, values in full.items()}


def join(*tables):
    return {name: np.concatenate([np.asarray(t[name]) for t in tables]) for name in tables[0]}


def expand(project, copies):
    """Symmetry expansion about z, which lists each image several times with other angles."""
    rng, row = np.random.default_rng(5), np.repeat(np.arange(COUNT), copies)
    rot, tilt, psi = rng.uniform(20, 160, (3, COUNT))[:, row].round(4)
    rot = rot + 360 / copies * (np.arange(len(row)) % copies)
    project.rows = take(project.rows, row)
    project.rows |= {"rlnAngleRot": rot, "rlnAngleTilt": tilt, "rlnAnglePsi": psi}


def cs_fields(project, seed=0):
    uids = np.random.default_rng(seed).integers(0, 2**64, COUNT, np.uint64)
    return project.fields() | {
        "uid": uids,
        "location/micrograph_path": np.array(project.rows["rlnMicrographName"], "S"),
        "location/micrograph_shape": np.full((COUNT, 2), SHAPE, "u4"),
        "location/center_x_frac": np.float32(project.rows["rlnCoordinateX"] / SHAPE),
        "location/center_y_frac": np.float32(project.rows["rlnCoordinateY"] / SHAPE),
    }


def imported(stack, index, job="P/J5"):
    """The table of cryoSPARC's import, which links the stack and makes new uids."""
    link = Path(job, "imported", f"0123456789012345678_{Path(stack).name}")
    link.parent.mkdir(parents=True, exist_ok=True)
    link.unlink(missing_ok=True)
    link.symlink_to(Path(stack).absolute())
    path = np.full(len(index), bytes(link.relative_to(link.parts[0])))
    return {"uid": np.arange(len(index), dtype="u8"), "blob/path": path, "blob/idx": index}


def like(chosen, run="A/run", kind="star"):
    """The run's rows that are selected, or None after an error, and the messages."""
    words = f"select {run} -o s.{kind} --overwrite --like {chosen}"
    result = CliRunner().invoke(main, words.split(), catch_exceptions=False)
    if result.exit_code:
        assert result.exit_code == 1
        return None, result.stderr
    if kind == "cs":
        ours, kept = (np.load(path)["uid"].tolist() for path in (f"{run}/particles.cs", "s.cs"))
    else:
        ours, kept = (rows(path).values.tolist() for path in (f"{run}/particles.star", "s.star"))
    return [ours.index(row) for row in kept], result.stderr


@pytest.mark.parametrize("working_folder", [".", "A", "B"])
@pytest.mark.parametrize("source", ["in.star", "run/particles.star", "run/denoised.star"])
def test_another_project_with_the_same_names_is_left_out(monkeypatch, working_folder, source):
    for seed, name in enumerate("AB"):
        plant_run(picked_project(name, seed).star(), f"{name}/run", seed=seed)
    ours, theirs = (dict(rows(f"{name}/{source}")) for name in "AB")
    write("A/Join/both.star", join(take(ours, SOME), take(theirs, np.arange(20))))
    write("B/Select/theirs.star", theirs)
    write("alone/theirs.star", theirs)
    top = Path.cwd()
    monkeypatch.chdir(working_folder)
    selected, message = like(top / "A/Join/both.star", top / "A/run")
    assert selected == SOME
    assert "20 rows of" in message
    assert like(top / "B/Select/theirs.star", top / "A/run")[0] is None
    assert like(top / "alone/theirs.star", top / "A/run")[0] is None


def unplaced_project(name, seed, scatter=0):
    """Picks without coordinates, whose defoci lie about ``scatter`` Å from the first seed's."""
    project, first = picked_project(name, seed), picked_project(f"{name}/first").rows
    del project.rows["rlnCoordinateX"], project.rows["rlnCoordinateY"]
    change = np.random.default_rng(seed).normal(0, scatter, COUNT).round()
    change[0] = 0  # As happens by chance.
    project.rows |= {label: first[label] + change for label in ("rlnDefocusU", "rlnDefocusV")}
    return project


@pytest.mark.parametrize("place", ["alone", "A", "A/copied"])
@pytest.mark.parametrize("source", ["in.star", "run/particles.star", "run/denoised.star"])
def test_another_projects_table_without_coordinates_and_with_similar_defoci(place, source):
    plant_run(unplaced_project("A", 0).star(), "A/run")
    plant_run(unplaced_project("B", 1, scatter=300).star(), "B/run", seed=1)
    ours, theirs = (dict(rows(f"{name}/{source}")) for name in "AB")
    for table in (ours, theirs):
        table["rlnImageName"] = [n.replace("@den", "@run/den") for n in table["rlnImageName"]]
    write(f"{place}/theirs.star", theirs)
    selected, message = like(f"{place}/theirs.star")
    assert (selected, "lists no image of the run" in message) == (None, True)
    write(f"{place}/both.star", join(take(ours, SOME), take(theirs, np.arange(20, 40))))
    selected, message = like(f"{place}/both.star")
    assert (selected, "20 rows of" in message) == (SOME, True)


def test_refined_defoci_without_coordinates_count_in_a_job_of_the_runs_project():
    plant_run(unplaced_project("A", 0).star(), "A/run")
    write("A/CtfRefine/job020/p.star", take(unplaced_project("B", 1, scatter=300).rows, SOME))
    assert like("A/CtfRefine/job020/p.star") == (SOME, "")


@pytest.mark.parametrize("path", [None, b"Extract/a.mrcs", b"J1/imported/a.mrcs"])
@pytest.mark.parametrize("place", ["alone", "A"])
def test_another_projects_uids_are_left_out(place, path):
    project = picked_project("A")
    plant_run(write_npy(Path("A/in.cs"), cs_fields(project)), "A/run")
    images = {"blob/path": path, "blob/idx": np.arange(COUNT)} if path else {}
    ours, theirs = ({"uid": cs_fields(project, seed)["uid"]} | images for seed in (0, 1))
    write(f"{place}/theirs.cs", theirs)
    assert like(f"{place}/theirs.cs", kind="cs")[0] is None
    write(f"{place}/both.cs", join(take(ours, SOME), take(theirs, np.arange(20))))
    selected, message = like(f"{place}/both.cs", kind="cs")
    assert (selected, "20 rows of" in message) == (SOME, True)


def test_uids_that_are_row_numbers_prove_nothing():
    uids = {"uid": np.arange(COUNT, dtype="u8")}
    ours, theirs = (picked_project(name, seed).fields() | uids for seed, name in enumerate("AB"))
    plant_run(write_npy(Path("A/in.cs"), ours), "A/run")
    write("alone/theirs.cs", theirs)
    assert like("alone/theirs.cs", kind="cs")[0] is None
    write("alone/renumbered.cs", take(ours, SOME) | {"uid": uids["uid"][: len(SOME)]})
    assert like("alone/renumbered.cs", kind="cs") == (SOME, "")
    write("alone/bare.cs", take(uids, SOME))
    selected, message = like("alone/bare.cs", kind="cs")
    assert (selected, "by their uid alone" in message) == (SOME, True)


def test_a_stack_of_the_same_name_counts_only_if_it_is_a_copy():
    project = picked_project("A")
    plant_run(project.star(), "A/run")
    picked_project("B", seed=1)
    shutil.copytree("A/Extract", "Copy/Extract")
    for name, expected in (("B", None), ("Copy", SOME)):
        write(f"{name}/chosen.star", take(project.rows, SOME))
        assert like(f"{name}/chosen.star")[0] == expected


@pytest.mark.parametrize("working_folder", [".", "P", "B"])
def test_two_runs_imported_into_cryosparc(monkeypatch, working_folder):
    for seed, name in enumerate("AB"):
        project = picked_project(name, seed)
        fields = project.fields() | {"uid": np.arange(COUNT, dtype="u8")}
        plant_run(write_npy(Path(name, "in.cs"), fields), f"{name}/run", seed=seed)
    ours = imported("A/run/denoised.mrcs", SOME)
    write("P/J9/both.cs", join(ours, imported("B/run/denoised.mrcs", np.arange(20), "P/J6")))
    top = Path.cwd()
    shutil.copy("P/J9/both.cs", "far.cs")
    monkeypatch.chdir(working_folder)
    selected, message = like(top / "P/J9/both.cs", top / "A/run", "cs")
    assert selected == SOME
    assert "20 rows of" in message
    # Away from its links, the table does not show which stack is whose.
    assert like(top / "far.cs", top / "A/run", "cs")[0] == (SOME if working_folder == "P" else None)


@pytest.mark.parametrize("form", ["restored", "names only", "imported", "raw, extracted anew"])
def test_a_choice_from_an_earlier_run_in_the_folder(form):
    project = picked_project("A")
    plant_run(project.star(), "A/run")
    path, table = "A/chosen.star", take(dict(rows("A/run/denoised.star")), SOME)
    table["rlnImageName"] = [f"{row + 1}@run/denoised.mrcs" for row in SOME]
    if form == "names only":
        table = {"rlnImageName": table["rlnImageName"]}
    elif form == "imported":
        path, table = "P/J9/chosen.cs", imported("A/run/denoised.mrcs", SOME)
    elif form != "restored":
        table = take(project.rows, SOME)
    write(path, table)
    # A choice can be saved after the second run, from a job that read the first.
    earlier = Path(path) if form != "imported" else next(Path("P/J5/imported").iterdir())
    if form in ("names only", "imported"):
        os.utime(earlier, (0, 0), follow_symlinks=False)
    names = project.rows["rlnImageName"]
    project.rows = take(project.rows, np.arange(COUNT)[::-1])
    if form == "raw, extracted anew":
        project.rows["rlnImageName"] = names
    plant_run(project.star(), "A/run", seed=1)
    selected, message = like(path)
    if form in ("names only", "imported"):
        assert selected is None
        assert "earlier run" in message
    else:
        assert selected == sorted(COUNT - 1 - row for row in SOME)


@pytest.mark.parametrize("change", ["none", "grown", "reversed", "extracted anew"])
def test_bare_numbers_saved_after_a_second_run_count_only_if_it_kept_the_order(change):
    project = picked_project("A")
    whole = project.rows
    project.rows = take(whole, np.arange(COUNT - 2 * (change == "grown")))
    plant_run(project.star(), "A/run")
    is_reordered = change in ("reversed", "extracted anew")
    project.rows = take(whole, np.arange(COUNT)[:: -1 if is_reordered else 1])
    if change == "extracted anew":
        project.rows["rlnImageName"] = whole["rlnImageName"]
    for _ in range(2):  # A third run must not forget the first.
        plant_run(project.star(), "A/run")
    write("A/chosen.star", {"rlnImageName": [f"{row + 1}@run/denoised.mrcs" for row in SOME]})
    selected, message = like("A/chosen.star")
    assert selected == (None if is_reordered else SOME)
    assert ("earlier run" in message) == is_reordered
    write("P/J9/chosen.cs", imported("A/run/denoised.mrcs", SOME))
    assert like("P/J9/chosen.cs") == (SOME, "")


def test_a_name_alone_does_not_outweigh_another_uid():
    project = picked_project("A")
    plant_run(write_npy(Path("A/in.cs"), cs_fields(project)), "A/run")
    ours, theirs = (
        {
            name: v
            for name, v in cs_fields(project, seed).items()
            if name.startswith(("uid", "blob"))
        }
        for seed in (0, 1)
    )
    write("alone/theirs.cs", theirs)
    assert like("alone/theirs.cs", kind="cs")[0] is None
    write("A/both.cs", join(take(ours, SOME), take(theirs, np.arange(20))))
    selected, message = like("A/both.cs", kind="cs")
    assert (selected, "20 rows of" in message) == (SOME, True)
    # Symmetry expansion renews every uid, and keeps the path to the run's own stack.
    write("A/J12/expanded.cs", take(theirs, SOME))
    assert like("A/J12/expanded.cs", kind="cs") == (SOME, "")


def test_a_dead_link_is_not_taken_for_a_stack_that_another_link_reaches():
    plant_run(picked_project("A").star(), "A/run")
    theirs = imported("gone/Extract/a.mrcs", np.arange(20), "P/J6")
    write("P/J9/both.cs", join(imported("A/Extract/a.mrcs", SOME), theirs))
    selected, message = like("P/J9/both.cs")
    assert (selected, "20 rows of" in message) == (SOME, True)


def test_some_symmetry_copies():
    project = picked_project("A")
    expand(project, 4)
    plant_run(project.star(), "A/run")
    chosen = [0, 5, 6, 8, 9, 10, 11, 239]
    table = take(project.rows, chosen)
    write("A/chosen.star", table)
    assert like("A/chosen.star") == (chosen, "")
    write("A/chosen.star", table | {"rlnAngleRot": table["rlnAngleRot"] + 4})
    selected, message = like("A/chosen.star")
    assert (selected, "nearest angles" in message) == (chosen, True)
    write(
        "A/chosen.star", table | {"rlnAngleRot": 0 * table["rlnAngleRot"], "rlnAngleTilt": [1] * 8}
    )
    assert "some copies of 3 particles" in like("A/chosen.star")[1]
    write("A/chosen.star", {"rlnImageName": ["1@Extract/a.mrcs"]})
    selected, message = like("A/chosen.star")
    assert (selected, "Every copy" in message) == ([0, 1, 2, 3], True)


def test_copies_from_merged_selections_are_told_by_any_column():
    project = picked_project("A")
    project.rows = join(*(take(project.rows | {"rlnClassNumber": k}, SOME) for k in (1, 2)))
    plant_run(project.star(), "A/run")
    write("A/chosen.star", take(project.rows, [1, 9, 10]))
    assert like("A/chosen.star") == ([1, 9, 10], "")


def test_other_picks_on_the_same_micrographs_are_not_taken_for_ours():
    project, rng = picked_project("A"), np.random.default_rng(0)
    plant_run(project.star(), "A/run")
    table = take(project.rows, rng.integers(0, COUNT, 900))
    table["rlnImageName"] = [f"{i + 1}@Extract/job020/a.mrcs" for i in range(900)]
    table["rlnCoordinateX"], table["rlnCoordinateY"] = rng.integers(0, 2000, (2, 900))
    write("A/chosen.star", table)
    assert "not clearly at the place" in like("A/chosen.star")[1]


@pytest.mark.parametrize("source", ["in.star", "run/particles.star", "run/denoised.star"])
def test_a_recentred_pick_is_not_taken_for_another_pick_of_its_particle(source):
    project, rng = picked_project("A"), np.random.default_rng(0)
    particle, is_second = np.divmod(np.arange(COUNT), 2)
    project.rows = take(project.rows, particle) | {"rlnImageName": project.rows["rlnImageName"]}
    project.rows["rlnCoordinateX"] += 8 * is_second
    contrast, std = rng.uniform(0.5, 1.5, (2, COUNT))[:, particle]
    shifts = np.column_stack([8.0 * is_second, contrast])
    plant_run(project.star(), "A/run", contrast=contrast, std=std, shifts=shifts)
    chosen = np.arange(0, COUNT, 2)
    table = take(dict(rows(f"A/{source}")), chosen)
    table["rlnImageName"] = [f"{i + 1}@Extract/job020/a.mrcs" for i in range(len(chosen))]
    table["rlnCoordinateX"] = table["rlnCoordinateX"] + np.resize([8, 4, -12, 4, 4], len(chosen))
    write("A/chosen.star", table)
    # Without our columns, nothing tells the two picks apart.
    assert like("A/chosen.star")[0] == (None if source == "in.star" else list(chosen))


def _extract_again(table, rng):
    table["rlnImageName"] = [f"{i + 1}@Extract/job020/a.mrcs" for i in range(len(table["uid"]))]
    write_mrc(Path("A/Extract/job020/a.mrcs"), np.ones((300, 2, 2), "f4"))
    if rng.random() < 0.5:
        for label in ("rlnCoordinateX", "rlnCoordinateY"):
            table[label] = table[label] + rng.integers(-15, 16, len(table[label]))


def _subtract(table, rng):
    table["rlnImageOriginalName"] = table["rlnImageName"]
    table["rlnImageName"] = [f"{i + 1}@Subtract/job021/s.mrcs" for i in range(len(table["uid"]))]


def _refine_ctf(table, rng):
    for label in {"rlnDefocusU", "rlnDefocusV"} & set(table):
        table[label] = table[label] + rng.normal(0, 300, len(table[label]))


def _respell(table, rng):
    prefix = rng.choice(["", "./", f"{Path.cwd()}/A/"])
    parts = (name.split("@") for name in table["rlnImageName"])
    table["rlnImageName"] = [f"{int(n):08d}@{prefix}{path}" for n, path in parts]


def _correct_motion_again(table, rng):
    table["rlnMicrographName"] = [n.replace("job002", "job017") for n in table["rlnMicrographName"]]


def _join_with_other_columns(table, rng):
    for label in [label for label in table if label.startswith("ace")]:
        del table[label]


def _classify(table, rng):
    table["rlnClassNumber"] = rng.integers(1, 4, len(table["uid"]))
    table["rlnOriginXAngst"], table["rlnOriginYAngst"] = rng.normal(0, 5, (2, len(table["uid"])))


RELION_JOBS = [
    *(_extract_again, _subtract, _refine_ctf, _respell),
    *(_correct_motion_again, _join_with_other_columns, _classify),
]


def _from_relion(rng, source, chosen):
    table = take(dict(rows(source)), chosen) | {"uid": chosen}
    table["rlnImageName"] = [n.replace("@den", "@run/den") for n in table["rlnImageName"]]
    for job in rng.permutation(RELION_JOBS)[: rng.integers(5)]:
        job(table, rng)
    del table["uid"]
    write("A/Select/job030/chosen.star", table)
    return "A/Select/job030/chosen.star"


@pytest.mark.parametrize("copies", [1, 3])
def test_any_subset_that_relion_could_write_comes_back_exactly(copies):
    project, rng = picked_project("A"), np.random.default_rng(copies)
    if copies > 1:
        expand(project, copies)
    plant_run(project.star(), "A/run")
    for _ in range(20):
        chosen = rng.permutation(COUNT * copies)[: rng.choice([1, 2, 10, 50])]
        source = rng.choice(["A/in.star", "A/run/particles.star", "A/run/denoised.star"])
        selected, message = like(_from_relion(rng, source, chosen))
        assert selected == sorted(chosen), message


@pytest.mark.parametrize("kind", ["star", "cs"])
def test_any_subset_that_cryosparc_could_write_comes_back_exactly_or_is_refused(kind):
    project, rng = picked_project("A"), np.random.default_rng(0)
    fields = cs_fields(project)
    plant_run(write_npy(Path("A/in.cs"), fields) if kind == "cs" else project.star(), "A/run")
    for _ in range(20):
        chosen = rng.permutation(COUNT)[: rng.choice([1, 2, 10, 50])]
        stack = rng.choice(["A/Extract/a.mrcs", "A/run/denoised.mrcs", *[""] * (kind == "cs")])
        table = take(fields, chosen) | (imported(stack, chosen) if stack else {})
        is_located, is_restacked = rng.random(2) < 0.5
        if not is_located:
            table = {name: v for name, v in table.items() if not name.startswith("location")}
        if "denoised" in stack:
            table = {name: v for name, v in table.items() if not name.startswith("ctf")}
        if is_restacked:
            table |= {"blob/path": b"J7/restack/batch_0.mrc", "blob/idx": np.arange(len(chosen))}
        write("P/J9/chosen.cs", table)
        # After an import and a restack, only the coordinates are left to go by.
        is_lost = stack and is_restacked and not is_located
        selected, message = like("P/J9/chosen.cs", kind=kind)
        assert selected == (None if is_lost else sorted(chosen)), message


def test_uids_are_enough():
    fields = cs_fields(picked_project("A"))
    plant_run(write_npy(Path("A/in.cs"), fields), "A/run")
    write("chosen.cs", {"uid": fields["uid"][SOME], "alignments2D/class": 3})
    assert like("chosen.cs", kind="cs") == (SOME, "")


def test_a_converter_may_flip_y_and_rename_the_stack_for_relion():
    project = picked_project("A")
    project.stack.rename("A/Extract/a.mrc")
    fields = cs_fields(project) | {"blob/path": b">Extract/a.mrc"}
    plant_run(write_npy(Path("A/in.cs"), fields), "A/run")
    table = take(project.rows, SOME)
    write("chosen.star", table | {"rlnCoordinateY": SHAPE - table["rlnCoordinateY"]})
    assert like("chosen.star", kind="cs") == (SOME, "")


def test_restored_stacks_of_several_sizes():
    project, row = picked_project("A"), np.arange(COUNT)
    write_mrc(Path("A/Extract/b.mrcs"), np.zeros((COUNT, 16, 16), "f4"))
    project.rows["rlnImageName"] = [f"{i + 1}@Extract/{'ab'[i % 2]}.mrcs" for i in row]
    project.rows["rlnOpticsGroup"] = 1 + row % 2
    project.optics |= {"rlnOpticsGroup": [1, 2], "rlnImageSize": [8, 16]}
    plant_run(project.star(), "A/run")
    stacks = [imported(f"A/run/denoised_{size}.mrcs", [0, 4]) for size in (1, 2)]
    write("P/J9/chosen.cs", join(*stacks))
    assert like("P/J9/chosen.cs") == ([0, 1, 8, 9], "")
