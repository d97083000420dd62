"""Particle files and image stacks, in and out. Does not import ASPIRE."""
