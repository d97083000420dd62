"""Each particle's shift from the alignments of any kind of cryoSPARC job."""

import re
from pathlib import Path

import numpy as np

from aspire_ace.errors import InputError

# The best first: refinement, 3-D classification, ab initio reconstruction, 2-D classification.
_KINDS = (r"alignments3D", r"alignments3D_multi", r"alignments_class_\d+", r"alignments2D")
# The fields of an alignment, as cryoSPARC exports them.
_FIELDS = (
    "split shift pose psize_A error error_min resid_pow slice_pow image_pow cross_cor alpha "
    "alpha_min weight pose_ess shift_ess class_posterior class class_ess"
)


def with_alignments(
    fields: dict[str, np.ndarray], prefix: str, values: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """The fields with these values under a prefix, whose group is added whole if it is missing."""
    group, count = {}, len(values["shift"])
    if not any(name.startswith(f"{prefix}/") for name in fields):
        ones = ("alpha", "class_posterior")
        group = {name: np.full(count, name in ones) for name in _FIELDS.split()}
    return fields | {
        f"{prefix}/{name}": column.astype("u4" if name in ("split", "class") else "f4")
        for name, column in (group | values).items()
    }


def chosen_alignments(fields: dict[str, np.ndarray]) -> list[str]:
    """The prefixes of the best kind of alignment that a job has filled in; one for each class."""
    prefixes = [name.removesuffix("/shift") for name in fields if name.endswith("/shift")]
    kinds = [[prefix for prefix in prefixes if re.fullmatch(kind, prefix)] for kind in _KINDS]
    kinds = [kind for kind in kinds if kind]
    for kind in kinds:
        # cryoSPARC fills a field that no job has set with zeros.
        shifts = (fields[f"{prefix}/shift"] for prefix in kind)
        if any(each.dtype.kind != "f" or each.any() for each in shifts):
            return kind
    return kinds[0] if kinds else []


def alignment_shifts(path: Path, fields: dict[str, np.ndarray]) -> np.ndarray:
    """``(n, 2)`` as (x, y) in Å, each from the particle's likeliest class. NaN is not known."""
    with np.errstate(invalid="ignore"):
        try:
            classes = [_classes(fields, prefix) for prefix in chosen_alignments(fields)]
        except (ValueError, TypeError):
            prefix = chosen_alignments(fields)[0]
            raise InputError(f"{path} has no usable {prefix}/shift. Export it again.") from None
    shifts, posterior = (np.concatenate(each, axis=1) for each in zip(*classes, strict=True))
    return shifts[np.arange(len(shifts)), np.nan_to_num(posterior).argmax(axis=1)]


def _classes(fields: dict[str, np.ndarray], prefix: str) -> tuple[np.ndarray, np.ndarray]:
    """The shifts in Å, ``(n, classes, 2)``, and the posteriors, ``(n, classes)``."""
    count = len(fields[f"{prefix}/shift"])
    shifts = fields[f"{prefix}/shift"].astype(float).reshape(count, -1, 2)

    def of_classes(name: str) -> np.ndarray:
        values = fields.get(name, np.full(count, np.nan)).astype(float)
        return np.broadcast_to(values.reshape(count, -1), shifts.shape[:2])

    # Shifts are in pixels of the alignment, which may have used binned images.
    own = of_classes(f"{prefix}/psize_A")
    pixel_size = np.where(own > 0, own, of_classes("blob/psize_A"))
    return shifts * pixel_size[..., None], of_classes(f"{prefix}/class_posterior")
