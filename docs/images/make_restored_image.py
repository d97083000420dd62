"""Remake restored.png from the demo's particles: raw, restored in two ways, and the truth."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from aspire_ace.engine.options import Options
from aspire_ace.engine.run import fit
from aspire_ace.study.demo import simulate_demo

COUNT = 8


def stacks() -> dict[str, np.ndarray]:
    """The first picks that hold a particle, whatever their contrast."""
    simulated = simulate_demo()
    rows = np.flatnonzero(simulated.kinds == "ok")[:COUNT]
    model = fit(simulated.dataset, Options())
    return {
        "raw": simulated.images[rows],
        "linear": model.restore(rows, "linear", centre=True),
        "default": model.restore(rows, centre=True),
        "truth": simulated.clean(rows),
    }


if __name__ == "__main__":
    shown = stacks()
    figure, grid = plt.subplots(len(shown), COUNT, figsize=(10, 4.9), layout="constrained")
    figure.get_layout_engine().set(w_pad=0.02, h_pad=0.02, wspace=0, hspace=0)
    for axes, (name, images) in zip(grid, shown.items(), strict=True):
        low, high = np.quantile(shown["raw" if name == "raw" else "truth"], [0.005, 0.999])
        for ax, image in zip(axes, images, strict=True):
            ax.imshow(image, cmap="gray", vmin=low, vmax=high, interpolation="lanczos")
            ax.set(xticks=[], yticks=[], frame_on=False)
        axes[0].set_ylabel(name, fontsize=13)
    figure.savefig(Path(__file__).with_name("restored.png"), dpi=100, metadata={"Software": None})
