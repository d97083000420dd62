"""
From noisy picks to a map
=========================

Common lines need clean, centred images, which ASPIRE's pipeline makes by class averaging. Restored
images can take their place. This example goes both ways, and measures the poses and the maps.
"""

import tempfile

import matplotlib.pyplot as plt
import numpy as np

from aspire_ace import TwoStageCWF
from aspire_ace.study import Microscope, phantom, simulate

# isort: split
from aspire.abinitio import CLSyncVoting
from aspire.basis import FFBBasis2D
from aspire.classification import BFRAverager2D, RIRClass2D
from aspire.denoising import DenoisedSource, DenoiserCov2D
from aspire.image import Image
from aspire.reconstruction import MeanEstimator
from aspire.source import ArrayImageSource
from aspire.utils import Rotation, mean_aligned_angular_distance
from aspire.volume import Volume

# %%
# The picks
# ---------
# They vary in contrast, and are off centre by about a pixel along each axis.

box, pixel_size, count = 32, 10.0, 100
truth = phantom("lumpy", box)
picks = simulate(truth, n=1500, snr=0.5, shift_std=1, microscope=Microscope(pixel_size=pixel_size))

# %%
# Restore and centre them
# -----------------------
# Common lines need few images, so both ways go on with the picks of the highest contrast.

denoiser = TwoStageCWF(picks.src, centre=True)
chosen = np.sort(np.argsort(denoiser.contrast)[-count:])
restored = denoiser.denoise[chosen].asnumpy()

# %%
# Or average classes
# ------------------
# ASPIRE finds each image's neighbours among the Wiener-filtered images, and averages their
# phase-flipped originals. As by its default, they are aligned in rotation only.

basis = FFBBasis2D(box, dtype=np.float32)
filtered = DenoisedSource(picks.src, DenoiserCov2D(picks.src, basis)).cache()
classifier = RIRClass2D(
    filtered,
    fspca_components=100,
    bispectrum_components=100,
    n_nbor=20,
    nn_implementation="sklearn",
    seed=1,
)
members, mirrored, _ = classifier.classify()
averager = BFRAverager2D(basis, picks.src.phase_flip().cache(), n_angles=72)
averages = averager.average(members[chosen], mirrored[chosen]).asnumpy()

stacks = {"class averages": averages, "restored": restored}
shown = {"picks": picks.images[chosen], **stacks, "truth": picks.clean(chosen)}
figure, axes = plt.subplots(len(shown), figsize=(8, 5), layout="constrained")
for ax, (name, images) in zip(axes, shown.items(), strict=True):
    ax.imshow(np.hstack(images[:8]), cmap="gray")
    ax.set(title=name, xticks=[], yticks=[])
plt.show()

# %%
# Common lines, and a map
# -----------------------
# The search allows for what shifts are left. The truth serves only to turn each map into its
# frame and hand, so that they can be compared.

true_poses = Rotation.from_euler(picks.angles[chosen], dtype=np.float32)


def reconstruct(images):
    src = ArrayImageSource(Image(images.astype(np.float32), pixel_size=pixel_size))
    lines = CLSyncVoting(src, n_theta=180, max_shift=2 / box, shift_step=0.5, mask=False)
    lines.estimate_rotations()
    poses = Rotation(lines.rotations)
    poses = poses.apply_registration(*poses.find_registration(true_poses))
    src = ArrayImageSource(src.images[:], angles=poses.angles)
    with tempfile.TemporaryDirectory() as scratch:
        volume = MeanEstimator(src, checkpoint_prefix=f"{scratch}/map").estimate()
    return mean_aligned_angular_distance(poses, true_poses), volume


true_map = Volume(truth.astype(np.float32), pixel_size=pixel_size)
figure, axes = plt.subplot_mosaic(
    [[*stacks, "truth"], ["FSC"] * 3], figsize=(8, 6), layout="constrained"
)
maps = {"truth": true_map}
for name, images in stacks.items():
    pose_error, maps[name] = reconstruct(images)
    resolution, fsc = true_map.fsc(maps[name], cutoff=0.5)
    print(f"{name}: poses are off by {pose_error:.1f}°, FSC 0.5 at {resolution.item():.0f} Å")
    axes["FSC"].plot(np.arange(1, fsc.size + 1) / (box * pixel_size), fsc.ravel(), label=name)
for name, volume in maps.items():
    axes[name].imshow(volume.asnumpy()[0, box // 2], cmap="gray")
    axes[name].set(title=name, xticks=[], yticks=[])
axes["FSC"].set(xlabel="frequency (1/Å)", ylabel="FSC with the true map")
axes["FSC"].legend()
plt.show()

# %%
# What it comes to
# ----------------
# The restored images give the better poses and the better map. Much of that is their centring: from
# 2,000 picks at SNR 0.3 that were centred already, both ways were off by 17°. Either map is only a
# start, as each image borrows from others. Refine it against the raw picks.
