"""A matrix product that is no slower with BLAS threads than without."""

import numpy as np

from skib._utils.information import Floats

# OpenBLAS starts a second thread at this many multiplications.
_THREADED_WORK = 2**19
# From about this many, the second thread pays. Below, it costs more to fetch half of
# the result from the other core's cache than that core has saved.
_WORTH_THREADS = 2**23


def product(left: Floats, right: Floats) -> Floats:
    """Return ``left @ right``, for a hot loop that goes on to work on the result.

    A product of middling size is made in pieces that BLAS keeps on the calling thread.
    That leaves the thread settings alone, which belong to the whole process.
    """
    work = left.size * right.shape[1]
    if not _THREADED_WORK <= work < _WORTH_THREADS:
        return left @ right
    result = np.empty((len(left), right.shape[1]), np.result_type(left, right))
    # Cut the longer side of the result.
    length = max(result.shape)
    size = max(1, (_THREADED_WORK - 1) // (work // length))
    for start in range(0, length, size):
        piece = slice(start, start + size)
        if length == len(result):
            np.matmul(left[piece], right, out=result[piece])
        else:
            np.matmul(left, right[:, piece], out=result[:, piece])
    return result
