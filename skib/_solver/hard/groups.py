"""Search for hard groupings: the best of a given size, or the smallest that will do."""

import numpy as np
from numpy.random import Generator

from skib._solver import tuning
from skib._solver.hard.moves import merge_groups, move_rows
from skib._solver.hard.split import divide, group_sums, reassign, relevance_of
from skib._utils.information import Floats, Indices, exceeds, normalize, safe_log, xlogx
from skib._utils.joint import Joint, Table


def best_groups(
    table: Table, n_groups: int, rng: Generator, enough: float = np.inf
) -> Indices:
    """Return the most relevant grouping found, stopping early if one keeps `enough`.

    Two labels are solved exactly. Otherwise each *attempt* splits into half as many
    groups again as are wanted, merges the cheapest pairs back, and moves single rows.
    That escapes optima which no single move would leave.
    """
    if n_groups >= len(table):
        return np.arange(len(table))
    if n_groups == 1:
        return np.zeros(len(table), dtype=np.intp)
    if _can_be_exact(table, n_groups):
        return _contiguous_groups(table, n_groups, np.inf)
    work = table.n_cells * n_groups
    best: Indices = np.zeros(len(table), dtype=np.intp)
    most = -np.inf
    sweeps = tuning.ATTEMPT_SWEEPS
    tol = tuning.ATTEMPT_TOL
    attempts = range(int(np.clip(tuning.GROUPING_WORK // work, 1, tuning.MAX_ATTEMPTS)))
    n_cells = tuning.CELLS_PER_GROUP * n_groups
    if len(table) > 4 * n_cells and work < tuning.EXACT_SWEEP_WORK:
        # Search on a few fine cells first. Three attempts on the rows then suffice.
        cells = divide(table, n_cells, rng)
        layout = best_groups(Table(group_sums(table, cells)), n_groups, rng)
        best = _refine(table, layout[cells], sweeps, tol)
        most = relevance_of(table, best)
        attempts = range(1, min(len(attempts), 3) + 1)
    for attempt in attempts:
        labels: Indices = best if attempt % tuning.AFRESH_EVERY else np.zeros_like(best)
        wide = n_groups + n_groups // 2 + 2
        if work > tuning.EXACT_SWEEP_WORK or not _can_merge(table, wide):
            wide = n_groups
        labels = divide(table, wide, rng, labels=labels)
        if wide > n_groups:
            labels = merge_groups(table, _refine(table, labels, 2, tol), n_groups)
        labels = _refine(table, labels, sweeps, tol)
        if (relevance := relevance_of(table, labels)) > most:
            best = labels
            most = relevance
        if most >= enough:
            return best
    n_random = tuning.RANDOM_STARTS if len(table) <= tuning.RANDOM_START_ROWS else 0
    for _ in range(n_random):
        labels = _refine(table, rng.permutation(len(table)) % n_groups, sweeps)
        if (relevance := relevance_of(table, labels)) > most:
            best = labels
            most = relevance
    tol = 0.0 if work < tuning.GROUPING_WORK else tuning.FINAL_TOL
    return _refine(table, best, tuning.FINAL_SWEEPS, tol)


def _can_be_exact(table: Table, n_groups: int) -> bool:
    return len(table.prior) == 2 and n_groups * len(table) <= tuning.TWO_LABEL_CELLS


def _can_merge(table: Table, n_groups: int) -> bool:
    return n_groups**2 * len(table.prior) <= tuning.MERGE_WORK


def _refine(table: Table, labels: Indices, sweeps: int, tol: float = 0.0) -> Indices:
    """Refine by exact moves, or by KL k-means where those cost too much."""
    pairs = len(table) * (int(labels.max()) + 1)
    work = table.n_cells * (int(labels.max()) + 1)
    if work > tuning.EXACT_SWEEP_WORK:
        return reassign(table, labels, min(sweeps, tuning.K_MEANS_WORK // pairs))
    sweeps = min(sweeps, 5 * tuning.EXACT_SWEEP_WORK // work)
    return move_rows(table, labels, sweeps, tol * table.information)


def fewest_groups(table: Table, threshold: float, most: int, rng: Generator) -> Indices:
    """Return few groups that keep the threshold, or else the best `most` groups."""
    most = min(most, len(table))
    if not exceeds(threshold, 0.0):
        return best_groups(table, 1, rng)
    if not exceeds(table.information, threshold):
        return best_groups(table, most, rng)
    labels = divide(table, most, rng, enough=threshold)
    if _can_be_exact(table, int(labels.max()) + 1):
        return _contiguous_groups(table, most, threshold)
    if exceeds(threshold, relevance_of(table, labels)):
        labels = best_groups(table, most, rng, enough=threshold)
    # Moves gain relevance, and merges spend it. Stop once under 2% of the groups merge.
    while _can_merge(table, n_groups := int(labels.max()) + 1):
        labels = _refine(table, labels, 5, tuning.FINAL_TOL)
        labels = merge_groups(table, labels, 1, relevance_of(table, labels) - threshold)
        if labels.max() + 1 >= n_groups * (1 - 0.02):
            labels = _refine(table, labels, 10, tuning.FINAL_TOL / 10)
            break
    # One fewer at a time, for as long as a full search still keeps the threshold.
    for _ in range(tuning.FEWER_TRIES):
        n_groups = int(labels.max())
        if n_groups < 2 or table.n_cells * n_groups > tuning.GROUPING_WORK // 2:
            break
        fewer = best_groups(table, n_groups, rng, enough=threshold)
        if exceeds(threshold, relevance_of(table, fewer)):
            break
        labels = fewer
    return labels


def nearest_group(conditional: Floats, decoder: Floats) -> Indices:
    """Return the decoder row with the least KL divergence from each P(Y|x)."""
    return (conditional @ safe_log(decoder).T).argmax(axis=-1)


def heaviest_first(table: Table, labels: Indices) -> tuple[Indices, Floats]:
    """Renumber the groups in order of falling mass. Also return their P(T,Y)."""
    sums = group_sums(table, labels)
    # Rounding keeps the last digits of equal masses from breaking their tie.
    order = np.argsort(-sums.sum(axis=1).round(12), kind="stable")
    return np.argsort(order)[labels], sums[order]


def label_all_rows(joint: Joint, labels: Indices) -> Indices:
    """Extend a grouping of the core to the merged rows of negligible mass."""
    if len(labels) == len(joint.merged):
        return labels
    decoder = normalize(group_sums(joint.core, labels))
    light = np.setdiff1d(np.arange(len(joint.merged)), joint.core_rows)
    extended = np.empty(len(joint.merged), dtype=np.intp)
    extended[joint.core_rows] = labels
    extended[light] = nearest_group(joint.all_rows[light], decoder)
    return extended


def _contiguous_groups(table: Table, most: int, enough: float) -> Indices:
    """Return the fewest groups that keep `enough` about two labels, or the best `most`.

    The best groups are contiguous in P(y|x), so dynamic programming finds them. The
    cost is a Bregman divergence on a line, which makes the best last cut monotone in
    the number of rows. Divide and conquer then needs O(rows log rows) per group.
    """
    order = np.argsort(table.conditional[:, 0])
    totals = np.pad(np.cumsum(table.joint[order].T, axis=1), ((0, 0), (1, 0)))
    label_entropy = -float(xlogx(table.prior).sum())
    ends = np.arange(len(table) + 1)
    best = _run_values(totals, np.zeros_like(ends), ends)
    cuts: list[Indices] = []
    while len(cuts) + 1 < most and exceeds(enough, best[-1] + label_entropy):
        best, cut = _add_group(totals, best, len(cuts) + 2)
        cuts.append(cut)
    starts = np.zeros(len(table), dtype=np.intp)
    end = len(table)
    for cut in reversed(cuts):
        end = cut[end]
        starts[end] = 1
    labels = np.empty_like(starts)
    labels[order] = np.cumsum(starts)
    return labels


def _run_values(totals: Floats, starts: Indices, ends: Indices) -> Floats:
    """Return -P(t) H(Y|t) for each run of rows."""
    first, second = (total[ends] - total[starts] for total in totals)
    return xlogx(first) + xlogx(second) - xlogx(first + second)


def _add_group(totals: Floats, best: Floats, n_groups: int) -> tuple[Floats, Indices]:
    """Extend the best values per prefix by one group, a recursion level at a time."""
    last = len(best) - 1
    values = np.full_like(best, -np.inf)
    cuts = np.zeros(len(best), dtype=np.int32)
    # Open problems: prefixes low..high, whose best cuts lie in left..right.
    low, high, left, right = np.array([[n_groups], [last], [n_groups - 1], [last - 1]])
    while len(low):
        middle = (low + high) // 2
        sizes = np.minimum(right, middle - 1) - left + 1
        offsets = np.cumsum(sizes) - sizes
        tried = np.arange(sizes.sum()) + np.repeat(left - offsets, sizes)
        scores = best[tried] + _run_values(totals, tried, np.repeat(middle, sizes))
        values[middle] = np.maximum.reduceat(scores, offsets)
        winners = np.where(scores == np.repeat(values[middle], sizes), tried, last)
        cuts[middle] = cut = np.minimum.reduceat(winners, offsets)
        halves = np.hstack(
            [[low, middle - 1, left, cut], [middle + 1, high, cut, right]]
        )
        low, high, left, right = halves[:, halves[0] <= halves[1]]
    return values, cuts
