"""What in an image is not the particle: background, junk and noise.

In: raw images and their CTFs. Out: whitened spectra in the band that has signal, each image's noise
level, which images are outliers, and the particle's radius.
"""
