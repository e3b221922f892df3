"""Run jobs under any joblib backend."""

from collections.abc import Iterable, Iterator
from typing import Any

from sklearn.utils.parallel import Parallel


def run_jobs(jobs: Iterable[Any], n_jobs: int | None) -> Iterator[Any]:
    """Yield the results of delayed calls, as they end if the backend allows that."""
    try:
        parallel = Parallel(n_jobs, return_as="generator")
    except ValueError:
        # This backend cannot yield results one at a time.
        parallel = Parallel(n_jobs)
    return iter(parallel(jobs))
