"""Descend, merge and add clusters in rounds, until no new cluster helps."""

from dataclasses import dataclass

import numpy as np

from skib._joint import Table
from skib._solver.accelerate import Budget, descend, descend_from
from skib._solver.capped import search
from skib._solver.clusters import (
    DEAD_MASS,
    LIGHT_MASS,
    free_merges,
    merge_clusters,
    new_clusters,
)
from skib._solver.gas import Iterate
from skib._solver.peaks import find_peaks


@dataclass(frozen=True)
class Settings:
    """The options of a solve, already checked."""

    n_clusters: int | None
    unit: str
    tol: float
    max_iter: int
    rng: np.random.Generator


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
    budget = Budget(settings.max_iter)
    # A small rate needs a finer tolerance for its slope to be as accurate.
    scale = min(1.0, 10 * abs(state.bound))
    finest = settings.tol * scale
    tol = (
        finest if len(table) <= 200 and cap >= len(table) else max(finest, 1e-5 * scale)
    )
    searched = False
    state, converged = descend(table, threshold, state, tol, budget)
    gain = np.inf
    while converged and state.bound - threshold > finest:
        merged = free_merges(
            table, threshold, state, tol / 100, max(DEAD_MASS, tol / 100)
        )
        if not (searched or merged) and len(state.weights) == cap < len(table):
            state, searched = search(table, threshold, state, cap, settings.rng), True
        sums = merged[0] if merged else state.joint
        width = len(sums)
        if width < cap:
            count = min(2 * width + 24, 2 * len(table), 2048)
            most = min(cap - width, max(2 * width, 16))
            peaks = find_peaks(table, state, count, settings.rng, quick=tol > finest)
            new = new_clusters(
                table, threshold, state, peaks, most, max(100 * finest, tol)
            )
            sums = np.vstack([sums, new])
        if len(sums) == width and tol == finest:
            break
        # A descent need only be as fine as the clusters that are still to come.
        tol = min(tol, gain / 1000) if len(sums) > width + width // 16 else 0.0
        tol = tol if tol > 10 * finest else finest
        after, converged = descend_from(
            table, threshold, sums, state.slope, tol, budget
        )
        if after is None or after.bound > state.bound:
            after, converged = descend(table, threshold, state, tol, budget)
        gain, state = state.bound - after.bound, after
        if tol == finest and gain < 100 * finest:
            break
    state = merge_clusters(table, threshold, state, finest, LIGHT_MASS)
    return Run(state, budget.history, converged)
