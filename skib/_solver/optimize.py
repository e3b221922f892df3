"""Solve one checked table at one threshold.

1. Answer I = 0 in closed form.
2. Find a feasible start: a nearby solution, or else a hard grouping, softened. If no
   grouping has relevance to spare, the best one is itself the answer.
3. Descend from the start and choose the clusters (`search/improve.py`).
4. Encode every row by the last iterate, and measure that encoder.
"""

import copy
import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from skib._solver import gas, tuning
from skib._solver.ends import first_slope, hard_slope
from skib._solver.gas import Iterate
from skib._solver.hard.groups import best_groups, label_all_rows, nearest_group
from skib._solver.hard.moves import merge_groups
from skib._solver.hard.split import divide, group_sums, reassign, relevance_of, renumber
from skib._solver.search.improve import Run, Settings, improve
from skib._solver.start import soften, start_from_groups
from skib._utils.information import Indices, exceeds, normalize, one_hot
from skib._utils.joint import Joint, Table
from skib.result import Solution, make_solution


def optimize(
    joint: Joint, threshold: float, settings: Settings, warm: Solution | None = None
) -> Solution:
    """Return the best solution found, with one encoder row per merged row.

    If the threshold is out of reach, that is the one that keeps the most.
    `warm` is a solution at a higher threshold, or at one nearby.
    """
    table = joint.core
    unit = settings.unit
    if threshold <= 0 or len(table) == 1:
        whole = np.ones((len(joint.merged), 1))
        slope = first_slope(table, settings.rng)
        return make_solution(joint, whole, slope=slope, unit=unit, threshold=threshold)
    cap = min(settings.cap(table), joint.max_clusters)
    short_of_memory = cap < settings.cap(table)
    if short_of_memory:
        _check_memory(joint, threshold, settings.rng)
    # A lower threshold would be lost in rounding, so it is kept with room to spare.
    asked = threshold
    threshold = max(threshold, tuning.LEAST_NATS)
    state = None
    # On few rows, a fresh start with a cluster for each is better than a warm one.
    if warm and (settings.polish or len(table) > max(warm.n_clusters, tuning.FEW_ROWS)):
        decoder = normalize(warm.decoder[:, joint.core_columns])
        state = soften(table, threshold, warm.marginal[:, None] * decoder)
    if state is None:
        labels = _first_groups(table, threshold, cap, settings.rng)
        if warm and not exceeds(relevance_of(table, labels), threshold):
            labels = _better_groups(joint, labels, warm)
        if (state := start_from_groups(table, threshold, labels)) is None:
            return _grouping_as_solution(joint, asked, labels, unit)
        if len(table) > 2 * tuning.SAMPLE_ROWS:
            state = _rehearse(state, cap, settings)
    run = improve(state, cap, settings)
    if short_of_memory and len(run.state.weights) == cap:
        raise _memory_error(joint)
    return finish(joint, asked, run, unit)


def _memory_error(joint: Joint) -> ValueError:
    room = joint.max_clusters
    return ValueError(
        f"With {len(joint.rows):,} rows, at most {room:,} clusters fit the solver's "
        "memory limit of about 2 GB, and this problem needs more. Set n_clusters to "
        f"{room:,} or less, and lower I if that cannot keep it."
    )


