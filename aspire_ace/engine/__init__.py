"""The passes over a data set, and where they run."""
