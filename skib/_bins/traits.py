"""The one range, or set of levels, of a column that best sets a cluster apart.

A *trait* splits the rows in two, as the cluster does. Its gain is N I(trait; cluster),
the log likelihood that one split gains from the other. That is small for a trait which
few of the cluster's rows have, and for one which all the other rows have too.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaln

from skib._bins.cuts import roundest_cuts
from skib._bins.pieces import Pieces
from skib._bins.report import Contents, label_of, typed_cuts
from skib._utils.information import Floats, Indices, xlogx

# A trait that a smaller share of a cluster has does not describe it.
_LEAST_SHARE = 0.1
# A second end of a range, a value beside it, or the rare levels of a list must add this
# share to the gain. Else parts that move a few rows would clutter the label.
_CLUTTER = 0.05
# A range may end at this many places, as the work grows with their square.
_MOST_ENDS = 512
# Levels are tried by their rate in the cluster, shrunk by this many rows of the prior.
_PRIOR_ROWS = 10
# A list of levels is worth what this many of its commonest hold, as nobody reads more.
# So an ID that recurs, as a customer's does, ranks low though it settles the cluster.
_LEVELS_READ = 10


@dataclass(frozen=True)
class Split:
    """The observations in each piece of a column: the cluster's, and all of them."""

    inside: Floats
    sizes: Floats

    def gains(self, inside: Floats, sizes: Floats) -> Floats:
        """Return the gain of each trait, or -inf if it is not typical of the cluster.

        A trait holds `sizes` observations, of which `inside` are the cluster's.
        """
        cluster, total = self.inside.sum(), self.sizes.sum()
        gains = entropy_of(cluster, total) - entropy_of(inside, sizes)
        gains -= entropy_of(cluster - inside, total - sizes)
        share = inside / cluster
        is_typical = (share > sizes / total) & (share >= _LEAST_SHARE)
        return np.where(is_typical, gains, -np.inf)

    def by_rate(self, pieces: Indices) -> Indices:
        """Sort some pieces, with the most typical of the cluster first."""
        prior = _PRIOR_ROWS * self.inside.sum() / self.sizes.sum()
        rates = (self.inside[pieces] + prior) / (self.sizes[pieces] + _PRIOR_ROWS)
        return pieces[np.argsort(-rates, kind="stable")]

    def running_sums(self, pieces: Indices) -> Floats:
        """Return `inside` and `sizes` of the first 0, 1, 2, ... of some pieces."""
        amounts = np.array([self.inside[pieces], self.sizes[pieces]])
        return np.pad(amounts.cumsum(axis=1), ((0, 0), (1, 0)))


class Trait(NamedTuple):
    """Some pieces of a column, and what they say about a cluster.

    Attributes
    ----------
    worth : float
        The gain in nats, less what the search would find by chance. It ranks traits.
    share, overall_share : float
        The share of the cluster that has the trait, and that of all the rows.
    """

    pieces: Indices
    worth: float
    label: str
    share: float
    overall_share: float


def best_trait(pieces: Pieces, split: Split) -> Trait | None:
    """Return a column's most telling trait, or None if chance explains them all."""
    if pieces.slots.kind == "categorical":
        worth, chosen = _best_levels(split)
    else:
        worth, chosen = _best_range(split, pieces.n_ordinary)
    if worth <= 0:
        return None
    label = label_of(_contents(pieces, chosen, split.sizes), pieces.slots.kind)
    share = split.inside[chosen].sum() / split.inside.sum()
    overall_share = split.sizes[chosen].sum() / split.sizes.sum()
    return Trait(chosen, worth, label, min(share, 1.0), overall_share)


def entropy_of(inside: Any, sizes: Any) -> Floats:
    """Return N H(cluster) of N = `sizes` observations, with `inside` in the cluster."""
    # A difference of sums can fall just below 0.
    inside, outside = np.maximum(inside, 0), np.maximum(sizes - inside, 0)
    return xlogx(inside + outside) - xlogx(inside) - xlogx(outside)


