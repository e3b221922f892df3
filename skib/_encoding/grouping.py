"""Groups of the rows of a table of counts: a column's levels, or words.

For a continuous y, the groups of levels are ranges of their mean. Free groups would
keep more of I(T;Y), but they can join a low level with a high one, which neither a
person nor a linear model can read.
"""

from dataclasses import dataclass, replace
from itertools import islice, pairwise
from typing import Any

import numpy as np

from skib._data.targets import Target
from skib._encoding.clusters import NARROW_TOL, solve_narrow
from skib._encoding.runs import best_free_runs, run_values
from skib._solver.gas import encode
from skib._solver.hard.groups import nearest_group
from skib._solver.optimize import Settings
from skib._solver.partition import group_rows
from skib._solver.plain import finish_plainly
from skib._solver.start import soften
from skib._solver.threshold import MAX_ITER, warn_unless_converged
from skib._utils.checks import Seed, check_count, make_rng
from skib._utils.information import (
    Floats,
    Indices,
    entropy,
    exceeds,
    mutual_information,
    normalize,
    one_hot,
    to_nats,
)
from skib._utils.joint import Joint, reduce_joint, sum_rows
from skib._utils.records import stored_as
from skib.result import Solution

# Levels are first pooled into at most this many narrow ranges, and a fraction `I` is a
# share of what those keep. That leaves out how levels with the same mean differ, which
# only one range per level could keep.
_MAX_PIECES = 64
# Means this close differ only by rounding. They are scaled to about 0 to 1.
_TIE = 1e-12
# Two clusters are one if their sum, shared out by mass, gives each membership to this.
_TWIN = 1e-3


@dataclass(frozen=True)
class Goal:
    """What the groups must keep: an estimator's parameters of the same names.

    With `soft`, the groups are the soft clusters that GAS finds. With `keeps_twins`,
    soft ranges that turn out alike stay apart.
    """

    I: float | None
    unit: str
    n_clusters: int | None
    random_state: Seed
    soft: bool = False
    keeps_twins: bool = False

    def nats(self, max_relevance: float) -> float | None:
        """Return `I` in nats, given I(X;Y). None asks for the most."""
        return None if self.I is None else to_nats(self.I, self.unit, max_relevance)

    def threshold(self, max_relevance: float) -> float:
        """Return the relevance to aim for: `I` in nats, or the most if that is less."""
        asked = self.nats(max_relevance)
        return max_relevance if asked is None else min(asked, max_relevance)


def read_cap(n_clusters: Any) -> int | None:
    """Return the most groups that `n_clusters` allows, or None for "auto" and None."""
    check_count("n_clusters", n_clusters, also=("auto", None))
    return None if n_clusters in ("auto", None) else int(n_clusters)


@stored_as("Grouping")
@dataclass(frozen=True)
class Grouping:
    """Groups of the rows of a table, in order of their mean class. Amounts are in nats.

    Attributes
    ----------
    labels : ndarray of shape (n_rows,)
        Each row's group, or its likeliest cluster.
    sums : ndarray of shape (n_groups, n_labels)
        P(T,Y).
    rate, relevance, max_relevance : float
        I(X;T), I(T;Y) and I(X;Y).
    slope : float or None
        The slope of soft clusters, or None for hard groups.
    bounds : ndarray of shape (n_groups - 1,), or None
        If the groups are ranges of the mean of y, the cuts between them.
    """

    labels: Indices
    sums: Floats
    rate: float
    relevance: float
    max_relevance: float
    slope: float | None
    bounds: Floats | None = None

    def amounts(self) -> Floats:
        """Return the rate, the relevance and the most relevance."""
        return np.array([self.rate, self.relevance, self.max_relevance])

    def nearest(self, conditional: Floats, means: Floats | None = None) -> Indices:
        """Return the range of each mean, or else the group nearest each P(Y|x)."""
        if self.bounds is not None and means is not None:
            return np.searchsorted(self.bounds, means)
        return nearest_group(conditional, normalize(self.sums))

    def memberships(self, conditional: Floats, labels: Indices) -> Floats:
        """Return P(T|x) for some rows, given the P(Y|x) and the group of each."""
        if self.slope is None:
            return one_hot(labels, len(self.sums))
        # P(t|x) is proportional to P(t) exp(-slope KL(P(Y|x) || P(Y|t))).
        marginal = self.sums.sum(axis=1)
        return encode(conditional, marginal, normalize(self.sums), self.slope)

    def members(self, counts: Floats) -> list[Indices]:
        """List each group's rows, those with the highest total count first."""
        # The last key sorts first: by group, and within it by falling count.
        order = np.lexsort((-counts.sum(axis=1), self.labels))
        sizes = np.bincount(self.labels, minlength=len(self.sums))
        return np.split(order, np.cumsum(sizes)[:-1])


