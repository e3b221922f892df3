"""Fit the kernel member: a ridge regression on a row's likeness to some other rows.

With C the centres, it minimises |y - k(X, C) a|^2 + penalty a' k(C, C) a. This is
kernel ridge regression within the span of the centres, which is the Nyström method.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skib._blend import tuning
from skib._blend.linear.members import Kernel, KernelMember, squash
from skib._blend.linear.ridge import Moments, best_penalty, fit_ridges, fold_moments
from skib._blend.training import Candidate, TrainingData
from skib._utils.information import Floats


class _Attempt(NamedTuple):
    """A bandwidth, the folds' sums under it, its best penalty and that one's error."""

    bandwidth: float
    moments: list[Moments]
    penalty: Floats
    error: float


def fit_kernel(data: TrainingData, rng: np.random.Generator) -> Iterator[Candidate]:
    """Take the first rows as centres. A trial has few of them."""
    n_rows = len(data.y)
    if not data.is_small:
        yield _fit(data, tuning.TRIAL_CENTRES, tuning.TRIAL_KERNEL_ROWS, is_trial=True)
    n_centres = int(np.clip(n_rows / tuning.ROWS_PER_CENTRE, *tuning.CENTRES))
    most_rows = int(np.clip(n_rows * tuning.KERNEL_ROW_SHARE, *tuning.KERNEL_ROWS))
    yield _fit(data, n_centres, most_rows, is_trial=False)


def _fit(data: TrainingData, n_centres: int, n_rows: int, is_trial: bool) -> Candidate:
    first = data.first_features(n_centres)
    # A centre stores its features, and a coefficient of twice their size per output.
    per_centre = first.size / first.shape[0] + 2 * data.n_outputs
    affordable = int(min(tuning.KERNEL_ENTRIES, data.room / 8) / per_centre)
    first = squash(first[: max(affordable, tuning.LEAST_CENTRES)])
    centres = first.astype(np.float32)
    # The mean squared distance between the centres.
    spread = float((1 / Kernel(centres, 1.0)(first) - 1).mean()) + 1e-3

    def attempt(bandwidth: float) -> _Attempt:
        kernel = Kernel(centres, bandwidth)
        mapped = replace(data, features=lambda at: kernel(squash(data.features(at))))
        moments = fold_moments(mapped, n_rows)
        start = tuning.KERNEL_RIDGE * spread / bandwidth * kernel(kernel.centres)
        return _Attempt(bandwidth, moments, *best_penalty(mapped, moments, start))

    attempts = [attempt(tuning.BANDWIDTH * spread)]
    may_be_smooth = data.n_classes is None or len(data.y) <= tuning.WIDE_KERNEL_ROWS
    if may_be_smooth and not is_trial and per_centre < tuning.WIDE_KERNEL_ENTRIES:
        attempts.append(attempt(tuning.WIDE_BANDWIDTH * spread))
    best = min(attempts, key=lambda attempt: attempt.error)
    fits = fit_ridges(best.moments, best.penalty)
    members = [KernelMember(centres, best.bandwidth, *fit) for fit in fits]
    return Candidate(members, is_trial)