def _best_levels(split: Split) -> tuple[float, Indices]:
    """Return the worth of the best set of levels, and its pieces."""
    levels = split.by_rate(np.flatnonzero(split.sizes))
    # The best set of each length is taken to be the first levels in that order.
    lengths = np.arange(len(levels) + 1)
    # A search among M sets gains about log M by chance, and M is a binomial here.
    chance = (
        gammaln(len(levels) + 1) - gammaln(lengths + 1) - gammaln(lengths[::-1] + 1)
    )
    gains = split.gains(*split.running_sums(levels))
    length = (gains - chance).argmax()
    worth, chosen = gains[length] - chance[length], levels[:length]
    if worth <= 0:
        return 0.0, chosen
    # The rarest levels go, as long as the list keeps nearly all of its gain.
    chosen = chosen[np.argsort(-split.inside[chosen], kind="stable")]
    shorter = split.gains(*split.running_sums(chosen[:-1]))
    is_enough = np.append(shorter >= (1 - _CLUTTER) * gains[length], True)
    chosen = chosen[: is_enough.argmax()]
    amounts = split.inside[chosen]
    return worth * amounts[:_LEVELS_READ].sum() / amounts.sum(), chosen


def _best_range(split: Split, n_ordinary: int) -> tuple[float, Indices]:
    """Return the worth of the best range, and its pieces.

    Special and missing values may join the range, or stand in its place.
    """
    filled = np.flatnonzero(split.sizes)
    ordinary = filled[filled < n_ordinary]
    extras = split.by_rate(filled[filled >= n_ordinary])
    # A range holds ordinary[start:stop]. The first one is empty.
    step = len(ordinary) // _MOST_ENDS + 1
    ends = np.append(np.arange(0, len(ordinary), step), len(ordinary))
    starts, stops = (np.append(0, ends[at]) for at in np.triu_indices(len(ends), 1))
    n_cuts = (starts > 0).astype(int) + ((stops > 0) & (stops < len(ordinary)))
    below = split.running_sums(ordinary)
    in_range = below[:, stops] - below[:, starts]
    # sums[:, j, i] is for the range i, with the first j of the extras.
    sums = in_range[:, None, :] + split.running_sums(extras)[:, :, None]
    n_choices = n_cuts + np.arange(len(extras) + 1)[:, None]
    worths = split.gains(*sums) * (1 - _CLUTTER) ** np.maximum(n_choices - 1, 0)
    worths -= n_choices * math.log(len(ends))
    n_extras, best = np.unravel_index(worths.argmax(), worths.shape)
    chosen = np.append(ordinary[starts[best] : stops[best]], extras[:n_extras])
    return worths.max(), chosen


def _contents(pieces: Pieces, chosen: Indices, sizes: Floats) -> Contents:
    """Return what some pieces hold, as if they were one bin."""
    slots = pieces.slots
    run = chosen[chosen < pieces.n_ordinary]
    # After the intervals, the slots hold levels, special values and missing, in order.
    extras = [
        np.nan if at >= slots.missing else slots.values[at - slots.n_intervals]
        for at in np.sort(chosen[chosen >= pieces.n_ordinary])
    ]
    if not len(run):
        return Contents(None, [], extras)
    if slots.kind == "categorical":
        run = run[np.lexsort((run, -sizes[run]))]
    if not slots.n_intervals:
        return Contents(None, list(slots.values[run]), extras)
    filled = np.flatnonzero(sizes[: pieces.n_ordinary])
    low = _cut_between(pieces, filled[filled < run[0]], run)
    high = _cut_between(pieces, run, filled[filled > run[-1]])
    return Contents((low, high), [], extras)


def _cut_between(pieces: Pieces, below: Indices, above: Indices) -> Any:
    """Return the roundest number or time between two runs, or None if one is empty."""
    if not (len(below) and len(above)):
        return None
    assert pieces.lows is not None and pieces.highs is not None
    kind = pieces.slots.kind
    cuts = roundest_cuts(pieces.highs[below[-1:]], pieces.lows[above[:1]], kind)
    return next(iter(pd.Index(typed_cuts(cuts, kind))))
