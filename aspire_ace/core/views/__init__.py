"""The views of the molecule: two-dimensional classes, with no map and no poses.

In: whitened spectra. Out: class averages, and each image's class, rotation, hand and shift.
"""
