"""Join ordered pieces into the fewest runs that keep enough of what they really say."""

import math
from collections.abc import Iterator
from itertools import islice, pairwise

import numpy as np

from skib._bins.chance import bins_differ, charge, has_trend
from skib._bins.counting import Totals
from skib._bins.joining import Demand, Joined, join_all, join_pair
from skib._encoding.runs import Runs, best_free_runs, best_rising_runs, run_values
from skib._utils.information import Floats

# The search ends after this many cuts that did not pay. A spike pays at its second cut.
_PATIENCE = 2
# More ordered levels than this are pooled first, as the work grows with their square.
_MAX_ROWS = 1024
# A gain may fall short by this share of the best, which is rounding.
_SLACK = 1e-12


def join_intervals(
    totals: Totals, demand: Demand, lows: Floats, highs: Floats
) -> Joined:
    """Return the run of each piece, given the least and the greatest value in it.

    An empty piece, as a fold or a declared order can have, joins the nearer run.
    """
    filled = np.flatnonzero(totals.sizes)
    if len(filled) < 2:
        # One filled piece gives all of them the bin 0, and none gives them -1.
        return Joined(np.full(len(totals), len(filled) - 1), totals)
    rows = totals[filled]
    step = math.ceil(len(rows) / _MAX_ROWS)
    if step > 1:
        rows = rows.by_run(np.arange(0, len(rows), step))
    is_flag = len(rows) == 2 and not demand.directions
    joined = join_pair(rows, demand) if is_flag else _search_runs(rows, demand)
    # below and above are the filled pieces on the two sides of each cut.
    starts = step * (np.flatnonzero(np.diff(joined.bins)) + 1)
    below, above = filled[starts - 1], filled[starts]
    if (above - below > 1).any():
        # Empty pieces lie between them, so cut at the middle of the gap in values.
        middles = highs[below] / 2 + lows[above] / 2
        above = np.clip(np.searchsorted(lows, middles), below + 1, above)
    bins = np.searchsorted(above, np.arange(len(totals)), side="right")
    return joined._replace(bins=bins, totals=totals)


def _search_runs(totals: Totals, demand: Demand) -> Joined:
    """Find the runs of rows that all have samples."""
    paths = _paths(totals, demand)
    # The trend is chosen by the best runs that the cap allows.
    direction = max(paths, key=lambda key: max(paths[key][: demand.max_bins]).value)
    best = max(paths[direction])
    if len(best.starts) == 1:
        return join_all(totals)
    # The charges choose among cuts. Only this test keeps a column of noise whole.
    plain = demand.training.test_counts(totals.counts)
    n_candidates = len(totals) - 1
    cuts_are_real = bins_differ(np.add.reduceat(plain, best.starts), n_candidates)
    if not (cuts_are_real or has_trend(plain)):
        return join_all(totals)
    # Take the fewest runs that keep what is needed, or else the most in reach.
    allowed = paths[direction][: demand.max_bins]
    reachable = max(allowed).value
    needed = min(demand.needed(best.value), best.value)
    enough = min(needed, reachable) - _SLACK * best.value
    fewest = next(runs for runs in allowed if runs.value >= enough)
    return Joined(
        bins=np.searchsorted(fewest.starts[1:], np.arange(len(totals)), side="right"),
        totals=totals,
        finest=np.add.reduceat(totals.counts, best.starts),
        is_capped=reachable < needed,
        direction=direction,
    )


def _paths(totals: Totals, demand: Demand) -> dict[int, list[Runs]]:
    """Return the best 1, 2, ... runs for each allowed trend, or at 0 for a free one.

    Their value is their gain over a single run, less the charge for their cuts.
    """
    counts, sizes = demand.training.cut_counts(totals.counts), totals.sizes
    # The counts of a continuous y are scaled, so the least size is scaled with them.
    values = run_values(counts, demand.min_size * counts.sum() / sizes.sum())
    n_labels = int(np.count_nonzero(counts.sum(axis=0)))
    paths = {}
    for direction in demand.directions or (0,):
        if direction:
            # Negated scores make falling runs rise.
            search = best_rising_runs(values, sizes, direction * totals.scores)
        else:
            search = best_free_runs(values)
        paths[direction] = _follow(search, values[-1, 0], totals, n_labels)
    return paths


def _follow(
    search: Iterator[Runs], single: float, totals: Totals, n_labels: int
) -> list[Runs]:
    """Add runs while they pay for their cuts, given the value of a single run."""
    # Plain lists, as NumPy is slower on so few numbers.
    size_below = [0, *totals.sizes.cumsum().tolist()]
    score_below = [0, *totals.scores.cumsum().tolist()]
    path = [Runs(0.0, [0])]
    for value, starts in islice(search, 1, None):
        means = [
            (score_below[end] - score_below[at]) / (size_below[end] - size_below[at])
            for at, end in pairwise([*starts, len(totals)])
        ]
        # A turn is a peak or a valley among the means of the runs.
        rises = [later > earlier for earlier, later in pairwise(means)]
        n_turns = sum(earlier != later for earlier, later in pairwise(rises))
        cost = charge(len(rises), n_turns, len(totals) - 1, n_labels)
        path.append(Runs(value - single - cost, starts))
        if len(starts) - len(max(path).starts) >= _PATIENCE:
            break
    return path
