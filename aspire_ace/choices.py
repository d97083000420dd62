"""The names of methods, restorations and flags. Imports nothing, so that ``--help`` is instant."""

METHODS = ("posterior", "gs", "sdp", "cwf")
RESTORATIONS = ("two-stage", "linear", "normalize")
FLAGS = ("ok", "empty", "outlier", "invalid")
