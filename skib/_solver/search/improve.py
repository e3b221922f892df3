"""Choose the clusters: descend, merge and add clusters in rounds, until none helps.

A descent finds the best encoder near its own clusters. With no cap, that is the global
optimum exactly when no decoder row q has a column sum

    c(q) = sum_i phi_i exp(slope lift_i(q))

above 1, since R(I) >= bound - log max c (see docs/method.md). A peak of c above 1 is
therefore a cluster worth adding. After a first descent, each round of `improve` does:

1. Merge the dead and the duplicate clusters, which makes room (`_thinned`).
2. If the cap still binds, search once among its local optima (`capped.py`).
3. If there is room, climb c from many starts and propose its peaks (`_proposals`).
4. Stack old and new clusters into one (clusters, labels) array, and descend from it.

New clusters move the solution, so converging fully before they are added is wasted
work. The early rounds therefore use a loose tolerance and a quick search. Only a
*thorough* round, which follows a descent at the full tolerance and searches from more
starts, can end the loop.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from skib._solver import tuning
from skib._solver.accelerate import Budget, descend, descend_from
from skib._solver.gas import Iterate, safe_step
from skib._solver.search.capped import search_local_optima
from skib._solver.search.clusters import free_merges, merge_clusters, new_clusters
from skib._solver.search.peaks import find_peaks
from skib._utils.information import Floats
from skib._utils.joint import Table


@dataclass(frozen=True)
class Settings:
    """The options of a solve, already checked."""

    n_clusters: int | None
    unit: str
    tol: float
    max_iter: int
    rng: Generator
    # True if a warm start is so near that other local optima need no new search.
    polish: bool = False

    def cap(self, table: Table) -> int:
        """Return the most clusters to use. More than one per row never helps."""
        return min(self.n_clusters or len(table), len(table))


@dataclass(frozen=True)
class Run:
    """The last iterate of a solve, and how it got there."""

    state: Iterate
    history: list[float]
    converged: bool


def tol_scale(nats: float) -> float:
    """Return the factor on a tolerance, so that under 0.1 nats it is a relative one."""
    return min(1.0, 10 * nats)


def improve(state: Iterate, cap: int, settings: Settings) -> Run:
    """Descend, merge and add clusters, until no cluster helps or `cap` is reached."""
    budget = Budget(settings.max_iter)
    rng = settings.rng
    n_rows = len(state.table)
    scale = tol_scale(abs(state.bound))
    tol = finest = settings.tol * scale
    # A start with a cluster for every row is unlikely to need more.
    if n_rows > min(cap, tuning.FEW_ROWS):
        tol = max(finest, tuning.FIRST_TOL * scale)
    state, converged = descend(state, tol, budget)
    gain = np.inf
    searched = settings.polish
    # R(I) >= I, so a bound that meets the threshold is optimal already.
    while converged and state.bound - state.threshold > finest:
        # Steps 1 and 2.
        sums = _thinned(state, tol)
        thorough = tol == finest
        if len(sums) == cap < n_rows and not searched:
            state = search_local_optima(state, cap, rng)
            searched = True
            sums = state.joint
        # Step 3. `new` is (new clusters, labels), and may be empty.
        new = sums[:0]
        if len(sums) < cap or cap >= n_rows:
            least = max(tuning.LEAST_PROMISE * finest, tol / 10)
            new = _proposals(state, least, thorough, rng)
        if thorough and not len(new):
            break
        # Step 4. If the new start ends higher, go on from the old clusters.
        new = new[: cap - len(sums)]
        many = len(new) > min(len(sums) // tuning.FEW_NEW_PER, tuning.FEW_NEW)
        tol = min(tol, gain / tuning.GAIN_PER_TOL)
        if not many or tol <= 10 * finest:
            tol = finest
        start = np.vstack([sums, new]), state.slope
        after, converged = descend_from(state, start, tol, budget)
        if after is None or after.bound > state.bound:
            after, converged = descend(state, tol, budget)
        gain = state.bound - after.bound
        state = after
        if thorough and gain <= tuning.LEAST_GAIN * finest:
            break
    # Light clusters merge last. One safe step wins back most of what that costs.
    settled = state.bound
    state = merge_clusters(state, finest)
    if state.bound > settled + 10 * finest:
        state = safe_step(state)
    # The raw bounds jump up whenever clusters are added, and single precision can put
    # one under the true rate. Users get the least so far, floored at the final bound.
    history = np.maximum(np.minimum.accumulate(budget.history), state.bound)
    return Run(state, history.tolist(), converged)


def _thinned(state: Iterate, tol: float) -> Floats:
    """Return P(T,Y) after the merges that cost far less than this tolerance."""
    merged = free_merges(state, tol / 100, max(tuning.DEAD_MASS, tol / 100))
    return merged[0] if merged else state.joint


def _proposals(state: Iterate, least: float, thorough: bool, rng: Generator) -> Floats:
    """Return the P(T,Y) of clusters that may each gain `least`, the best first."""
    width = len(state.weights)
    climbs = 2 * width + tuning.SPARE_CLIMBS
    if thorough:
        # Twice as many if they are affordable, and more still if they are cheap.
        affordable = int(tuning.LAST_SEARCH_WORK / state.table.work)
        climbs = max(climbs, min(2 * climbs, affordable), affordable // 3)
    # Climbs start from rows, so more than one per row adds little.
    climbs = min(climbs, max(len(state.table), 2 * tuning.SPARE_CLIMBS))
    peaks = find_peaks(state, climbs, rng, least, quick=not thorough)
    return new_clusters(state, peaks, max(2 * width, tuning.NEW_PER_ROUND), least)
