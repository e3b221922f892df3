"""Add the clusters that help, and merge the dead ones and the duplicates."""

from collections.abc import Iterator

import numpy as np

from skib._solver import gas, tuning
from skib._solver.gas import Iterate
from skib._solver.hard.split import renumber
from skib._solver.product import product
from skib._solver.search.peaks import separations, share_drawn
from skib._utils.information import Floats, Indices, safe_log, xlogx
from skib._utils.joint import sum_rows


def memberships(state: Iterate, decoder: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Yield P(t|x) / weight(t) for clusters with these decoder rows, and P(x).

    The rows come in blocks, as (clusters, rows) and (rows,), which bounds the memory.
    """
    table = state.table
    limit = -tuning.MIN_EXPONENT
    exponents = state.slope * gas.log_ratios(table, decoder)
    for rows in gas.blocks_of(table, len(decoder)):
        terms = product(exponents, table.conditional[rows].T)
        terms -= state.log_norm[rows]
        yield np.exp(terms.clip(-limit, limit, out=terms), out=terms), table.mass[rows]


def new_clusters(state: Iterate, peaks: Floats, most: int, least_gain: float) -> Floats:
    """Return a P(T,Y) for up to `most` of the peaks: those that may gain the most.

    With m(x) = P(t|x) / weight(t), a peak has the *height* log E[m] = log c. Its
    *reach* E[m]^2 / E[m^2] is the mass of the rows that it would draw from. A cluster
    there gains about its height times the mass that it draws.
    """
    if not len(peaks):
        return peaks
    sums, squares = np.zeros((2, len(peaks)))
    for shares, mass in memberships(state, peaks):
        sums += shares @ mass
        squares += np.square(shares, out=shares) @ mass
    reach = sums * sums / squares
    heights = np.log(sums)
    # At a fixed point every cluster has log c = 0. After a loose descent it is a little
    # off, and so are the peaks, most of all those beside a cluster. That part of their
    # height is no real gain, so it is subtracted.
    residuals = safe_log(state.joint.sum(axis=1) / state.weights)
    apart = separations(state, peaks, state.decoder)
    beside = residuals[apart.argmin(axis=1)] * (apart.min(axis=1) < tuning.SAME_PEAK)
    heights -= np.maximum(beside, 0) + state.weights @ np.abs(residuals)
    gains = reach * share_drawn(heights) * heights
    # Neighbouring peaks compete for the same rows, so only the best of them is taken.
    close = separations(state, peaks, peaks) < 2 * tuning.BASIN
    np.fill_diagonal(close, True)
    chosen: list[int] = []
    while len(chosen) < most and gains.max(initial=0) > least_gain:
        chosen.append(int(gains.argmax()))
        gains[close[chosen[-1]]] = 0
    peaks = peaks[chosen]
    masses = reach[chosen] * np.minimum(np.sqrt(heights[chosen]), tuning.MAX_DRAWN)
    # No cluster should start out with more relevance than all of them need.
    heaviest = state.threshold / gas.relevances(state.table, peaks).clip(1e-30)
    return np.minimum(masses, heaviest)[:, None] * peaks


def merge_costs(state: Iterate, first: Indices, second: Indices) -> tuple[Floats, ...]:
    """Return what merging each pair loses of slope I(T;Y), and saves of I(X;T)."""
    one = state.joint[first]
    other = state.joint[second]
    kept = gas.relevances(state.table, np.vstack([one, other, one + other]))
    kept = kept.reshape(3, -1)
    lost = state.slope * (kept[0] + kept[1] - kept[2])
    # I(X;T) = H(T) - H(T|X). The fall in H(T) comes first, then that in H(T|X).
    used, places = np.unique(np.concatenate([first, second]), return_inverse=True)
    left, right = places.reshape(2, -1)
    marginal = state.joint.sum(axis=1)[used]
    apart = xlogx(marginal)
    saved = xlogx(marginal[left] + marginal[right]) - apart[left] - apart[right]
    for encoder, mass in memberships(state, state.decoder[used]):
        encoder *= state.weights[used, None]
        apart = xlogx(encoder) @ mass
        together = xlogx(encoder[left] + encoder[right])
        saved += apart[left] + apart[right] - together @ mass
    return lost, saved


def free_merges(state: Iterate, tol: float, mass: float) -> list[Floats]:
    """Return choices of P(T,Y) after merges that cost under `tol`, the narrowest first.

    A cluster merges into its nearest heavier one. One lighter than `mass` always does.
    """
    marginal = state.joint.sum(axis=1)
    decoder = gas.decoder_of(state)
    unmerged = np.arange(len(marginal))
    ranks = np.argsort(np.argsort(-marginal))
    distances = separations(state, decoder, decoder)
    distances[ranks[:, None] <= ranks] = np.inf
    partner = distances.argmin(axis=1)
    distance = distances.min(axis=1)
    # A threshold under 1e-4 may rest on a cluster that is lighter in proportion.
    dead = (marginal < mass * min(1.0, 1e4 * state.threshold)) & (ranks > 0)
    lost, costs = np.full((2, len(unmerged)), np.inf)
    light = marginal < tuning.LIGHT_TOLS * tol
    # A merge costs about the mass times the separation squared.
    cheap = marginal * distance**2 < tuning.ROUGH_TOLS * tol
    close = cheap & (distance < tuning.BASIN)
    if len(near := np.flatnonzero((close | light) & ~dead & (ranks > 0))):
        lost[near], saved = merge_costs(state, near, partner[near])
        costs[near] = lost[near] - saved
    costs[lost > tuning.MAX_MERGE_LOSS * state.bound + tol] = np.inf
    # The costs of many merges add up, so stricter choices follow the first.
    choices: list[Floats] = []
    for merging in (costs <= tol, costs <= tol / 100, lost <= tol):
        target = np.where(merging | dead, partner, unmerged)
        # A partner may merge too, so follow each chain to its end.
        while not np.array_equal(target[target], target):
            target = target[target]
        labels = renumber(target)
        last_width = len(choices[-1]) if choices else 0
        if last_width < labels.max() + 1 < len(unmerged):
            choices.append(sum_rows(state.joint + 1e-200 * decoder, labels))
    return choices


def merge_clusters(state: Iterate, tol: float) -> Iterate:
    """Merge light and duplicate clusters, while the balanced result is no worse."""
    while True:
        marginal = state.joint.sum(axis=1)
        limit = state.bound + 10 * (tol + marginal[marginal < tuning.LIGHT_MASS].sum())
        for sums in free_merges(state, tol, tuning.LIGHT_MASS):
            after = gas.balance_sums(state.table, state.threshold, sums, state.slope)
            if after is not None and after.bound <= limit:
                state = after
                break
        else:
            return state
