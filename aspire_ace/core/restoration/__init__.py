"""Restoring a pick about the view that it shows."""
