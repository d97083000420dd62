"""Where images are expressed: a band of Fourier points, and the disk harmonics.

In: images ``(n, box, box)``. Out: spectra ``(n, points)`` or coefficients ``(n, count)``, and back.
"""