def _check_memory(joint: Joint, threshold: float, rng: Generator) -> None:
    """Refuse, from a sample of the rows, a problem that will outgrow the memory."""
    sample = joint.core.sample(tuning.SAMPLE_ROWS, rng)
    share = threshold / joint.core.information
    wanted = share * sample.information
    # The optimum has several times the clusters of a grouping that just keeps I.
    labels = divide(sample, joint.max_clusters // 4, rng, enough=wanted)
    if share >= 1 or exceeds(wanted, relevance_of(sample, labels)):
        raise _memory_error(joint)


def _first_groups(table: Table, threshold: float, cap: int, rng: Generator) -> Indices:
    """Return at most `cap` groups that keep the threshold, or else the most."""
    at_top = not exceeds(table.information, threshold)
    if cap == len(table) and (cap <= tuning.FEW_ROWS or at_top):
        return np.arange(cap)
    # The last resort below draws the random numbers that `partition` would. So whatever
    # `partition` keeps under this cap is within reach here too.
    unused = copy.deepcopy(rng)
    labels: Indices = np.zeros(len(table), dtype=np.intp)
    width = max(tuning.FIRST_GROUPS, math.ceil(math.exp(threshold)))
    ample = False
    # Twice the groups that keep the threshold leave the encoder room to be soft.
    while not ample:
        ample = 2 * width >= cap or exceeds(relevance_of(table, labels), threshold)
        width = min(cap, 2 * width)
        labels = reassign(table, divide(table, width, rng, labels=labels), 4)
    if exceeds(relevance_of(table, labels), threshold):
        return labels
    # No soft encoder keeps more than the best hard one with as many clusters.
    return best_groups(table, cap, unused, enough=tuning.START_MARGIN * threshold)


def _better_groups(joint: Joint, labels: Indices, warm: Solution) -> Indices:
    """Return a solution's own groups if they keep more than the search's."""
    table = joint.core
    decoder = warm.decoder[:, joint.core_columns]
    nearest = renumber(nearest_group(table.conditional, decoder))
    if relevance_of(table, nearest) > relevance_of(table, labels):
        return nearest
    return labels


def _rehearse(state: Iterate, cap: int, settings: Settings) -> Iterate:
    """Do the early, long moves on a sample of the rows, where they are cheap."""
    table = state.table
    threshold = state.threshold
    sample = table.sample(max(tuning.SAMPLE_ROWS, len(table) // 4), settings.rng)
    if not sample.prior.all():
        return state
    # The sample's threshold is what the same encoder keeps of it.
    encoder = gas.encode(sample.conditional, state.weights, state.decoder, state.slope)
    ratios = gas.log_ratios(sample, state.decoder)
    kept = float(np.vdot(encoder.T @ sample.joint, ratios))
    start = gas.balance(sample, kept, state.weights, state.decoder, state.slope)
    if start is None or kept <= 0:
        return state
    end = improve(start, cap, replace(settings, tol=tuning.SAMPLE_TOL)).state
    after = gas.balance(table, threshold, end.weights, end.decoder, end.slope)
    if after is None or after.bound >= state.bound:
        # Near the cap's limit, decoders fitted to a sample keep too little of the rest.
        labels = renumber(nearest_group(table.conditional, end.decoder))
        after = start_from_groups(table, threshold, reassign(table, labels, 5))
    return after if after is not None and after.bound < state.bound else state


def _grouping_as_solution(
    joint: Joint, asked: float, labels: Indices, unit: str
) -> Solution:
    """Return a grouping as the answer, as no soft encoder keeps enough."""
    table = joint.core
    # Just under I(X;Y), rows that hardly differ can still share a cluster.
    spare = joint.merged.information - asked - 4e-15
    affordable = len(table) * table.joint.size < tuning.MERGE_WORK
    if labels.max() + 1 == len(table) and spare > 0 and affordable:
        labels = merge_groups(table, labels, 1, spare)
    decoder = normalize(group_sums(table, labels))
    encoder = one_hot(label_all_rows(joint, labels), len(decoder))
    slope = hard_slope(table, decoder)
    return make_solution(joint, encoder, slope=slope, unit=unit, threshold=asked)


def finish(joint: Joint, threshold: float, run: Run, unit: str) -> Solution:
    """Encode every merged row, the negligible ones too, by the last iterate."""
    state = run.state
    # The lifts are computed as the iterate's were, since a steep slope would magnify
    # any difference in rounding.
    lifts = joint.all_rows @ gas.log_ratios(joint.core, state.decoder).T
    return make_solution(
        joint,
        gas.encode_lifts(lifts, state.weights, state.slope),
        slope=state.slope,
        unit=unit,
        threshold=threshold,
        history=run.history,
        converged=run.converged,
    )
