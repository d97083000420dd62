"""The recipe of docs/collection.md, in a project that RELION's own pipeliner keeps."""

import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import collection as c
import numpy as np
import pytest
import starfile
from particle_files import loop, write_mrc

pytestmark = pytest.mark.skipif(not shutil.which("relion_pipeliner"), reason="no RELION on PATH")

JOB = Path("External/job001")


def relion(command):
    done = subprocess.run(shlex.split(command), capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr


def extract(count):
    """Continue RELION's extraction, with micrographs that are tiled with the simulated picks."""
    place, ctf = np.arange(c.SIZE), c.simulated().ctf
    picks = {"rlnCoordinateX": 32 * (place % 8) + 16, "rlnCoordinateY": 32 * (place // 8) + 16}
    tiles = c.simulated().images[c.rows_of(count - 1)].reshape(5, 8, 32, 32)
    write_mrc(Path(f"Movies/m{count}.mrc"), np.block(list(map(list, tiles))))
    Path(f"Movies/m{count}_pick.star").write_text(loop("", picks))
    optics = starfile.read("first.star")["optics"].iloc[0].to_dict()
    optics["rlnMicrographPixelSize"] = optics.pop("rlnImagePixelSize")
    defocus = [ctf.defocus_u[c.rows_of(number)[0]] for number in range(count)]
    micrographs = {
        "rlnMicrographName": [f"Movies/m{number + 1}.mrc" for number in range(count)],
        "rlnOpticsGroup": 1,
        "rlnDefocusU": defocus,
        "rlnDefocusV": defocus,
        "rlnDefocusAngle": 0,
    }
    Path("mics.star").write_text(loop("optics", optics) + loop("micrographs", micrographs))
    relion(
        "relion_preprocess --i mics.star --coord_dir ./ --coord_suffix _pick.star --extract "
        "--extract_size 32 --part_dir Extract/ --part_star Extract/particles.star "
        "--only_do_unfinished"
    )


def test_a_job_is_continued_after_each_extraction_and_relion_reads_its_table(collecting):
    Path("first.star").write_text(c.star_text(0))
    Path("default_pipeline.star").write_text("data_pipeline_general\n_rlnPipeLineJobCounter 1\n")
    settings = (
        f"fn_exe == {shlex.quote(sys.executable)} -m aspire_ace live --once;"
        f"in_part == Extract/particles.star;param1_label == model;param1_value == {c.save_model()}"
    )
    Path("Extract").mkdir()
    for count in (1, 2):
        extract(count)
        if count == 1:
            relion(f"relion_pipeliner --addJob External --addJobOptions {shlex.quote(settings)}")
        relion(f"relion_pipeliner --RunJobs {JOB}/ --schedule night --sec_wait_after 1")
        assert len(c.whole_run(JOB)) == count * c.SIZE
    assert "again" not in (JOB / "run.out").read_text()
    nodes = starfile.read("default_pipeline.star")["pipeline_nodes"].rlnPipeLineNodeName.tolist()
    assert f"{JOB}/kept.star" in nodes
    relion(f"relion_stack_create --i {JOB}/kept.star --o copy")
    assert len(starfile.read("copy.star")["particles"]) == c.summary(JOB)["counts"]["kept"] > 70
