"""
Three ways to restore
=====================

``"normalize"`` divides the Wiener estimate by the contrast. ``"linear"`` filters the image again
with the contrast as part of its CTF, so that a strong particle is trusted more and a faint one
less. ``"two-stage"``, the default, does that about each image's own view, in place of one mean.
"""

import matplotlib.pyplot as plt
import numpy as np

from aspire_ace import TwoStageCWF
from aspire_ace.study import simulate
from aspire_ace.study.metrics import fourier_ring_correlation, mean_by_contrast, nrmse

# %%
# Restore the same particles each way
# -----------------------------------

simulated = simulate("lumpy", n=2000, snr=0.2)
clean = simulated.clean()
restored = {
    restoration: TwoStageCWF(simulated.src, restoration=restoration).denoise[:].asnumpy()
    for restoration in ("normalize", "linear", "two-stage")
}

# %%
# The views bring the detail
# --------------------------
# The first two differ only in how strongly they damp each frequency, which the ring correlation
# cannot see: their curves lie on each other. The third borrows from particles of the same view.

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
for name, images in restored.items():
    errors = nrmse(images, clean)
    print(f"{name}: relative error {errors.mean():.4f}")
    left.plot(*mean_by_contrast(errors, simulated.contrast), marker=".", label=name)
    correlation = fourier_ring_correlation(images, clean).mean(axis=0)
    right.plot(np.arange(len(correlation)) / (simulated.box * simulated.pixel_size), correlation)
left.set(xlabel="true contrast", ylabel="relative error")
right.set(xlabel="frequency (1/Å)", ylabel="Fourier ring correlation")
left.legend()
plt.show()

# %%
# The faintest particle and the strongest
# ---------------------------------------

figure, grid = plt.subplots(2, 5, figsize=(9, 4.1), layout="constrained")
for row, index in zip(grid, np.argsort(simulated.contrast)[[0, -1]], strict=True):
    stacks = {"raw": simulated.images, **restored, "clean": clean}
    for ax, (name, stack) in zip(row, stacks.items(), strict=True):
        scale = stack[index] if name == "raw" else clean[index]
        ax.imshow(stack[index], cmap="gray", vmin=scale.min(), vmax=scale.max())
        ax.set(title=name, xticks=[], yticks=[])
    row[0].set_ylabel(f"c = {simulated.contrast[index]:.2f}")
plt.show()
