"""Running out of memory with an error, where a library would hang."""

import mmap

import numpy as np
from scipy.linalg import blas

# NumPy and SciPy each bring an OpenBLAS, whose buffer takes 32 MB or more.
_BUFFER_BYTES = 2**27


def reserve_blas_buffers() -> None:
    """Have OpenBLAS allocate now. If that fails later, it retries for ever and ignores signals."""
    try:
        mmap.mmap(-1, _BUFFER_BYTES).close()
    except OSError:
        raise MemoryError from None
    matrix = np.ones((256, 256))
    blas.dgemm(1.0, matrix, matrix @ matrix)
