"""
Two ways to take the contrast out
=================================

``"normalize"`` divides the Wiener estimate by the contrast. ``"two-stage"``, the default, filters
the image again with the contrast as part of its CTF, so that a strong particle is trusted more
and a faint one less.
"""

import matplotlib.pyplot as plt
import numpy as np

from aspire_ace import TwoStageCWF
from aspire_ace.study import simulate
from aspire_ace.study.metrics import fourier_ring_correlation, mean_by_contrast, nrmse

# %%
# Restore the same particles both ways
# ------------------------------------

simulated = simulate("lumpy", n=2000, snr=0.2)
clean = simulated.clean()
restored = {
    restoration: TwoStageCWF(simulated.src, restoration=restoration).denoise[:].asnumpy()
    for restoration in ("normalize", "two-stage")
}

# %%
# Faint particles gain the most
# -----------------------------
# The first filter treats every particle as one of average strength, and the second knows better.
# They differ in how strongly they damp each frequency, which the ring correlation cannot see: its
# two curves lie on each other.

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
# Dividing a faint particle's estimate by its contrast also raises the noise that is left in it.

figure, grid = plt.subplots(2, 4, figsize=(8, 4.4), layout="constrained")
for row, index in zip(grid, np.argsort(simulated.contrast)[[0, -1]], strict=True):
    stacks = {"noisy": simulated.images, **restored, "clean": clean}
    for ax, (name, stack) in zip(row, stacks.items(), strict=True):
        scale = stack[index] if name == "noisy" else clean[index]
        ax.imshow(stack[index], cmap="gray", vmin=scale.min(), vmax=scale.max())
        ax.set(title=name, xticks=[], yticks=[])
    row[0].set_ylabel(f"c = {simulated.contrast[index]:.2f}")
plt.show()
