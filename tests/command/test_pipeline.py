"""The steps of docs/relion.md, in a project that RELION's own pipeliner keeps."""

import shlex
import shutil
import subprocess
import sys

import numpy as np
import pytest
import starfile
from click.testing import CliRunner
from particle_files import PIXEL_SIZE, loop, write_mrc

from aspire_ace.cli import main

pytestmark = pytest.mark.skipif(not shutil.which("relion_pipeliner"), reason="no RELION on PATH")

JOB = "External/job001/"
SUCCEEDED, FAILED = 2, 3
GROUPS = {"rlnOpticsGroup": [1, 2], "rlnOpticsGroupName": ["monday", "tuesday"]}


def relion(folder, command):
    words = shlex.split(command) if isinstance(command, str) else command
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr


def external_job(folder, **options):
    """Schedule and run the project's first job, and return its status and the pipeline."""
    options["fn_exe"] = f"{shlex.quote(sys.executable)} -m aspire_ace denoise"
    settings = ";".join(f"{name} == {value}" for name, value in options.items())
    (folder / "default_pipeline.star").write_text(
        "data_pipeline_general\n_rlnPipeLineJobCounter 1\n"
    )
    relion(folder, ["relion_pipeliner", "--addJob", "External", "--addJobOptions", settings])
    relion(folder, f"relion_pipeliner --RunJobs {JOB} --schedule test --sec_wait_after 1")
    pipeline = starfile.read(folder / "default_pipeline.star")
    return pipeline["pipeline_processes"].rlnPipeLineProcessStatus[0], pipeline


def rows(path):
    return starfile.read(path)["particles"]


