"""``live``: follow a data collection, and keep one cumulative run."""
