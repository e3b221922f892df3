"""Clusters for a continuous y that rows determine: hat functions of y, in order.

Every P(T|Y) that meets the threshold is then optimal, so the start decides. Hats
between knots add up, each times its knot, to y itself. A row's memberships are their
means under P(Y|x), so a linear model can read the mean of y back from them.
"""

import math
from itertools import islice

import numpy as np

from skib._encoding.clusters import NO_THRESHOLD
from skib._encoding.runs import best_free_runs
from skib._solver.ends import hard_slope
from skib._solver.optimize import Settings
from skib._solver.plain import finish_plainly
from skib._solver.start import soften
from skib._utils.information import (
    TINY,
    Floats,
    Indices,
    mutual_information,
    normalize,
    one_hot,
    xlogx,
)
from skib._utils.joint import Joint, Table
from skib.result import Solution, make_solution

# The share of the way between two knots over which one hat gives way to the next.
_RAMPS = np.linspace(1, 0.02, 50)
# Entropies that agree to this many decimals are equal.
_ENTROPY_DECIMALS = 12


def solve_ordered(
    joint: Joint, threshold: float, settings: Settings, centres: Floats
) -> Solution | None:
    """Solve from hats, given each level's mean. None if no layout keeps enough."""
    table = joint.core
    centres = centres[joint.core_columns]
    cap = min(settings.n_clusters or len(centres), len(centres))
    if min(cap, len(table)) < 2 or threshold <= NO_THRESHOLD:
        return None
    # Halves, so that no difference overflows.
    centres = (centres / 2 - centres[0] / 2) / (centres[-1] / 2 - centres[0] / 2)
    # P(Y,Y') for two samples of one row. It is diagonal where rows determine y.
    pairs = table.conditional.T @ table.joint
    width = cap if settings.n_clusters else _hat_count(table, pairs, centres, threshold)
    groups = _even_runs(table.prior, width)
    # Take the widest hats that keep enough. `sums` is their P(T,Y).
    for ramp in _RAMPS:
        sums = _hats(centres, table.prior, groups, ramp).T @ pairs
        if mutual_information(sums) > threshold:
            break
    else:
        # Even the narrowest hats fall short, so try the groups with no overlap.
        hard = _hard_solution(joint, threshold, groups, settings.unit)
        sums = (hard.marginal[:, None] * hard.decoder)[:, joint.core_columns]
        if mutual_information(sums) <= threshold:
            # If a group per level still falls short, the free search must try.
            return hard if width < len(centres) else None
    state = soften(table, threshold, sums[sums.any(axis=1)])
    if state is None:
        return None
    return finish_plainly(joint, state, settings)


def order_by_mean(solution: Solution, centres: Floats) -> Indices:
    """Return the clusters in the order of their mean of y."""
    heights = centres / 2 - centres[0] / 2
    means = solution.decoder @ (heights / max(np.abs(heights).max(), TINY))
    # Clusters with the same mean go heaviest first, so that rounding does not decide.
    return np.lexsort((-solution.marginal, means.round(9)))


def _hat_count(table: Table, pairs: Floats, centres: Floats, threshold: float) -> int:
    """Return twice the exp(I) clusters that any encoder needs, or more if hats must."""
    # I(T;Y) <= log(width), and hats that overlap keep less than that.
    for width in range(math.ceil(2 * math.exp(threshold)), len(centres)):
        hats = _hats(centres, table.prior, _even_runs(table.prior, width), 1)
        if mutual_information(hats.T @ pairs) > threshold:
            return width
    return len(centres)


def _even_runs(prior: Floats, width: int) -> Indices:
    """Return the group of each level, in the runs that have the most entropy."""
    below = np.append(0, np.cumsum(prior))
    # A run of mass P adds -P log P. Levels of equal mass give many ties.
    values = -xlogx(np.abs(below[:, None] - below))
    values[np.triu_indices_from(values)] = -np.inf
    search = best_free_runs(values, _ENTROPY_DECIMALS)
    starts = next(islice(search, width - 1, None)).starts
    return np.searchsorted(starts[1:], np.arange(len(prior)), side="right")


def _hats(centres: Floats, prior: Floats, groups: Indices, ramp: float) -> Floats:
    """Return P(T|Y). As `ramp` falls from 1 to 0, hats narrow into the groups."""
    # A hat peaks at the mean of its group, and the outer hats at the ends of y.
    knots = np.bincount(groups, prior * centres) / np.bincount(groups, prior)
    knots[[0, -1]] = centres[[0, -1]]
    lasts = np.flatnonzero(np.diff(groups))
    cuts = (centres[lasts] + centres[lasts + 1]) / 2
    # Ramp t runs from lows[t] to highs[t], around the cut between two groups.
    lows = cuts + ramp * (knots[:-1] - cuts)
    highs = cuts + ramp * (knots[1:] - cuts)
    # passed[y, t] is how far y is up ramp t. A hat is one ramp less the next.
    passed = np.clip((centres[:, None] - lows) / np.maximum(highs - lows, TINY), 0, 1)
    return np.abs(np.diff(passed, prepend=1, append=0, axis=1))


def _hard_solution(
    joint: Joint, threshold: float, groups: Indices, unit: str
) -> Solution:
    """Put each row in the group that holds the most of it."""
    shares = joint.merged.conditional[:, joint.core_columns]
    # The product has shape (n_rows, n_groups). A group that gets no row is dropped.
    labels = (shares @ one_hot(groups, int(groups[-1]) + 1)).argmax(axis=1)
    used, labels = np.unique(labels, return_inverse=True)
    encoder = one_hot(labels, len(used))
    decoder = normalize(encoder[joint.core_rows].T @ joint.core.joint)
    slope = hard_slope(joint.core, decoder)
    return make_solution(joint, encoder, slope=slope, unit=unit, threshold=threshold)
