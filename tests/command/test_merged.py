"""``denoise`` on a table whose rows alternate between two boxes and pixel sizes."""

import json
import shutil
import subprocess

import mrcfile
import numpy as np
import pytest
import starfile
from click.testing import CliRunner
from particle_files import Project, loop, write_mrc

from aspire_ace.cli import main

COUNT, GRIDS = 160, {1: (45, 6.0), 2: (32, 8.0)}
# The stacks are numbered by box, and not by optics group.
STACKS = {1: "denoised_2.mrcs", 2: "denoised_1.mrcs"}
GROUP = np.arange(COUNT) % 2 + 1


def invoke(*words):
    result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output


@pytest.fixture(scope="module")
def merged(tmp_path_factory):
    """The folder of the results, and each group's clean images."""
    project, rng = Project.make(tmp_path_factory.mktemp("merged")), np.random.default_rng(0)
    defocus, clean = rng.uniform(1e4, 3e4, COUNT), {}
    for group, (box, pixel_size) in GRIDS.items():
        line = pixel_size * (np.arange(box) - box // 2)
        x, y = np.exp(-0.5 * ((line - rng.normal(0, 22, (2, COUNT // 2, 12, 1))) / 16) ** 2)
        clean[group] = y.swapaxes(1, 2) @ x
        k2 = np.add.outer(*[np.fft.fftfreq(box, pixel_size) ** 2] * 2)
        chi = np.pi * 0.019687 * k2 * (defocus[group == GROUP, None, None] - 5232 * k2)
        seen = np.fft.ifft2(np.fft.fft2(clean[group]) * np.sin(chi + np.arcsin(0.1))).real
        noise = 0.8 / pixel_size * rng.standard_normal(seen.shape)
        write_mrc(project.folder / f"{group}.mrcs", (noise - seen).astype("f4"))
    boxes, pixel_sizes = zip(*GRIDS.values(), strict=True)
    project.optics |= {"rlnOpticsGroup": [1, 2], "rlnOpticsGroupName": ["fine", "coarse"]}
    project.optics |= {"rlnImageSize": boxes, "rlnImagePixelSize": pixel_sizes}
    project.rows = {
        "rlnImageName": [f"{row // 2 + 1}@{group}.mrcs" for row, group in enumerate(GROUP)],
        "rlnDefocusU": defocus,
        "rlnOpticsGroup": GROUP,
        "rlnOriginXAngst": 6.0,
        "rlnOriginYAngst": -4.0,
    }
    invoke("denoise", project.star(), "-o", project.folder / "out", "--method", "gs")
    return project.folder / "out", clean


def test_each_size_has_a_stack_of_its_own_images(merged):
    out, clean = merged
    for group, (_, pixel_size) in GRIDS.items():
        assert mrcfile.validate(out / STACKS[group])
        with mrcfile.open(out / STACKS[group]) as file:
            assert file.voxel_size.x == pixel_size
            assert np.std(file.data - clean[group]) < 0.25 * np.std(clean[group])
    summary = json.loads((out / "summary.json").read_text())
    assert summary["format"] == 1
    assert set(summary["files"]) == {file.name for file in out.iterdir()}


def test_one_table_lists_them_in_input_order(merged):
    blocks = starfile.read(merged[0] / "denoised.star")
    rows = blocks["particles"]
    expected = [f"{row // 2 + 1:06d}@{STACKS[group]}" for row, group in enumerate(GROUP)]
    assert rows.rlnImageName.tolist() == expected
    optics = blocks["optics"].set_index("rlnOpticsGroup").loc[rows.rlnOpticsGroup]
    described = optics[["rlnOpticsGroupName", "rlnImageSize", "rlnImagePixelSize"]]
    assert described.values.tolist() == [["fine", 45, 6], ["coarse", 32, 8]] * (COUNT // 2)
    np.testing.assert_allclose(rows[["rlnOriginXAngst", "rlnOriginYAngst"]], [[6, -4]] * COUNT)


def test_select_tells_the_stacks_apart(merged, tmp_path):
    out, chosen = merged[0], tmp_path / "chosen.star"
    names = ["3@J1/imported/0123_denoised_1.mrcs", "5@J1/imported/0456_denoised_2.mrcs"]
    chosen.write_text(loop("particles", {"rlnImageName": names}))
    invoke("select", out, "-o", tmp_path / "raw.star", "--like", chosen)
    selected = starfile.read(tmp_path / "raw.star")["particles"]
    assert selected.rlnImageName.tolist() == ["3@2.mrcs", "5@1.mrcs"]


@pytest.mark.skipif(not shutil.which("relion_stack_create"), reason="no RELION on PATH")
def test_relion_reads_each_group(merged, tmp_path):
    out = merged[0]
    for group in GRIDS:
        select = f"--select rlnOpticsGroup --minval {group} --maxval {group}".split()
        part = tmp_path / f"part{group}.star"
        for command in (
            ["relion_star_handler", "--i", "denoised.star", "--o", part, *select],
            ["relion_stack_create", "--i", part, "--o", tmp_path / f"copy{group}"],
        ):
            subprocess.run(command, cwd=out, check=True, capture_output=True, timeout=60)
        copied = mrcfile.read(tmp_path / f"copy{group}.mrcs")
        np.testing.assert_array_equal(copied, mrcfile.read(out / STACKS[group]))
