"""Choose the clusters: add those that help, and merge the dead ones and the twins.

A decoder row q is worth adding when its column sum c(q) is above 1. When there is
none, the iterate is the global optimum.
"""

import numpy as np

from skib._information import Floats, normalize, safe_log, xlogx
from skib._joint import Table, sum_rows
from skib._partition.split import renumber
from skib._solver.gas import (
    Iterate,
    balance,
    decoder_of,
    encode,
    lifts,
    log_column_sums,
    relevances,
)

# Light clusters are merged only at the end: winning back the 1e-8 or so that this
# costs would take more iterations than all the rest of a solve.
_DEAD_MASS = 1e-10
LIGHT_MASS = 1e-8


def _posteriors(table: Table, state: Iterate, decoder: Floats) -> Floats:
    """Return the P(X|t) that a cluster with each decoder row would have."""
    terms = state.slope * lifts(table, decoder)
    terms += np.log(table.mass) - state.log_norm
    terms -= terms.max(axis=1, keepdims=True)
    return normalize(np.exp(terms, out=terms))


def _distinct(table: Table, slope: float, decoder: Floats, radius: float) -> Floats:
    """Keep one decoder row per cell of a grid, in which `radius` is a lift."""
    cells = np.round(np.sqrt(decoder * (2 * slope / radius)))
    keys = cells @ np.random.default_rng(0).random(len(table.prior))
    return decoder[np.unique(keys, return_index=True)[1]]


def find_peaks(
    table: Table, state: Iterate, rng: np.random.Generator, effort: int = 1
) -> Floats:
    """Climb c(q) from many starts, and return the decoder rows that are reached."""
    count = effort * max(
        16, min(1_500_000 // len(table), 50_000_000 // table.joint.size)
    )
    rows = table.conditional
    if len(rows) > count:
        rows = rows[rng.choice(len(rows), count, replace=False)]
    # Peaks lie near single rows, between a row and its cluster, and between clusters.
    nearest = state.decoder[(rows @ safe_log(state.decoder).T).argmax(axis=1)]
    ends = np.vstack([rows, state.decoder, table.prior])
    pairs = rng.integers(len(ends), size=(2, min(count, effort * (64 + len(ends)))))
    shares = rng.random((pairs.shape[1], 1))
    peaks = np.vstack(
        [
            0.999 * rows + 0.001 * nearest,
            0.5 * (rows + nearest),
            shares * ends[pairs[0]] + (1 - shares) * ends[pairs[1]],
        ]
    )
    for steps in (2, 4, 8, 16):
        for _ in range(steps):
            peaks = _posteriors(table, state, peaks) @ table.conditional
        peaks = _distinct(table, state.slope, peaks, 0.01 / effort)
    return peaks


def add_clusters(
    table: Table,
    threshold: float,
    state: Iterate,
    most: int,
    tol: float,
    rng: np.random.Generator,
) -> Iterate | None:
    """Return a better iterate with up to `most` new clusters, if one is found."""
    peaks = find_peaks(table, state, rng)
    heights = log_column_sums(table, state, peaks)
    posteriors = _posteriors(table, state, peaks)
    # The mass that a peak can draw, times its height, is the most it can gain.
    reach = 1 / (posteriors**2 @ (1 / table.mass))
    shapes = np.sqrt(posteriors)
    # A peak at a cluster that exists shows only the residual of the last descent.
    overlap = shapes @ np.sqrt(_posteriors(table, state, state.decoder)).T
    own = log_column_sums(table, state, state.decoder)[overlap.argmax(axis=1)]
    heights -= np.where(overlap.max(axis=1) > 0.999, np.maximum(own, 0), 0)
    gains = reach * heights
    chosen: list[int] = []
    while len(chosen) < most and gains.max() > 10 * tol:
        chosen.append(int(gains.argmax()))
        gains[shapes @ shapes[chosen[-1]] > 0.95] = 0
    if not chosen:
        return None
    decoder = np.vstack([state.decoder, peaks[chosen]])
    masses = reach[chosen] * np.minimum(np.sqrt(heights[chosen]), 0.5)
    # No cluster should start out with more relevance than all of them need.
    masses = np.minimum(
        masses, threshold / relevances(table, peaks[chosen]).clip(1e-30)
    )
    for _ in range(10):
        weights = np.concatenate([state.weights, masses])
        after = balance(table, threshold, weights, decoder, state.slope)
        if after is not None and after.bound < state.bound:
            return after
        masses /= 5
    return None


def merge_clusters(
    table: Table, threshold: float, state: Iterate, tol: float, mass: float = _DEAD_MASS
) -> Iterate:
    """Merge each cluster into its nearest heavier one, wherever that costs nothing.

    A cluster lighter than `mass` is merged in any case.
    """
    while (after := _merge_once(table, threshold, state, tol, mass)) is not None:
        state = after
    return state


def _merge_once(
    table: Table, threshold: float, state: Iterate, tol: float, mass: float
) -> Iterate | None:
    order = np.argsort(-state.joint.sum(axis=1), kind="stable")
    decoder, joint = decoder_of(state)[order], state.joint[order]
    marginal, own = joint.sum(axis=1), np.arange(len(order))
    offsets = np.sqrt(decoder) - np.sqrt(table.prior)
    distances = (offsets**2).sum(axis=1) - 2 * offsets @ offsets.T
    distances[own[:, None] <= own] = np.inf
    partner = distances.argmin(axis=1)

    encoder = encode(
        table.conditional, state.weights[order], state.decoder[order], state.slope
    )
    rates = table.mass @ xlogx(encoder) - xlogx(marginal)
    encoder += encoder[:, partner]
    merged_rates = table.mass @ xlogx(encoder) - xlogx(marginal + marginal[partner])
    kept, merged_kept = (relevances(table, z) for z in (joint, joint + joint[partner]))
    lost = state.slope * (kept + kept[partner] - merged_kept)
    costs = lost - (rates + rates[partner] - merged_rates)
    # On a straight curve every merge is free at a fixed slope, yet loses the threshold.
    costs[lost > 1e-3 * state.bound + tol] = np.inf
    dead = marginal < mass * min(1.0, 1e4 * threshold)

    for merging in ((costs <= tol) | dead, (costs <= tol / 100) | dead, lost <= tol):
        target = np.where(merging, partner, own)
        while not np.array_equal(target[target], target):
            target = target[target]
        if np.array_equal(target, own):
            continue
        labels = renumber(target)
        sums = sum_rows(joint + 1e-200 * decoder, labels, int(labels.max()) + 1)
        after = balance(
            table, threshold, sums.sum(axis=1), normalize(sums), state.slope
        )
        allowed = 10 * (tol + marginal[dead].sum())
        if after is not None and after.bound <= state.bound + allowed:
            return after
    return None
