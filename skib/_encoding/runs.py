"""The best runs of consecutive rows of a table, by dynamic programming.

Values add up over the runs. So the best k runs that end at a row are one last run, and
the best k - 1 runs that end where it starts.

A table of n rows has n + 1 *bounds*. In a square array, entry [j, i] is about the run
from bound i to bound j, which holds the rows i to j - 1.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from skib._utils.information import Floats, Indices, xlogx

# Means that agree to this many decimals are equal, whatever order they were summed in.
_MEAN_DECIMALS = 12


class Runs(NamedTuple):
    """The total value of some runs, and the first row of each."""

    value: float
    starts: list[int]


def run_values(counts: Floats, min_size: float = 0.0) -> Floats:
    """Return minus the size times the label entropy of each run, or -inf if too small.

    Over runs that cover the table, the values add up to -N H(Y|T).
    """
    n_bounds = len(counts) + 1
    # below[y, j] counts the label y in the rows before bound j.
    below = np.zeros((counts.shape[1], n_bounds))
    np.cumsum(counts.T, axis=1, out=below[:, 1:])
    ends, starts = _bound_pairs(n_bounds)
    sizes, values = np.zeros((2, len(ends)))
    # -n H = sum_y n_y log n_y - n log n. One label at a time keeps the memory small.
    for label_below in below:
        inside = label_below[ends] - label_below[starts]
        sizes += inside
        values += xlogx(inside)
    values -= xlogx(sizes)
    values[(sizes < min_size) | (sizes == 0)] = -np.inf
    square = np.full((n_bounds, n_bounds), -np.inf)
    square[ends, starts] = values
    return square


@lru_cache(maxsize=64)
def _bound_pairs(n_bounds: int) -> tuple[Indices, Indices]:
    return np.tril_indices(n_bounds, -1)


def best_free_runs(values: Floats, decimals: int | None = None) -> Iterator[Runs]:
    """Yield the best 1, 2, 3, ... runs, until no more fit.

    Rounding the sums to some `decimals` keeps their last digits from breaking ties.
    """
    bounds = np.arange(len(values))
    # best[j] is the value of the best runs so far that end at bound j.
    best = values[:, 0]
    # choices[k][j] is where the last of the best k + 1 runs that end at j starts.
    choices = [np.zeros_like(bounds)]
    while best[-1] > -np.inf:
        # Walk back from the last bound, one run at a time.
        walk = [len(values) - 1]
        for choice in reversed(choices):
            walk.append(int(choice[walk[-1]]))
        yield Runs(float(best[-1]), walk[:0:-1])
        # extended[j, i] is the best runs up to bound i, and one more from i to j.
        extended = values + best
        if decimals is not None:
            extended = extended.round(decimals)
        choices.append(extended.argmax(axis=1))
        best = extended[bounds, choices[-1]]


def best_rising_runs(values: Floats, sizes: Floats, sums: Floats) -> Iterator[Runs]:
    """As `best_free_runs`, but the mean, sum over size, never falls from run to run.

    The state holds both bounds of the last run. The runs that end or start at a bound
    are sorted by their mean once. A running maximum in that order then gives each run
    its best predecessor, so a step costs the square of the rows and not the cube.
    """
    size_below = np.append(0.0, np.cumsum(sizes))
    sum_below = np.append(0.0, np.cumsum(sums))
    # means is symmetric, so its row j has the runs that end at j and those that start.
    spans = size_below - size_below[:, None]
    means = (sum_below - sum_below[:, None]) / np.where(spans == 0, 1, spans)
    means = means.round(_MEAN_DECIMALS)
    # Among equal means, a stable sort puts the runs that end at a bound first.
    order = np.argsort(means, axis=1, kind="stable")
    # As places in the flattened square, which are quicker to index by.
    order += np.arange(len(order))[:, None] * len(order)
    # best[j, i] is the value of the best runs so far, whose last is from i to j.
    best = np.full_like(values, -np.inf)
    best[:, 0] = values[:, 0]
    # before[i, j] is the value of the best runs that may precede the run from i to j.
    before = np.empty_like(values)
    history: list[Floats] = []
    while best[-1].max() > -np.inf:
        # Walk back. Each run follows the best of those whose mean is no higher.
        walk = [len(values) - 1, int(best[-1].argmax())]
        for earlier in reversed(history):
            end, start = walk[-2:]
            is_lower = means[start] <= means[start, end]
            walk.append(int(np.where(is_lower, earlier[start], -np.inf).argmax()))
        yield Runs(float(best[-1].max()), walk[:0:-1])
        history.append(best)
        before.ravel()[order] = np.maximum.accumulate(best.ravel()[order], axis=1)
        best = values + before.T