def group_table(
    table: Floats, goal: Goal, target: Target | None, means: Floats | None = None
) -> Grouping:
    """Group the rows of a table of counts, and keep the most if the goal is too high.

    Given each row's mean of a continuous y, the groups are ranges of it. All groups
    rise with their mean of y, or of its rank among the classes. Without a target, the
    columns of the table are taken to be in order.
    """
    if means is None:
        return _free_groups(table, goal, target)
    if goal.soft:
        return _soft_ranges(table, means, goal, target)
    return _ranges(table, means, goal)


def _free_groups(table: Floats, goal: Goal, target: Target | None) -> Grouping:
    # Rows with the same P(Y|x) are merged first, and empty ones are dropped.
    joint = reduce_joint(table)
    most = joint.merged.information
    threshold = goal.threshold(most)
    rng = make_rng(goal.random_state)
    if goal.soft:
        settings = Settings(goal.n_clusters, "nat", NARROW_TOL, MAX_ITER, rng)
        solution = solve_narrow(joint, threshold, settings)
        warn_unless_converged(solution)
        return _in_order(_soft_grouping(solution, most), joint, target)
    labels, sums = group_rows(joint, threshold, goal.n_clusters, rng)
    return _in_order(_hard_grouping(labels, sums, most), joint, target)


def _ranges(table: Floats, means: Floats, goal: Goal) -> Grouping:
    """Cut the rows of a table, sorted by `means`, into the fewest ranges for a goal."""
    cuts = _candidate_cuts(means, table.sum(axis=1))
    # pieces is P(piece, Y), for the narrow ranges between all the candidates.
    pieces = sum_rows(table / table.sum(), np.searchsorted(cuts, means), len(cuts) + 1)
    most = mutual_information(pieces)
    label_entropy = entropy(pieces.sum(axis=0))
    for runs in islice(best_free_runs(run_values(pieces)), goal.n_clusters):
        # I(T;Y) = H(Y) - H(Y|T), and the runs' value is -H(Y|T).
        if not exceeds(goal.threshold(most), label_entropy + runs.value):
            break
    # Cut k lies between the pieces k and k + 1.
    bounds = cuts[np.array(runs.starts)[1:] - 1]
    sums = np.add.reduceat(pieces, runs.starts)
    return _hard_grouping(np.searchsorted(bounds, means), sums, most, bounds)


def _candidate_cuts(means: Floats, mass: Floats) -> Floats:
    """Return cuts halfway between neighbouring means, in rising order."""
    order = np.argsort(means, kind="stable")
    means = means[order]
    gaps = np.flatnonzero(np.diff(means) > _TIE)
    cuts = (means[gaps] + means[gaps + 1]) / 2
    if len(cuts) < _MAX_PIECES:
        return cuts
    # Step evenly through the weight and the range of the means together. Steps in
    # weight alone would leave light levels far from the rest uncut.
    weight_below = np.cumsum(mass[order])[gaps] / mass.sum()
    progress = (weight_below + (cuts - means[0]) / (means[-1] - means[0])) / 2
    steps = np.arange(1, _MAX_PIECES) / _MAX_PIECES
    return cuts[np.unique(np.searchsorted(progress[:-1], steps))]


