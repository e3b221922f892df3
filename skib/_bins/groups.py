"""Join unordered levels into bins.

The levels shrink and are grouped as in CategoryBottleneck. Bins add a test against
chance, a threshold that is shared with special and missing values, and a least size.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skib._bins.chance import gain, levels_differ, levels_stand_out
from skib._bins.counting import Totals, Training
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

# The weakest shrinkage, in observations. An empty level needs some to have a mean.
_LEAST_STRENGTH = 1e-6


class Strengths(NamedTuple):
    """The plain observations of the prior that each level gets.

    `of_labels` shrinks a level's P(Y|x), and `of_means` its mean of y. They differ for
    a continuous y, whose levels mostly differ in their mean and in little else.
    """

    of_labels: float
    of_means: float


@dataclass(frozen=True)
class Groups:
    """The groups of all the training samples, which a fold's levels join too.

    Attributes
    ----------
    bins : ndarray of shape (n_groups,)
        The bin of each group. A group that is too small shares that of another.
    """

    strengths: Strengths
    grouping: Grouping
    bins: Indices

    def join_in_fold(self, totals: Totals, demand: Demand) -> Joined:
        """Put each level in the group that is nearest its counts in a fold."""
        filled = totals.sizes > 0
        # A fold must prove a difference itself, or its own labels would have a say.
        if not _differ(totals[filled], self.strengths, demand.training):
            return join_all(totals)
        shrunk = _shrunk(totals, self.strengths, demand.training)
        levels = shrunk[filled]
        groups = self.grouping.nearest(normalize(levels.counts), levels.means)
        bins = np.full(len(totals), -1)
        # A fold may leave a bin empty, so those in use are numbered anew.
        bins[filled] = np.unique(self.bins[groups], return_inverse=True)[1]
        return Joined(bins, shrunk)


def bin_levels(totals: Totals, demand: Demand) -> tuple[Joined, Groups | None]:
    """Return the bin of each level and, unless there is just one, their groups."""
    training = demand.training
    filled = totals.sizes > 0
    strengths = _fit_strengths(totals[filled], training)
    if not _differ(totals[filled], strengths, training):
        return join_all(totals), None
    shrunk = _shrunk(totals, strengths, training)
    levels = shrunk[filled]
    # As cuts do, the groups of a continuous y follow its mean alone.
    by_mean = _shrunk_by(totals[filled], strengths.of_means, training)
    table = training.cut_counts(by_mean.counts)
    available = gain(table)
    needed = demand.needed(available)
    # The special and missing values alone may meet the threshold, or fill the cap.
    if needed <= 0 or demand.max_bins < 2:
        joined = join_all(totals)
        return joined._replace(finest=levels.counts, is_capped=needed > 0), None

    # Ranges can keep less than the levels do, and a fraction is a share of that.
    if demand.goal.unit == "fraction":
        goal = replace(demand.goal, I=needed / available, n_clusters=demand.max_bins)
    else:
        goal = replace(
            demand.goal, I=needed / table.sum(), unit="nat", n_clusters=demand.max_bins
        )
    # Two classes are ordered by the target rate, whatever order y declares.
    target = training.target if training.n_woes > 1 else None
    means = levels.means if training.is_continuous else None
    grouping = group_table(table, goal, target, means)
    in_order = training.n_woes == 1
    # `grouping.sums` is P(T,Y), and the least size is in observations.
    group_counts = grouping.sums * levels.sizes.sum()
    group_bins = _without_small(group_counts, demand.min_size, in_order)
    bins = np.full(len(totals), -1)
    bins[filled] = group_bins[grouping.labels]
    is_capped = len(grouping.sums) == demand.max_bins
    joined = Joined(bins, shrunk, levels.counts, is_capped)
    return joined, Groups(strengths, grouping, group_bins)


def _fit_strengths(levels: Totals, training: Training) -> Strengths:
    """Return how much to shrink some levels, none of which is empty."""
    # Class weights are undone, as the likelihood is that of separate observations.
    plain = levels.counts * training.label_scales
    strength = fit_strength(plain) if len(plain) > 1 else np.inf
    if training.contrast is None:
        return Strengths(strength, strength)
    highs = normalize(training.contrast)[:, 1]
    return Strengths(strength, _strength_of_means(levels.counts, highs))


def _strength_of_means(counts: Floats, values: Floats) -> float:
    """Return the variance within levels over that between their true means.

    This is the one-way analysis of variance with random effects. `values` has the y of
    each column of `counts`.
    """
    sizes, total = counts.sum(axis=1), counts.sum()
    if len(sizes) < 2 or total <= len(sizes):
        return np.inf
    centred = values - counts.sum(axis=0) @ values / total
    between = ((counts @ centred) ** 2 / sizes).sum()
    within = (counts.sum(axis=0) @ centred**2 - between) / (total - len(sizes))
    # Chance alone adds `within` to the sum of squares for each level but one.
    variance = (between - (len(sizes) - 1) * within) / (total - sizes @ sizes / total)
    return max(float(within / variance), _LEAST_STRENGTH) if variance > 0 else np.inf


def _differ(levels: Totals, strengths: Strengths, training: Training) -> bool:
    """Tell whether the levels as a whole, or any one of them, differ beyond chance."""
    plain = levels.counts * training.label_scales
    if _stand_out(levels, training).any():
        return True
    return strengths.of_means < np.inf and levels_differ(plain, strengths.of_labels)


def _stand_out(totals: Totals, training: Training) -> NDArray[np.bool_]:
    """Tell which levels differ so much that they need no shrinking."""
    # A rare level may consist of the heaviest samples, so it is counted as if it did.
    return levels_stand_out(training.test_counts(totals.counts) / training.heaviest)


def _shrunk(totals: Totals, strengths: Strengths, training: Training) -> Totals:
    """Shrink the counts and the means of the levels, each by its own strength."""
    by_labels = _shrunk_by(totals, strengths.of_labels, training)
    if strengths.of_means == strengths.of_labels:
        return by_labels
    by_means = _shrunk_by(totals, strengths.of_means, training)
    return Totals(by_labels.counts, by_means.scores)


def _shrunk_by(totals: Totals, strength: float, training: Training) -> Totals:
    """Shrink each level toward the whole, unless it stands out."""
    shrunk = totals.shrunk(strength / (totals.counts @ training.label_scales).sum())
    is_kept = _stand_out(totals, training)
    counts = np.where(is_kept[:, None], totals.counts, shrunk.counts)
    return Totals(counts, np.where(is_kept, totals.scores, shrunk.scores))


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
