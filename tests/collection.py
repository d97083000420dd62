"""A simulated collection that arrives a micrograph at a time, and checks of a live folder."""

import csv
import json
import os
from functools import cache
from pathlib import Path

import numpy as np
import starfile
from particle_files import loop, write_mrc, write_npy
from scenes import run, simulate

from aspire_ace import study
from aspire_ace.command.live.follow import following
from aspire_ace.command.live.request import LiveRequest
from aspire_ace.io.model_file.writing import write_model
from aspire_ace.io.selection.finished_run import open_run

SIZE, MICROGRAPHS = 40, 13
OUT = Path("out")


@cache
def simulated():
    return simulate(SIZE * MICROGRAPHS, 0.5, specimen=study.Specimen(micrographs=MICROGRAPHS))


@cache
def whole_fit():
    return run(simulated(), class_count=4)


def rows_of(number):
    return np.flatnonzero(simulated().dataset.micrographs == number)


def images_of(*numbers):
    return [f"{i + 1:06}@stacks/m{k}.mrcs" for k in numbers for i in range(SIZE)]


def write_stack(number, images=None):
    images = simulated().images[rows_of(number)] if images is None else images
    return write_mrc(Path(f"stacks/m{number}.mrcs"), images.astype("f4"))


def columns_of(*numbers):
    ctf = simulated().ctf.take(np.concatenate([rows_of(number) for number in numbers]))
    return {
        "rlnImageName": np.array(images_of(*numbers)),
        "rlnMicrographName": np.repeat([f"m{number}.mrc" for number in numbers], SIZE),
        "rlnDefocusU": ctf.defocus_u,
        "rlnDefocusV": ctf.defocus_v,
        "rlnDefocusAngle": np.degrees(ctf.defocus_angle),
        "rlnOpticsGroup": np.ones(len(ctf), int),
    }


def star_text(*numbers, rows=slice(None), **optics):
    ctf = simulated().ctf
    settings = {
        "rlnOpticsGroup": 1,
        "rlnOpticsGroupName": "first",
        "rlnVoltage": ctf.voltage[0],
        "rlnSphericalAberration": ctf.spherical_aberration[0],
        "rlnAmplitudeContrast": ctf.amplitude_contrast[0],
        "rlnImagePixelSize": ctf.pixel_size[0],
    }
    columns = {label: values[rows] for label, values in columns_of(*numbers).items()}
    return loop("optics", settings | optics) + loop("particles", columns)


def write_cs(path, number):
    ctf = simulated().ctf.take(rows_of(number))
    fields = {
        "uid": np.arange(SIZE, dtype="u8") + np.uint64(SIZE * number),
        "blob/path": f"stacks/m{number}.mrcs".encode(),
        "blob/idx": np.arange(SIZE, dtype="u4"),
        "blob/psize_A": ctf.pixel_size,
        "ctf/accel_kv": ctf.voltage,
        "ctf/cs_mm": ctf.spherical_aberration,
        "ctf/amp_contrast": ctf.amplitude_contrast,
        "ctf/df1_A": ctf.defocus_u,
        "ctf/df2_A": ctf.defocus_v,
        "ctf/df_angle_rad": ctf.defocus_angle,
        "location/micrograph_path": f"m{number}.mrc".encode(),
    }
    write_npy(Path(path), fields)


def arrive(*numbers, suffix=".star"):
    """Write each micrograph's stack, and its table in the folder ``in``."""
    Path("in").mkdir(exist_ok=True)
    for number in numbers:
        write_stack(number)
        path = Path(f"in/m{number}{suffix}")
        if suffix == ".star":
            path.write_text(star_text(number))
        else:
            write_cs(path, number)


def save_model():
    if not Path("model.npz").exists():
        write_model(Path("model.npz"), whole_fit().model)
    return Path("model.npz")


def follow(source="in", output=OUT, **options):
    """What ``live`` runs, to be stepped by hand. By default it starts from the model of all."""
    options = {"model": save_model()} | options
    return following(LiveRequest(particles=Path(source), output=Path(output), **options))


def summary(folder=OUT):
    return json.loads((folder / "summary.json").read_text())


def table(name="contrast.csv", folder=OUT):
    with (folder / name).open(newline="") as file:
        return list(csv.DictReader(file))


def whole_run(folder=OUT):
    """Assert that every table agrees with the others, and return the names of the images."""
    open_run(folder)
    found, picks = summary(folder), table(folder=folder)
    assert all(os.path.getsize(folder / name) for name in found["files"])  # noqa: PTH202
    for name, flags in (("particles", None), ("kept", "ok")):
        expected = [pick["image"] for pick in picks if flags in (None, pick["flag"])]
        if (folder / f"{name}.star").exists():
            listed = starfile.read(folder / f"{name}.star")["particles"].rlnImageName.tolist()
        else:
            rows = np.load(folder / f"{name}.cs")[["blob/idx", "blob/path"]].tolist()
            listed = [f"{index + 1:06}@{path.decode()}" for index, path in rows]
            assert f"num_items: {len(rows)}\n" in (folder / f"{name}.csg").read_text()
        assert listed == expected
        assert found["counts"][name] == len(listed)
    assert sum(int(row["particles"]) for row in table("micrographs.csv", folder)) == len(picks)
    assert sum(found["class_sizes"]) == found["counts"]["ok"]
    assert f"<b>{found['counts']['ok']} good picks</b> of {len(picks)}" in page(folder)
    return [pick["image"] for pick in picks]


def page(folder=OUT):
    return (folder / "report.html").read_text("utf-8")
