"""The names of methods, restorations and flags. Imports nothing, so that ``--help`` is instant."""

METHODS = ("posterior", "gs", "sdp", "cwf")
RESTORATIONS = ("two-stage", "linear", "normalize")
CLASS_COUNTS = range(4, 201)
FLAGS = ("ok", "empty", "outlier", "invalid")

#: Why a pick is not ``ok``, in one word, and what that word means.
REASONS = {
    "empty": "the box holds no particle, or one far smaller or fainter than the others",
    "class": "the pick belongs to a junk class",
    "misfit": "no class fits the pick",
    "contrast": "the pick matches its class far more weakly or strongly than those around it",
    "duplicate": "another pick of the same particle was kept",
    "edge": "the box overhangs the micrograph",
    "hot-pixel": "one pixel is far too bright or dark",
    "stripes": "stripes run across the box",
    "noise": "the noise is far stronger or weaker than in the other picks",
    "background": "strong ice or carbon lies in the box",
    "invalid": "the image is NaN, infinite or constant",
}

#: The reasons that mean a damaged image, and so do not depend on any class.
DAMAGE = ("edge", "hot-pixel", "stripes", "noise", "background", "invalid")
