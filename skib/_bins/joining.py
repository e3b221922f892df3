"""What is asked of the steps that join pieces into bins, and what they answer."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skib._bins.chance import bins_differ, gain
from skib._bins.counting import Totals, Training
from skib._encoding.grouping import Goal
from skib._utils.information import TINY, Floats, Indices, xlogx


@dataclass(frozen=True)
class Demand:
    """What the bins of a column's ordinary values must meet. Amounts are observations.

    Attributes
    ----------
    total : float
        The amount in the whole column.
    extra_gain : float
        The gain that setting special and missing values apart already brings.
    max_bins, min_size : int, float
        The limits on the bins of ordinary values.
    """

    goal: Goal
    total: float
    extra_gain: float
    max_bins: int
    min_size: float
    directions: tuple[int, ...]
    training: Training

    def needed(self, available: float) -> float:
        """Return the gain that these bins must keep, out of the most that they can."""
        # A gain is N I(T;Y), and the threshold is for the whole column.
        threshold = self.goal.threshold((available + self.extra_gain) / self.total)
        return threshold * self.total - self.extra_gain


class Joined(NamedTuple):
    """The bins of the ordinary pieces.

    Attributes
    ----------
    bins : ndarray of shape (n_pieces,)
        Each piece's bin, or -1 if nothing is known of it.
    totals : Totals
        A row for each piece, less what only chance put there.
    finest : ndarray of shape (n_finest, n_labels), or None
        The counts of the bins that no threshold and no cap would give, if several.
    is_capped : bool
        Whether `max_bins` kept the bins from their goal.
    direction : int
        1 if the bins had to rise, -1 if they had to fall, and else 0.
    """

    bins: Indices
    totals: Totals
    finest: Floats | None = None
    is_capped: bool = False
    direction: int = 0


def join_all(totals: Totals) -> Joined:
    """Put all the pieces that have any samples in one bin."""
    return Joined(np.where(totals.sizes > 0, 0, -1), totals)


def join_pair(totals: Totals, demand: Demand) -> Joined:
    """Keep two pieces apart, in their order, if they differ. This needs no search."""
    training = demand.training
    is_large = totals.sizes.min() >= max(demand.min_size, TINY)
    if not (is_large and bins_differ(training.test_counts(totals.counts))):
        return join_all(totals)
    is_needed = demand.needed(gain(training.cut_counts(totals.counts))) > 0
    if is_needed and demand.max_bins > 1:
        return Joined(np.arange(2), totals, totals.counts)
    return join_all(totals)._replace(finest=totals.counts, is_capped=is_needed)


def merge_into_nearest(
    bins: Indices, counts: Floats, leaving: int, hosts: Indices
) -> Indices:
    """Return each piece's bin, once one bin has joined the host that loses least.

    `counts` has a row for each bin.
    """
    # A bin's value is -n H(Y|t). The leaving bin's own is the same for every host.
    apart, together = counts[hosts], counts[hosts] + counts[leaving]
    change = xlogx(together).sum(axis=1) - xlogx(together.sum(axis=1))
    change -= xlogx(apart).sum(axis=1) - xlogx(apart.sum(axis=1))
    bins = np.where(bins == leaving, hosts[change.argmax()], bins)
    # The later bins move down, to close the gap.
    return bins - (bins > leaving)
