"""Descend, merge and add clusters in rounds, until no new cluster helps."""

from dataclasses import dataclass

import numpy as np

from skib._information import Floats
from skib._joint import Table
from skib._solver.accelerate import Budget, descend, descend_from
from skib._solver.gas import Iterate, safe_step
from skib._solver.search.capped import search
from skib._solver.search.clusters import (
    DEAD_MASS,
    LIGHT_MASS,
    free_merges,
    merge_clusters,
    new_clusters,
)
from skib._solver.search.peaks import find_peaks

# Up to this many rows, the quickest start gives every row a cluster of its own.
FEW_ROWS = 200
_FIRST_TOL = 1e-4
# The search that may end a solve has more starts, as far as this work allows.
_SEARCH_WORK = 600_000
# In multiples of the tolerance: what a round must gain for there to be another, and
# what a new cluster must promise.
_LEAST_GAIN = 100
_LEAST_PROMISE = 12


@dataclass(frozen=True)
class Settings:
    """The options of a solve, already checked."""

    n_clusters: int | None
    unit: str
    tol: float
    max_iter: int
    rng: np.random.Generator
    # True if a warm start is so near that other local optima need no new search.
    polish: bool = False


@dataclass(frozen=True)
class Run:
    """The end of one descent."""

    state: Iterate
    history: list[float]
    converged: bool


def improve(
    table: Table, threshold: float, state: Iterate, cap: int, settings: Settings
) -> Run:
    """Descend, merge and add clusters, until no cluster helps or `cap` is reached."""
    budget, rng = Budget(settings.max_iter), settings.rng
    # A small rate needs a finer tolerance for its slope to be as accurate.
    scale = min(1.0, 10 * abs(state.bound))
    tol = finest = settings.tol * scale
    if len(table) > min(cap, FEW_ROWS):
        tol = max(finest, _FIRST_TOL * scale)
    state, converged = descend(table, threshold, state, tol, budget)
    gain, searched = np.inf, settings.polish
    while converged and state.bound - threshold > finest:
        full = len(state.weights) == cap < len(table)
        sums = _thinned(table, threshold, state, tol) if full else None
        if sums is not None and len(sums) == cap and not searched:
            state, searched = search(table, threshold, state, cap, rng), True
            sums = state.joint
        new, thorough = state.joint[:0], tol == finest
        if sums is None or len(sums) < cap:
            least = max(_LEAST_PROMISE * finest, tol / 10)
            new = _proposals(table, threshold, state, least, not thorough, rng)
        if thorough and not len(new):
            break
        sums = _thinned(table, threshold, state, tol) if sums is None else sums
        new = new[: cap - len(sums)]
        # A descent need only be as fine as the clusters that are still to come.
        tol = min(tol, gain / 1000) if len(new) > min(len(sums) // 16, 4) else 0.0
        tol = tol if tol > 10 * finest else finest
        start = np.vstack([sums, new]), state.slope
        after, converged = descend_from(table, threshold, *start, tol, budget)
        if after is None or after.bound > state.bound:
            after, converged = descend(table, threshold, state, tol, budget)
        gain, state = state.bound - after.bound, after
        if thorough and gain <= _LEAST_GAIN * finest:
            break
    settled = state.bound
    state = merge_clusters(table, threshold, state, finest, LIGHT_MASS)
    if state.bound > settled + 10 * finest:
        state = safe_step(table, threshold, state)
    # Rounding, and clusters that were tried in vain, are no part of the progress.
    history = np.maximum(np.minimum.accumulate(budget.history), state.bound)
    return Run(state, history.tolist(), converged)


def _thinned(table: Table, threshold: float, state: Iterate, tol: float) -> Floats:
    """Return P(T,Y) without the clusters that a descent this fine cannot tell apart."""
    merged = free_merges(table, threshold, state, tol / 100, max(DEAD_MASS, tol / 100))
    return merged[0] if merged else state.joint


def _proposals(
    table: Table,
    threshold: float,
    state: Iterate,
    least_gain: float,
    quick: bool,
    rng: np.random.Generator,
) -> Floats:
    """Return the P(T,Y) of clusters that may each gain this much, the best first."""
    width = len(state.weights)
    count = 2 * width + 24
    if not quick:
        affordable = int(_SEARCH_WORK / table.work)
        count = max(count, min(2 * count, affordable), affordable // 3)
    count = min(count, max(len(table), 48))
    peaks = find_peaks(table, state, count, rng, least_gain, quick)
    return new_clusters(table, threshold, state, peaks, max(2 * width, 16), least_gain)
