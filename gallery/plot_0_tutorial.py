"""
Tutorial: from picks to a first map
===================================

*Picks* are the boxes that a picker cut from the micrographs. Most hold a particle, and some hold
junk. One command sorts them and makes a first 3-D map, with no reference and no symmetry. The
picks here are simulated, so each step can be checked.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import mrcfile
import numpy as np
from scipy.ndimage import gaussian_filter

from aspire_ace import first_map, open_particles
from aspire_ace.study import phantom, project, simulate_hard, write_project

# %%
# The picks
# ---------
# We make up a molecule of three subunits, and write 2,000 picks of it as a RELION project. A fifth
# of them are junk: empty boxes, ice, the edge of the carbon film, and aggregates of particles.
# With your own data, start at step 1 with the STAR file of RELION's Extract job, or a ``.cs`` file.


def subunit(shape, diameter, place):
    return np.roll(phantom(shape, 48, diameter=diameter), place, axis=(0, 1, 2))


def show(rows):
    """Draw each named stack of images as a row."""
    _, axes = plt.subplots(len(rows), figsize=(9, 1.15 * len(rows)), layout="constrained")
    for ax, (name, images) in zip(axes, rows.items(), strict=True):
        ax.imshow(np.hstack(images), cmap="gray")
        ax.set_title(name, fontsize=10, loc="left")
        ax.set_axis_off()
    plt.show()


molecule = (
    subunit("lumpy", 0.4, (1, -3, -5))
    + subunit("ring", 0.36, (5, 7, 0))
    + subunit("rod", 0.5, (-4, 1, 8))
)
picks = simulate_hard("mixed junk", molecule, n=2000)
scratch = tempfile.TemporaryDirectory()
folder = Path(scratch.name)
write_project(picks, folder)

names = {"ok": "particle", **{kind: kind for kind in ("empty", "ice", "carbon", "aggregate")}}
smoothed = gaussian_filter(picks.images, (0, 1, 1))
show({name: smoothed[picks.kinds == kind][:10] for kind, name in names.items()})

# %%
# 1. Run
# ------
# At a terminal, type ``aspire-ace map particles.star -o First``. It groups the picks into
# *classes*, which each show the molecule from one direction. It centres each pick, measures its
# *contrast* (how strong its signal is), and flags the junk. Then it makes a map of the good picks.

command = [sys.executable, "-m", "aspire_ace", "map", "particles.star", "-o", "First", "--quiet"]
print(subprocess.check_output(command, cwd=folder, text=True))

# %%
# 2. Look at the classes
# ----------------------
# Open ``First/report.html`` in a browser; :doc:`/report` explains it. Read the warnings first, and
# then look at the class averages. A good one shows detail inside a clear outline. A junk class is a
# plain disk, a straight edge or a blur. The run also wrote them to files:

averages = mrcfile.read(folder / "First/classes.mrcs")
is_junk = np.genfromtxt(folder / "First/classes.csv", delimiter=",", names=True)["junk"] == 1
show({"the largest classes": averages[:10], "junk classes": averages[is_junk][:10]})

flags = open_particles(folder / "First/particles.star").get_metadata("_aceFlag")
for kind, name in names.items():
    print(f"{name:10}{np.mean(flags[picks.kinds == kind] != 'ok'):5.0%} flagged")

# %%
# If you disagree with the run, say so, and only the map is made again:
# ``aspire-ace map First -o First --drop-classes 4,5 --overwrite``.
#
# 3. Look at the map
# ------------------
# In the report you can turn the map, and see each class beside the map's closest projection. Here
# we know the molecule too. The map lies in an arbitrary orientation, so we take ten true views, and
# find the closest to each among many views of the map.


def compare(density, picks):
    truth = picks.clean(np.flatnonzero(picks.kinds == "ok")[:10])
    views = project(density, 6000).images
    flat = views.reshape(len(views), -1)
    matches = truth.reshape(len(truth), -1) @ flat.T / np.linalg.norm(flat, axis=1)
    show({"the true molecule": truth, "the first map": views[matches.argmax(axis=1)]})


compare(mrcfile.read(folder / "First/map.mrc"), picks)
scratch.cleanup()

# %%
# The same in Python, with symmetry
# ---------------------------------
# This tetramer has three two-fold axes (D2), as β-galactosidase does. ``first_map`` finds that from
# the map, and imposes it only if you pass ``symmetry="D2"``. Its result holds an ASPIRE ``Volume``,
# and a source of the good picks with their poses.

quarter = subunit("lumpy", 0.36, (3, 5, 8))
turned = [np.roll(np.flip(quarter, axes), 1, axes) for axes in ((0, 1), (0, 2), (1, 2))]
tetramers = simulate_hard("mixed junk", quarter + sum(turned), n=1000)

found = first_map(tetramers.src)
print(found)
compare(found.volume.asnumpy()[0], tetramers)

# %%
# What next
# ---------
# Refine ``map.mrc`` against the raw picks of ``posed.star``, with the command that the run printed.
# The map may be the mirror image of the molecule, which projections cannot tell apart. If a map is
# not trusted, the run says why, and what to try. :doc:`/map` has the details, and :doc:`/accuracy`
# the results on real picks.
