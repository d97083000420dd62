"""Dataclasses whose fields are arrays with one row an image, and ways to cut rows into parts."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

R = TypeVar("R", bound="Rows")

#: Like ``map``, and perhaps parallel.
Mapper = Callable[[Callable, Iterable], Iterable]

_TASK_IMAGES = 256


class Rows:
    """Gives a dataclass of arrays ``len``, indexing by rows, and joining."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self: R, rows: np.ndarray | slice) -> R:
        return type(self)(**{name: array[rows] for name, array in vars(self).items()})

    def __setitem__(self: R, rows: np.ndarray, others: R) -> None:
        for name, array in vars(self).items():
            array[rows] = getattr(others, name)

    @classmethod
    def join(cls: type[R], parts: Iterable[R]) -> R:
        """The rows of all the parts, one after another."""
        columns = [vars(part) for part in parts]
        return cls(**{name: joined([c[name] for c in columns]) for name in columns[0]})


def joined(parts: Sequence[Any]) -> Any:
    """The rows of some arrays, or of some :class:`Rows`, one after another."""
    return parts[0].join(parts) if isinstance(parts[0], Rows) else np.concatenate(parts)


def runs(n: int, length: int) -> Iterator[slice]:
    """Slices of nearly equal length, none above ``length``, that cover ``range(n)``."""
    count = -(-n // max(length, 1))
    return (slice(n * i // count, n * (i + 1) // count) for i in range(count))


def tasks_of(n: int) -> Iterator[slice]:
    """Slices of n images that do not depend on the workers, so that no result does.

    Their number is even, as that of cores mostly is, unless the images are too few to share.
    """
    count = 2 * -(-n // (2 * _TASK_IMAGES)) if 2 * n > _TASK_IMAGES else 1
    return runs(n, -(-n // count))
