"""Search among the local optima that a binding cap on the clusters brings.

Each *trial* is a short descent from a new start, and is kept if it ends lower. The
first starts are the best of a batch of random ones. The later ones *regrow* the best
so far: add a few peaks of c(q), let all clusters settle, and merge the cheapest pairs
until the cap holds again.
"""

import numpy as np
from numpy.random import Generator

from skib._solver import tuning
from skib._solver.accelerate import Budget, descend_from
from skib._solver.gas import Iterate, decoder_of
from skib._solver.hard.moves import move_rows
from skib._solver.hard.split import divide, reassign, renumber
from skib._solver.search.clusters import merge_costs, new_clusters
from skib._solver.search.peaks import find_peaks, separations
from skib._solver.start import start_from_groups
from skib._utils.information import Floats, Indices, normalize, safe_log
from skib._utils.joint import sum_rows

# A (clusters, labels) array of weights times decoder rows, and a slope near theirs.
Start = tuple[Floats, float]


def search_local_optima(state: Iterate, cap: int, rng: Generator) -> Iterate:
    """Return the best of many short descents, from new starts and from the best yet."""
    table = state.table
    tol = tuning.TRIAL_TOL * state.bound

    def better(start: Start | None, best: Iterate) -> Iterate:
        if start is None:
            return best
        end, _ = descend_from(best, start, tol, Budget(tuning.TRIAL_STEPS), best.bound)
        return end if end and end.bound < best.bound else best

    for screened in _screen_starts(state, cap, rng)[: tuning.SCREENED]:
        state = better(screened, state)
    trials = int(tuning.TRIALS_WORK / (cap * table.work + tuning.TRIAL_OVERHEAD))
    failures = 0
    for _ in range(max(2, trials)):
        # The peaks belong to the best iterate, so they are found anew when it changes.
        # Even one that promises far less than `tol` may lead to another optimum.
        if not failures:
            climbs = max(tuning.SPARE_CLIMBS, cap)
            peaks = find_peaks(state, climbs, rng, -np.inf, quick=True)
            peaks = new_clusters(state, peaks, max(cap, 4), tol / 400)
        # With no peak, not even one more cluster would help.
        if not len(peaks) or failures == tuning.PATIENCE:
            break
        if (failures + 1) % tuning.RESTART_EVERY:
            start = _regrow(state, peaks, cap, rng)
        else:
            labels = reassign(table, divide(table, cap, rng), tuning.START_ROUNDS)
            start = _from_groups(state, labels)
        before = state.bound
        state = better(start, state)
        # A gain of a few `tol` is the same optimum, reached more closely.
        failures = 0 if state.bound < before - 10 * tol else failures + 1
    return state


def _screen_starts(state: Iterate, width: int, rng: Generator) -> list[Start]:
    """Take safe steps from random groupings. Return the ends that differ, best first.

    This is `gas.safe_step` with a leading axis for the starts, and one Newton step in
    place of the search for the slope. On a small table the whole batch costs little
    more than one start. A large table gets no starts.
    """
    table = state.table
    threshold = state.threshold
    slope = state.slope
    affordable = int(tuning.SCREEN_WORK / (width * table.work))
    count = min(affordable, tuning.MAX_SCREEN_STARTS)
    if count < tuning.MIN_SCREEN_STARTS:
        return []
    sums = _groupings(len(table), width, count, rng) @ table.joint
    sums /= sums.sum(axis=(1, 2), keepdims=True)
    # A start that cannot keep the threshold would drive its slope up without end.
    slopes = np.full((count, 1, 1), slope)
    steepest = 1000 * slope
    for _ in range(tuning.SCREEN_STEPS):
        sums += 1e-12 * table.prior
        weights = sums.sum(axis=2, keepdims=True)
        # (starts, clusters, rows)
        lifts = np.log(sums / (weights * table.prior)) @ table.conditional.T
        best = lifts.max(axis=1, keepdims=True)
        lifts -= best
        spare = best @ table.mass - threshold
        # One Newton step on each slope, and the encoder at the new slope.
        encoder = _kernel(weights, slopes, lifts)
        encoder *= lifts / encoder.sum(axis=1, keepdims=True)
        mean = encoder.sum(axis=1)
        variance = ((encoder * lifts).sum(axis=1) - mean * mean) @ table.mass
        step = -(spare[:, 0] + mean @ table.mass) / np.maximum(variance, 1e-100)
        slopes += np.clip(step[:, None, None], -slopes / 2, slopes)
        slopes = np.minimum(slopes, steepest)
        encoder = _kernel(weights, slopes, lifts)
        norm = encoder.sum(axis=1, keepdims=True)
        sums = (encoder / norm) @ table.joint
    bounds = (-slopes[:, 0] * spare - np.log(norm) @ table.mass)[:, 0]
    order = np.argsort(bounds)
    order = order[spare[order, 0] > 0]
    ends = bounds[order]
    differs = np.diff(ends, prepend=-np.inf) > tuning.SAME_OPTIMUM * abs(ends)
    return [(sums[index], float(slopes[index, 0, 0])) for index in order[differs]]