@pytest.fixture(scope="module")
def project(planted, tmp_path_factory):
    """Two micrographs of the planted images, extracted by RELION and denoised as its job."""
    folder, source = tmp_path_factory.mktemp("project"), planted[0]
    place = np.arange(75)
    picks = {"rlnCoordinateX": 32 * (place % 15) + 16, "rlnCoordinateY": 32 * (place // 15) + 16}
    images = np.delete(source.images, 7, 0)[np.arange(150) % 149]
    for name, tiles in zip("ab", images.reshape(2, 5, 15, 32, 32), strict=True):
        write_mrc(folder / f"Movies/{name}.mrc", np.block(list(map(list, tiles))))
        (folder / f"Movies/{name}_pick.star").write_text(loop("", picks))
    optics = {k: v for k, v in source.optics.items() if "Image" not in k} | GROUPS
    optics["rlnMicrographPixelSize"] = PIXEL_SIZE
    micrographs = {"rlnMicrographName": ["Movies/a.mrc", "Movies/b.mrc"], "rlnOpticsGroup": [1, 2]}
    micrographs |= {"rlnDefocusU": [11500, 14500], "rlnDefocusV": 13000, "rlnDefocusAngle": 30}
    (folder / "mics.star").write_text(loop("optics", optics) + loop("micrographs", micrographs))
    extract(folder, "Extract", "--coord_dir ./ --coord_suffix _pick.star")
    options = {"param1_label": "method", "param1_value": "gs", "param2_label": "selectable"}
    return folder, *external_job(folder, in_part="Extract/particles.star", **options)


def extract(folder, job, picks):
    (folder / job).mkdir()
    options = "--extract --extract_size 32 --norm --bg_radius 13 --invert_contrast"
    options += f" --part_dir {job}/ --part_star {job}/particles.star"
    relion(folder, f"relion_preprocess --i mics.star {picks} {options}")
    return starfile.read(folder / job / "particles.star")


@pytest.fixture(scope="module")
def chosen(project):
    """The largest class of the restored images, as RELION selects it."""
    folder = project[0]
    options = "--K 3 --iter 1 --particle_diameter 50 --psi_step 45 --offset_range 0 --random_seed 1"
    options += " --oversampling 0 --zero_mask --dont_check_norm"
    relion(folder, f"relion_refine --i {JOB}denoised.star --o ./run {options}")
    largest = rows(folder / "run_it001_data.star").rlnClassNumber.mode()[0]
    options = f"--select rlnClassNumber --minval {largest} --maxval {largest}"
    relion(folder, f"relion_star_handler --i run_it001_data.star --o chosen.star {options}")
    table = rows(folder / "chosen.star")
    assert 0 < len(table) < 150
    return table


def test_the_job_succeeds_and_its_nodes_are_listed(project):
    folder, status, pipeline = project
    assert (folder / JOB / "run.err").read_text() == ""
    assert "150 particles" in (folder / JOB / "run.out").read_text()
    assert status == SUCCEEDED
    names = [f"{JOB}{name}.star" for name in ("particles", "kept", "denoised")]
    assert pipeline["pipeline_output_edges"].values.tolist() == [[JOB, name] for name in names]
    # The window offers a job the particle files that are under this folder.
    assert all((folder / ".Nodes/3" / name).exists() for name in names)


def test_relion_repeats_a_selection(project, tmp_path):
    folder = shutil.copytree(project[0], tmp_path / "copy", copy_function=shutil.copyfile)
    command = f"{shlex.quote(sys.executable)} -m aspire_ace select"
    settings = f"fn_exe == {command};in_part == {JOB}particles.star"
    settings += ";param1_label == keep-reasons;param1_value == noise, edge"
    relion(folder, ["relion_pipeliner", "--addJob", "External", "--addJobOptions", settings])
    options = "--schedule again --repeat 2 --min_wait 0 --sec_wait_after 1"
    relion(folder, f"relion_pipeliner --RunJobs External/job002/ {options}")
    assert (folder / "External/job002/run.err").read_text() == ""
    assert (folder / "External/job002/run.out").read_text().count("Kept ") == 2


def test_a_bad_input_marks_the_job_failed(tmp_path):
    # RELION adds --pipeline_control for this name.
    (tmp_path / "relion_in.star").write_text(loop("micrographs", {"rlnMicrographName": "a.mrc"}))
    status, pipeline = external_job(tmp_path, in_part="relion_in.star")
    assert status == FAILED
    assert "pipeline_output_edges" not in pipeline
    assert (tmp_path / JOB / "run.err").read_text().startswith("Error: relion_in.star")


def test_relion_selects_on_the_contrast(project):
    folder, options = project[0], "--select rlnParticleSelectZScore --minval 0.9 --maxval 1.2"
    relion(folder, f"relion_star_handler --i {JOB}kept.star --o subset.star {options}")
    kept, subset = rows(folder / JOB / "kept.star"), rows(folder / "subset.star")
    assert 20 < len(subset) < 120
    assert list(subset.rlnImageName) == list(kept.rlnImageName[kept.aceContrast.between(0.9, 1.2)])


def test_a_class_of_restored_images_leads_back_to_its_raw_rows(project, chosen, monkeypatch):
    monkeypatch.chdir(project[0])
    words = ["select", JOB, "-o", "raw.star", "--like", "chosen.star"]
    assert CliRunner().invoke(main, words).exit_code == 0
    # A pick's place says which it is, whatever its image is called.
    place = ["rlnMicrographName", "rlnCoordinateX", "rlnCoordinateY"]
    extracted = rows("Extract/particles.star")
    expected = extracted.merge(chosen[chosen.aceFlag == "ok"][place], on=place)
    assert len(expected) > 0
    assert rows("raw.star")[list(extracted)].equals(expected)


def test_extracting_that_class_again_gives_raw_particles_with_their_ctfs(project, chosen):
    folder = project[0]
    blocks = extract(folder, "Again", "--reextract_data_star chosen.star")
    assert "CtfCorrected" not in (folder / "Again/particles.star").read_text()
    assert len(blocks["particles"]) == len(chosen)
    found = blocks["particles"].merge(blocks["optics"], on="rlnOpticsGroup")
    found = found[["rlnMicrographName", "rlnOpticsGroupName", "rlnDefocusU"]].drop_duplicates()
    expected = [["Movies/a.mrc", "monday", 11500], ["Movies/b.mrc", "tuesday", 14500]]
    assert found.values.tolist() == [
        row for row in expected if row[0] in set(chosen.rlnMicrographName)
    ]
