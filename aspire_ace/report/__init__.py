"""Figures of a :class:`~aspire_ace.ContrastEstimate`: those of ``report.html``, in matplotlib.

Each function draws on the axes ``ax``, or on a new figure, and returns the axes.
"""

from aspire_ace.report.figures import (
    plot_defocus,
    plot_distribution,
    plot_eigenimages,
    plot_gallery,
    plot_mean,
    plot_micrograph,
    plot_spectrum,
)

__all__ = [
    "plot_defocus",
    "plot_distribution",
    "plot_eigenimages",
    "plot_gallery",
    "plot_mean",
    "plot_micrograph",
    "plot_spectrum",
]
