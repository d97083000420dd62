"""The paper of Shi and Singer: moments, refinement and Wiener filters.

In: whitened spectra. Out: the mean and covariance of the clean images, Var(c), the pixel-sum
contrasts, and images restored about a mean.
"""