def _kernel(weights: Floats, slopes: Floats, lifts: Floats) -> Floats:
    return weights * np.exp((slopes * lifts).clip(-200, 0))


def _groupings(n_rows: int, width: int, count: int, rng: Generator) -> Floats:
    """Return nearly hard encoders, as a (starts, clusters, rows) array."""
    # At a low threshold the best clusters are often far from equal in size.
    edges = rng.dirichlet(np.ones(width), count).cumsum(axis=1)[:, :-1, None]
    labels = (rng.random((count, 1, n_rows)) > edges).sum(axis=1)
    # One row is placed in each cluster, so that none is empty.
    founders = rng.random((count, n_rows)).argsort(axis=1)[:, :width]
    np.put_along_axis(labels, founders, np.arange(width)[None], axis=1)
    return (labels[:, None] == np.arange(width)[:, None]) + 1e-3


def _from_groups(state: Iterate, labels: Indices) -> Start | None:
    """Return a start from a grouping. One that keeps too little is repaired first."""
    table = state.table
    threshold = state.threshold
    affordable = table.n_cells * labels.max() < tuning.REPAIR_WORK
    if not (soft := start_from_groups(table, threshold, labels)):
        labels = reassign(table, labels, 3)
        soft = start_from_groups(table, threshold, labels)
    if not soft and affordable:
        labels = move_rows(table, labels, tuning.START_ROUNDS, 0.0)
        soft = start_from_groups(table, threshold, labels)
    return (soft.joint, soft.slope) if soft else None


def _regrow(state: Iterate, peaks: Floats, cap: int, rng: Generator) -> Start | None:
    """Add some of the peaks, let all clusters settle, and merge back to the cap."""
    # From an eighth to a third of the clusters are new. The peaks come best first, and
    # the random order favours the early ones.
    count = rng.integers(cap // 8, max(cap // 3, 2)) + 1
    order = np.argsort((1 + np.arange(len(peaks))) * rng.exponential(size=len(peaks)))
    start = np.vstack([state.joint, peaks[order[:count]]]), state.slope
    grown = descend_from(state, start, 1e-9, Budget(tuning.REGROW_STEPS))[0]
    if grown is None:
        return None
    sums = _merge_to_cap(grown, cap, rng)
    table = state.table
    lifts = safe_log(normalize(sums) / table.prior) @ table.conditional.T
    # The merged clusters can be balanced if their hard encoder has relevance to spare.
    if table.mass @ lifts.max(axis=0) > 1.001 * state.threshold:
        return sums, grown.slope
    return _from_groups(state, renumber(lifts.argmax(axis=0)))


def _merge_to_cap(state: Iterate, cap: int, rng: Generator) -> Floats:
    """Return P(T,Y) after merging cheap pairs of neighbours, down to `cap` clusters."""
    decoder = decoder_of(state)
    width = len(state.weights)
    distances = separations(state, decoder, decoder)
    np.fill_diagonal(distances, np.inf)
    # The candidates pair each cluster with its two nearest, and list each pair once.
    near = np.argsort(distances, axis=1)[:, : min(2, width - 1)]
    pairs = np.c_[np.repeat(np.arange(width), near.shape[1]), near.ravel()]
    pairs = np.unique(pairs.min(axis=1) * width + pairs.max(axis=1))
    first, second = np.divmod(pairs, width)
    lost, saved = merge_costs(state, first, second)
    # These are the costs before the other clusters adapt, so they are only a guide.
    costs = (lost - saved) * rng.lognormal(0, tuning.PRUNE_NOISE, len(pairs))
    labels = np.arange(width)
    merged = np.zeros(width, dtype=bool)
    for _ in range(width - cap):
        # A cost no longer holds once one of its pair has merged, so such pairs go last.
        stale = merged[first] | merged[second]
        ranked = np.lexsort((costs, stale, labels[first] == labels[second]))
        one = first[ranked[0]]
        other = second[ranked[0]]
        labels[labels == labels[one]] = labels[other]
        merged[[one, other]] = True
    return sum_rows(state.joint, np.minimum(renumber(labels), cap - 1))