def _soft_ranges(
    table: Floats, means: Floats, goal: Goal, target: Target | None
) -> Grouping:
    """Take more ranges than needed, and let them overlap until they keep the goal."""
    fewest = _ranges(table, means, goal)
    if len(fewest.sums) == 1:
        return fewest
    # Twice the fewest ranges leave room to overlap.
    width = min(2 * len(fewest.sums), goal.n_clusters or len(table))
    hard = _ranges(table, means, replace(goal, I=None, n_clusters=width))
    threshold = goal.threshold(hard.max_relevance)
    if not exceeds(hard.relevance, threshold):
        return hard
    joint = reduce_joint(table)
    # Starting from the ranges keeps each cluster near one stretch of the means.
    start = soften(joint.core, threshold, hard.sums[:, joint.core_columns])
    if start is None:
        return hard
    settings = Settings(None, "nat", NARROW_TOL, MAX_ITER, make_rng(goal.random_state))
    solution = finish_plainly(joint, start, settings)
    soft = _soft_grouping(solution, hard.max_relevance)
    if not goal.keeps_twins:
        clusters = _twin_clusters(solution)
        labels = sum_rows(solution.encoder.T, clusters).argmax(axis=0)
        soft = replace(soft, labels=labels, sums=sum_rows(soft.sums, clusters))
    return _in_order(soft, joint, target)


def _twin_clusters(solution: Solution) -> Indices:
    """Number the clusters anew, so that those which have become alike are one.

    Two ranges can end with the same P(Y|t). Their memberships are then in proportion,
    so the second column would say nothing, and rounding would decide their order.
    """
    encoder, marginal = solution.encoder, solution.marginal
    # Twins are neighbours in the order of their mean bin of y.
    order = np.argsort(solution.decoder @ np.arange(solution.decoder.shape[1]))
    clusters = np.zeros(len(order), dtype=np.intp)
    held, held_mass = encoder[:, order[0]], marginal[order[0]]
    for before, cluster in pairwise(order):
        column, mass = encoder[:, cluster], marginal[cluster]
        held, held_mass = held + column, held_mass + mass
        is_twin = np.abs(column * held_mass - held * mass).max() <= _TWIN * held_mass
        clusters[cluster] = clusters[before] + (not is_twin)
        if not is_twin:
            held, held_mass = column, mass
    return clusters


def _hard_grouping(
    labels: Indices, sums: Floats, most: float, bounds: Floats | None = None
) -> Grouping:
    # A row determines its group, so I(X;T) = H(T).
    rate = entropy(sums.sum(axis=1))
    return Grouping(labels, sums, rate, mutual_information(sums), most, None, bounds)


def _soft_grouping(solution: Solution, most: float) -> Grouping:
    # P(T,Y) = P(T) P(Y|T). A row is listed under its likeliest cluster.
    labels = solution.encoder.argmax(axis=1)
    sums = solution.marginal[:, None] * solution.decoder
    relevance = mutual_information(sums)
    return Grouping(labels, sums, solution.rate, relevance, most, solution.slope)


def _in_order(grouping: Grouping, joint: Joint, target: Target | None) -> Grouping:
    """Sort the groups of a reduced table by y, and label the rows of the whole one."""
    decoder = normalize(grouping.sums)
    places: Any = np.arange(decoder.shape[1])
    if target is not None:
        places = target.ranks if target.edges is None else target.classes
    # Halves, so that no difference overflows.
    order = np.argsort(decoder @ (places / 2 - places.min() / 2), kind="stable")
    # `joint.rows` is -1 for an empty row, which so gets the group nearest P(Y).
    labels = np.append(grouping.labels, nearest_group(joint.merged.prior, decoder))
    # The inverse of the order gives each group its new number.
    labels = np.argsort(order)[labels][joint.rows]
    return replace(grouping, labels=labels, sums=grouping.sums[order])
