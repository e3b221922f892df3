"""Keep BLAS's threads asleep where they only hinder."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

from skib._blend import tuning

# Held by the one fit that has limited BLAS.
_BLAS_LIMIT = threading.Lock()
# Finding the libraries takes milliseconds, so it is done once.
_libraries = cache(ThreadpoolController)


@contextmanager
def limit_blas(n_rows: int, n_columns: int) -> Iterator[None]:
    """Keep BLAS to one thread on a small table, and restore it afterwards.

    Its products are too small to share out. And in a search, the last step of the
    pipeline leaves the threads of SciPy's BLAS spinning, so NumPy's would have to wait.
    The limit holds for the whole process. A second fit would take it for the user's
    setting and restore it for good, so only one fit at a time sets it.
    """
    is_small = n_rows <= tuning.SMALL_ROWS and n_columns <= tuning.ONE_THREAD_COLUMNS
    if not (is_small and _BLAS_LIMIT.acquire(blocking=False)):
        yield
        return
    try:
        with _libraries().limit(limits=1, user_api="blas"):
            yield
    finally:
        _BLAS_LIMIT.release()
