"""A simulation as the files that RELION's extraction would leave."""

from pathlib import Path

import mrcfile
import numpy as np

from aspire_ace.errors import InputError
from aspire_ace.io.relion.star import Table
from aspire_ace.io.tables.columns import as_text
from aspire_ace.study.simulation import Simulated, relion_columns

_IMAGES_PER_STACK = 1000  # Where there are no micrographs to name the stacks.


def write_project(simulated: Simulated, folder: str | Path, *, dtype: type = np.float32) -> Path:
    """Write ``particles.star`` and its stacks, which reveal nothing of the truth.

    :param folder: The project's root. It is made if need be, and files in it are never replaced.
    :param dtype: Of the stacks. RELION's float16 suits only normalised images.
    :returns: The path of the STAR file, whose rows are in the simulation's order.
    """
    folder, n, layout = Path(folder), len(simulated), simulated.layout
    stack_of = layout.micrographs if layout else np.arange(n) // _IMAGES_PER_STACK
    stacks = [np.flatnonzero(stack_of == number) for number in range(stack_of.max() + 1)]
    names = [f"Extract/particles_{number + 1:04}.mrcs" for number in range(len(stacks))]
    star = folder / "particles.star"
    for path in (star, *(folder / name for name in names)):
        if path.exists():
            raise InputError(f"{path} exists already. Remove it, or choose another folder.")

    (folder / "Extract").mkdir(parents=True, exist_ok=True)
    image_names = np.empty(n, object)
    for name, rows in zip(names, stacks, strict=True):
        with mrcfile.new(folder / name, simulated.images[rows].astype(dtype)) as stack:
            stack.set_image_stack()
            stack.voxel_size = simulated.pixel_size
        image_names[rows] = [f"{place + 1:06}@{name}" for place in range(len(rows))]

    shared, own = relion_columns(simulated)
    optics = {
        "_rlnOpticsGroup": np.array([1]),
        "_rlnOpticsGroupName": np.array(["opticsGroup1"]),
        **{label: values[:1] for label, values in shared.items()},
        "_rlnImageSize": np.array([simulated.box]),
        "_rlnImageDimensionality": np.array([2]),
    }
    particles = {
        "_rlnImageName": image_names.astype(str),
        **own,
        "_rlnOpticsGroup": np.ones(n, int),
    }
    with star.open("wb") as file:
        for block, columns in (("optics", optics), ("particles", particles)):
            file.write(f"# version 30001\n\ndata_{block}\n\n".encode())
            cells = {label: as_text(values) for label, values in columns.items()}
            Table(block, cells).write(file)
    return star
