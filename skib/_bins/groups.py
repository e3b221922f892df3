"""Join unordered levels into bins.

The levels shrink and are grouped as in CategoryBottleneck. Bins add a test against
chance, a threshold that is shared with special and missing values, and a least size.
"""

from dataclasses import dataclass, replace

import numpy as np

from skib._bins.chance import gain, levels_differ
from skib._bins.counting import Totals
from skib._bins.joining import (
    Demand,
    Joined,
    join_all,
    join_pair,
    merge_into_nearest,
)
from skib._counts.shrinkage import fit_strength
from skib._encoding.grouping import Grouping, group_table
from skib._utils.information import Floats, Indices, normalize
from skib._utils.joint import sum_rows


@dataclass(frozen=True)
class Groups:
    """The groups of all the training samples, which a fold's levels join too.

    Attributes
    ----------
    strength : float
        The plain observations of the prior that each level gets.
    bins : ndarray of shape (n_groups,)
        The bin of each group. A group that is too small shares that of another.
    """

    strength: float
    grouping: Grouping
    bins: Indices

    def join_in_fold(self, totals: Totals, demand: Demand) -> Joined:
        """Put each level in the group that is nearest its counts in a fold."""
        filled = totals.sizes > 0
        plain = totals.counts[filled] * demand.training.label_scales
        # A fold must prove a difference itself, or its own labels would have a say.
        if not levels_differ(plain, self.strength):
            return join_all(totals)
        shrunk = totals.shrunk(self.strength / plain.sum())
        levels = shrunk[filled]
        groups = self.grouping.nearest(normalize(levels.counts), levels.means)
        bins = np.full(len(totals), -1)
        # A fold may leave a bin empty, so those in use are numbered anew.
        bins[filled] = np.unique(self.bins[groups], return_inverse=True)[1]
        return Joined(bins, shrunk)


def group_levels(totals: Totals, demand: Demand) -> tuple[Joined, Groups | None]:
    """Return the bin of each level and, unless there is just one, their groups."""
    training = demand.training
    filled = totals.sizes > 0
    # Class weights are undone, as the likelihood is that of separate observations.
    plain = totals.counts[filled] * training.label_scales
    strength = fit_strength(plain) if len(plain) > 1 else np.inf
    if not levels_differ(plain, strength):
        return join_all(totals), None
    shrunk = totals.shrunk(strength / plain.sum())
    levels = shrunk[filled]
    available = gain(levels.counts)
    needed = demand.needed(available)
    # The special and missing values alone may meet the threshold, or fill the cap.
    if needed <= 0 or demand.max_bins < 2:
        joined = join_all(totals)
        return joined._replace(finest=levels.counts, is_capped=needed > 0), None

    # Ranges can keep less than the levels do, and a fraction is a share of that.
    size = levels.sizes.sum()
    if demand.goal.unit == "fraction":
        goal = replace(demand.goal, I=needed / available, n_clusters=demand.max_bins)
    else:
        goal = replace(
            demand.goal, I=needed / size, unit="nat", n_clusters=demand.max_bins
        )
    # Two classes are ordered by the target rate, whatever order y declares.
    target = training.target if training.n_woes > 1 else None
    means = levels.means if training.is_continuous else None
    grouping = group_table(levels.counts, goal, target, means)
    in_order = training.n_woes == 1
    # `grouping.sums` is P(T,Y), and the least size is in observations.
    group_bins = _without_small(grouping.sums * size, demand.min_size, in_order)
    bins = np.full(len(totals), -1)
    bins[filled] = group_bins[grouping.labels]
    is_capped = len(grouping.sums) == demand.max_bins
    joined = Joined(bins, shrunk, levels.counts, is_capped)
    return joined, Groups(strength, grouping, group_bins)


def join_two_levels(totals: Totals, demand: Demand) -> Joined:
    """Treat two levels as a flag, with no shrinkage. The lower mean comes first."""
    joined = join_pair(totals, demand)
    if joined.bins.max() == 1:
        return joined._replace(bins=np.argsort(totals.means, kind="stable"))
    return joined


def _without_small(counts: Floats, min_size: float, in_order: bool) -> Indices:
    """Merge the smallest group into the nearest, until all are large enough."""
    bins: Indices = np.arange(len(counts))
    while True:
        merged = sum_rows(counts, bins)
        sizes = merged.sum(axis=1)
        if len(sizes) == 1 or sizes.min() >= min_size:
            return bins
        smallest = int(sizes.argmin())
        # Groups that lie along one rate may only join a neighbour.
        steps = np.abs(np.arange(len(sizes)) - smallest)
        hosts = np.flatnonzero(steps == 1 if in_order else steps > 0)
        bins = merge_into_nearest(bins, merged, smallest, hosts)
