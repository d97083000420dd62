"""Simulate a tiny project and run the command on it. Run under a release, it records its files:

python tests/promises/write_results.py tests/promises/results-VERSION

Two things are changed afterwards. The large report.html and the second run's model go, and in
summary.json the project's absolute path becomes /project.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
import starfile

from aspire_ace import study

COUNT = 100
RUNS = {"star": "picks.star", "cs": "picks.cs"}


def write_inputs(project):
    views = study.project(study.phantom("lumpy", 20), COUNT)
    simulated = study.simulate(views, COUNT, 1.0, microscope=study.Microscope(pixel_size=12))
    simulated.images[7] = 0  # To be flagged.
    star = study.write_project(simulated, project, dtype=np.float16)
    blocks = starfile.read(star, always_dict=True)
    star.unlink()
    optics, rows, number = blocks["optics"], blocks["particles"], np.arange(COUNT)
    rows["rlnMicrographName"] = np.array(["=1.mrc", "Movies/a,b.mrc", "c.mrc"])[number % 3]
    rows["rlnCoordinateX"], rows["rlnCoordinateY"] = 40.5 * (number % 10), 40.25 * (number // 10)
    rows["rlnOriginXAngst"], rows["rlnOriginYAngst"] = 0.5 * (number % 3), -0.5 * (number % 2)
    rows["rlnClassNumber"] = 1 + number % 4
    starfile.write(blocks, project / RUNS["star"])
    # starfile heads the file with the time of day.
    (project / RUNS["star"]).write_text((project / RUNS["star"]).read_text().partition("\n")[2])

    fields = {
        "uid": np.uint64(2**64 - 1) - number.astype("u8"),
        "blob/path": np.array([name.partition("@")[2] for name in rows.rlnImageName], "S"),
        "blob/idx": number.astype("u4"),
        "blob/shape": np.full((COUNT, 2), simulated.box, "u4"),
        "blob/psize_A": np.full(COUNT, simulated.pixel_size, "f4"),
        "ctf/accel_kv": np.full(COUNT, optics.rlnVoltage[0], "f4"),
        "ctf/cs_mm": np.full(COUNT, optics.rlnSphericalAberration[0], "f4"),
        "ctf/amp_contrast": np.full(COUNT, optics.rlnAmplitudeContrast[0], "f4"),
        "ctf/df1_A": np.float32(rows.rlnDefocusU),
        "ctf/df2_A": np.float32(rows.rlnDefocusV),
        "ctf/df_angle_rad": np.float32(np.radians(rows.rlnDefocusAngle)),
        "ctf/scale": np.ones(COUNT, "f4"),
        "location/micrograph_path": np.array(list(rows.rlnMicrographName), "S"),
        "location/micrograph_shape": np.full((COUNT, 2), 400, "u4"),
        "location/center_x_frac": np.float32(rows.rlnCoordinateX / 400),
        "location/center_y_frac": np.float32(rows.rlnCoordinateY / 400),
        "alignments3D/alpha": np.float32(1 + number / 1000),
    }
    table = np.zeros(COUNT, [(name, v.dtype, v.shape[1:]) for name, v in fields.items()])
    for name, values in fields.items():
        table[name] = values
    with (project / RUNS["cs"]).open("wb") as file:
        np.save(file, table)


if __name__ == "__main__":
    project = Path(sys.argv[1]).resolve()
    write_inputs(project)
    for output, picks in RUNS.items():
        words = ["denoise", picks, "-o", output, "--write-scale", "--min-contrast", "0.8", "-q"]
        subprocess.run([sys.executable, "-m", "aspire_ace", *words], cwd=project, check=True)
        (project / output / "report.html").unlink()
        summary = project / output / "summary.json"
        summary.write_text(summary.read_text().replace(str(project), "/project"))
    (project / "cs/model.npz").unlink(missing_ok=True)
