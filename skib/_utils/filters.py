"""Keep the warning filters of the process as they were, when fits overlap in threads.

scikit-learn's input checks turn two of NumPy's warnings into errors for a moment, with
`warnings.catch_warnings`. That is not thread-safe: if two checks overlap, the one that
ends last puts back the other's filter, and it stays for good.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from numpy.exceptions import ComplexWarning, VisibleDeprecationWarning

_CHECKS_FILTERS = [
    ("error", None, category, None, 0)
    for category in (ComplexWarning, VisibleDeprecationWarning)
]
_LOCK = threading.Lock()
# For each block that is running, the filters that the user had not set. Blocks that
# overlap share the first one's list, as a later one could see a check's filter.
_RUNNING: list[list[Any]] = []


@contextmanager
def keep_warning_filters() -> Iterator[None]:
    """Remove a filter that the checks left behind, once the last such block ends.

    Other filters are left alone, as another thread may have set them on purpose.
    """
    with _LOCK:
        unset = [entry for entry in _CHECKS_FILTERS if entry not in warnings.filters]
        _RUNNING.append(_RUNNING[0] if _RUNNING else unset)
    try:
        yield
    finally:
        with _LOCK:
            unset = _RUNNING.pop()
            if not _RUNNING:
                for entry in unset:
                    with suppress(ValueError):
                        warnings.filters.remove(entry)  # type: ignore[attr-defined]
