"""
Error bars and junk
===================

Every contrast comes with an interval and a flag. Here the truth is known, so both can be checked.
"""

import matplotlib.pyplot as plt
import numpy as np

from aspire_ace import TwoStageCWF
from aspire_ace.report import plot_distribution, plot_gallery
from aspire_ace.study import Specimen, simulate

# %%
# Picks that need sorting
# -----------------------
# A tenth of the boxes are empty, and 3% cross the edge of their micrograph, which streaks them.

simulated = simulate("lumpy", n=2000, snr=0.08, empty=0.1, specimen=Specimen(streaks=0.03))
denoiser = TwoStageCWF(simulated.src)
result = denoiser.estimate

flags = ("ok", "empty", "outlier")
print(f"{'truly':8}" + "".join(f"{flag:>9}" for flag in flags))
for kind in ("ok", "empty", "streak"):
    found = result.flags[simulated.kinds == kind]
    print(f"{kind:8}" + "".join(f"{np.sum(found == flag):9}" for flag in flags))

plot_distribution(result)
plt.show()

# %%
# Look at what was flagged
# ------------------------
# Each raw image has its restored one to its right. An empty box stays empty.

restored = denoiser.denoise[:].asnumpy()
plot_gallery(result, simulated.src, restored, groups=("middle", "empty", "outlier"))
plt.show()

# %%
# Do the intervals hold the truth?
# --------------------------------
# Contrasts have mean 1 over all picks but the outliers and the invalid ones. Empty picks count, so
# the truth has to be put on that scale too.

truth = simulated.contrast / simulated.contrast[np.isin(result.flags, ("ok", "empty"))].mean()
good = np.flatnonzero((result.flags == "ok") & (simulated.kinds == "ok"))

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
lower, upper = result.interval(0.9)
shown = good[:: len(good) // 60]
left.vlines(truth[shown], lower[shown], upper[shown], linewidth=0.8)
left.plot(truth[shown], result.contrast[shown], ".")
left.set(xlabel="true contrast", ylabel="estimate and its 90% interval")

levels = [0.2, 0.5, 0.7, 0.8, 0.9, 0.95]
covered = []
for level in levels:
    lower, upper = result.interval(level)
    covered.append(np.mean(((lower <= truth) & (truth <= upper))[good]))
print(f"The 90% intervals hold {covered[levels.index(0.9)]:.0%} of the true contrasts")
right.plot(levels, covered, marker="o")
right.set(xlabel="level of the interval", ylabel="share that hold the truth")
for ax in (left, right):
    ax.axline((1, 1), slope=1, color="black", linewidth=0.8)
plt.show()

# %%
# Go on with the good picks
# -------------------------

kept = result.kept(simulated.src)
print(f"Kept {kept.n} of {simulated.src.n}")
