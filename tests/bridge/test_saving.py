"""A source that is saved for RELION keeps its optics groups."""

import shutil
import subprocess
from types import SimpleNamespace

import mrcfile
import numpy as np
import pytest
import starfile
from aspire.source import ImageSource, RelionSource
from particle_files import Project

from aspire_ace import open_particles
from aspire_ace.bridge.derived import kept
from aspire_ace.core.contrasts import Contrasts
from aspire_ace.io.selection.choice import Choices

pytestmark = pytest.mark.aspire

COUNT = 12
GROUP = np.array([2, 1] * 6)
OPTICS = {
    "rlnOpticsGroupName": ["krios", "glacios"],
    "rlnBeamTiltX": [0.3, -0.3],
    "rlnBeamTiltY": [0.0, 0.1],
    "rlnEvenZernike": ["[0,0,0,0.5]", "[0,0,0,-2]"],
    "rlnCtfDataAreCtfPremultiplied": [1, 1],
}
ALL_OK = Contrasts(
    *(np.ones(COUNT), np.ones(COUNT), 0.1, np.full(COUNT, "ok"), "gs", ()),
    diagnostics=SimpleNamespace(classes=[], class_molecules=np.empty(0, int)),
    _quantiles=None,
)


@pytest.fixture
def project(tmp_path):
    rng = np.random.default_rng(0)
    project = Project.make(tmp_path, rng.standard_normal((COUNT, 16, 16), np.float32))
    project.optics |= OPTICS | {"rlnOpticsGroup": [1, 2], "rlnImageDimensionality": 2}
    project.rows["rlnOpticsGroup"] = GROUP
    for name in ("Rot", "Tilt", "Psi"):
        project.rows[f"rlnAngle{name}"] = rng.uniform(0, 180, COUNT).round(2)
    return project


def save(src, path, caplog):
    src.save(str(path))
    if not hasattr(ImageSource, "_prepare_relion_optics_blocks"):
        assert "RELION will misread it" in caplog.text
        pytest.skip("this ASPIRE writes no optics table")
    return starfile.read(path)


@pytest.mark.parametrize("opened_by", [open_particles, RelionSource])
@pytest.mark.parametrize("rows", [slice(None), slice(0, None, 2)], ids=["all", "one group"])
def test_each_particle_keeps_its_group(project, tmp_path, caplog, opened_by, rows):
    src = kept(opened_by(str(project.star()), pixel_size=2), ALL_OK, Choices())[rows]
    saved = save(src, tmp_path / "kept.star", caplog)
    optics = saved["optics"].set_index("rlnOpticsGroup").loc[saved["particles"].rlnOpticsGroup]
    for label, values in OPTICS.items():
        assert optics[label].tolist() == [values[group - 1] for group in GROUP[rows]]
        assert label not in saved["particles"]
    again = RelionSource(str(tmp_path / "kept.star"))
    np.testing.assert_array_equal(again.images[:].asnumpy(), project.images[rows])


@pytest.mark.skipif(not shutil.which("relion_reconstruct"), reason="no RELION on PATH")
def test_relion_makes_the_same_map_from_it(project, tmp_path, caplog):
    save(kept(open_particles(project.star()), ALL_OK, Choices()), tmp_path / "kept.star", caplog)
    for name in ("in", "kept"):
        command = f"relion_reconstruct --i {name}.star --o {name}.mrc --ctf"
        subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True, timeout=60)
    given, saved = (mrcfile.read(tmp_path / f"{name}.mrc") for name in ("in", "kept"))
    assert np.linalg.norm(saved - given) < 1e-3 * np.linalg.norm(given)
