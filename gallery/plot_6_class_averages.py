"""
On to class averages and common lines
=====================================

Does taking the contrast out help the steps that follow? The paper leaves that open. This example
sends the same denoised particles, with and without their contrasts, through ASPIRE's
classification, class averaging and common lines, and measures each step against the true poses.
"""

import matplotlib.pyplot as plt
import numpy as np

from aspire_ace import TwoStageCWF
from aspire_ace.study import Microscope, simulate
from aspire_ace.study.metrics import mean_by_contrast

# isort: split
from aspire.abinitio import CLSyncVoting
from aspire.basis import FFBBasis2D, FSPCABasis
from aspire.classification import BFRAverager2D, RIRClass2D
from aspire.image import Image
from aspire.source import ArrayImageSource
from aspire.utils import Rotation, mean_aligned_angular_distance

# %%
# The same particles, with their contrasts and without
# ----------------------------------------------------
# Plain Wiener filtering leaves the contrast in, and ``TwoStageCWF`` takes it out.

box, pixel_size, neighbours, classes, seed = 32, 10.0, 8, 60, 0
microscope = Microscope(pixel_size=pixel_size)
simulated = simulate("lumpy", n=1200, snr=0.5, box=box, microscope=microscope, seed=seed)

plain = TwoStageCWF(simulated.src, method="cwf", restoration="normalize")
left_in = plain.denoise[:].asnumpy() * plain.contrast[:, None, None]
denoiser = TwoStageCWF(simulated.src)
taken_out = denoiser.denoise[:].asnumpy()

# %%
# Find each image's neighbours
# ----------------------------
# Good neighbours are views from nearly the same direction, or from the opposite one.

rotations = Rotation.from_euler(simulated.angles, dtype=np.float32).matrices
basis = FFBBasis2D(box, dtype=np.float32)


def as_source(images):
    return ArrayImageSource(Image(images.astype(np.float32), pixel_size=pixel_size))


def classify(images):
    src = as_source(images)
    members, mirrored, _ = RIRClass2D(
        src,
        pca_basis=FSPCABasis(src, basis, noise_var=0, components=100),
        bispectrum_components=100,
        n_nbor=neighbours,
        nn_implementation="sklearn",
        seed=1,
    ).classify()
    return src, members, mirrored


classified = {"contrast left in": classify(left_in), "contrast taken out": classify(taken_out)}

figure, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
for name, (_, members, _) in classified.items():
    directions = rotations[members][..., 2]
    cosines = np.abs(np.sum(directions[:, :1] * directions[:, 1:], axis=2))
    is_near = np.mean(cosines > np.cos(np.radians(20)), axis=1)
    print(f"{name}: {is_near.mean():.1%} of neighbours are within 20°")
    ax.plot(*mean_by_contrast(is_near, simulated.contrast), marker=".", label=name)
ax.set(xlabel="true contrast", ylabel="share of neighbours within 20°")
ax.legend()
plt.show()

# %%
# Average some classes and orient them
# ------------------------------------
# The third trial puts the estimates to another use: its classes are those of the strongest
# particles.

first, strongest = np.arange(classes), np.argsort(denoiser.contrast)[-classes:]
trials = {
    "contrast left in": (*classified["contrast left in"], first),
    "contrast taken out": (*classified["contrast taken out"], first),
    "taken out, strongest particles": (*classified["contrast taken out"], strongest),
}
figure, axes = plt.subplots(3, figsize=(8, 4), layout="constrained")
for ax, (name, (src, members, mirrored, chosen)) in zip(axes, trials.items(), strict=True):
    averager = BFRAverager2D(basis, src, n_angles=72)
    averages = averager.average(members[chosen], mirrored[chosen]).asnumpy()
    lines = CLSyncVoting(as_source(averages), n_theta=180, max_shift=0, mask=False)
    lines.estimate_rotations()
    error = mean_aligned_angular_distance(lines.rotations, rotations[chosen])
    print(f"{name}: poses are off by {error:.1f}°")
    ax.imshow(np.hstack(averages[:8]), cmap="gray", vmin=0, vmax=simulated.clean().max())
    ax.set(title=name, xticks=[], yticks=[])
plt.show()

# %%
# What it comes to
# ----------------
# Taking the contrast out does not help here. ASPIRE scales its features and its common lines to
# unit length, so a factor on an image was never in their way, and no factor makes a faint particle
# less noisy. Knowing which particles are strong does help. Over the seeds 0 to 4, 97% of
# neighbours were near either way, and the poses were off by 13.7° with the contrast left in, 14.6°
# with it taken out, and 8.7° for the classes of the strongest particles.
