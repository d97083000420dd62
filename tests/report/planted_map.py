"""A map of three unlike spots with known poses, and the picks that it gives."""

import numpy as np
from scipy.spatial.transform import Rotation

from aspire_ace.core.first_map import MapData

# As (x, y, z) in Å from the centre, with their weights. No turn makes their mirror image.
SPOTS = {(14, 0, 0): 1.0, (-4, 12, 2): 0.7, (-2, -6, 12): 0.5, (0, 0, -4): 0.9}
WIDTH = 4.0


def spots_at(places, box, pixel_size):
    """Gaussians at ``places`` in Å, as an image [y, x] or a map [z, y, x]."""
    grid = np.moveaxis(np.indices((box,) * len(places[0]))[::-1], 0, -1) - box // 2
    return sum(
        weight * np.exp(-np.sum((grid * pixel_size - place) ** 2, axis=-1) / (2 * WIDTH**2))
        for place, weight in zip(places, SPOTS.values(), strict=True)
    )


def picks_of(found, box=None, pixel_size=None):
    """By the definition of a pose: the point p appears at (A p)[:2] − shift, where A = Rᵀ."""
    box, pixel_size = box or len(found.density), pixel_size or found.pixel_size
    places = (np.array(list(SPOTS)) @ found.rotations)[..., :2]
    places -= found.pixel_size * found.shifts[:, None]
    return np.array([spots_at(each, box, pixel_size) for each in places], "f4")


def planted_map(rows, box=32, pixel_size=2.0, classes=(), **fields):
    rng, count = np.random.default_rng(0), len(rows)
    density = spots_at(list(SPOTS), box, pixel_size).astype("f4")
    frequencies = np.arange(1, 11) / 80
    defaults = {
        "density": density,
        "halves": np.stack([0.5 * density, 1.5 * density]),
        "pixel_size": pixel_size,
        "rows": np.asarray(rows),
        "rotations": Rotation.random(count, random_state=0).as_matrix(),
        "shifts": rng.uniform(-3, 3, (count, 2)),
        "subsets": rng.integers(1, 3, count),
        "frequencies": frequencies,
        "fsc": 1 / (1 + (12.5 * frequencies) ** 6),
        "resolution": 12.5,
        "doubts": (),
        "symmetry": "C1",
        "symmetry_found": "C1",
        "coverage": 0.97,
        "advice_on_views": "The views suffice.",
        "class_projections": np.asarray(classes),
    }
    return MapData(**defaults | fields)


def correlation(one, other):
    return np.corrcoef(np.ravel(one), np.ravel(other))[0, 1]
