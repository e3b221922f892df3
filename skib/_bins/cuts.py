"""Where a column of numbers or times may be cut, and the roundest way to say so.

A value that equals a cut lies above it, so the cuts between two neighbouring values
are those in (below, above].
"""

import math
from fractions import Fraction

import numpy as np

from skib._bins.float32 import last_alike
from skib._data.cells.keys import as_single
from skib._utils.information import Floats, Indices

# The units that a time is rounded to, by the kind of column, coarsest first.
_TIME_UNITS = {"date": "YMDhms", "duration": "Dhms"}


def distinct_values(numbers: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
    """Return the sorted distinct numbers, and their weights. None weighs each as 1."""
    if weights is None:
        values, mass = np.unique(numbers, return_counts=True)
        return values, mass.astype(np.float64)
    values, which = np.unique(numbers, return_inverse=True)
    return values, np.bincount(which, weights, len(values)).astype(np.float64)


def candidate_starts(
    values: Floats, mass: Floats, n_pieces: int, n_halvings: int, kind: str
) -> Indices:
    """Return the places in `values` at which a bin may start, apart from the first.

    There is one place near each quantile, at the roundest number there, and a value
    that would fill a piece is a piece of its own. Each outermost piece is halved
    `n_halvings` times.
    """
    size = mass.sum() / n_pieces
    heavy = np.flatnonzero(mass >= size)
    # Without the cap, a column of mostly zeros would leave few pieces for the rest.
    passed = np.cumsum(np.minimum(mass, size))
    # Each window (low, high] is one piece wide, and is centred on a quantile.
    inner = (np.arange(n_pieces) + 0.5) * passed[-1] / n_pieces
    # Toward each end the windows halve, as a few extreme values may decide the label.
    tail = inner[0] / 2.0 ** np.arange(1, n_halvings + 1)
    marks = np.concatenate([tail, inner, passed[-1] - tail])
    edges = values[np.unique(np.searchsorted(passed, marks))]
    low, high = edges[:-1], edges[1:]
    points = _round_times(low, high, kind)
    points = np.where(np.isnan(points), _round_numbers(low, high), points)
    starts = np.concatenate([np.searchsorted(values, points), heavy, heavy + 1])
    return np.unique(starts[(starts > 0) & (starts < len(values))])


def roundest_cuts(below: Floats, above: Floats, kind: str) -> Floats:
    """Return the shortest decimal, or the roundest time, between each two values."""
    cuts = _round_times(below, above, kind)
    for place in np.flatnonzero(np.isnan(cuts)):
        cuts[place] = shortest_decimal(float(below[place]), float(above[place]))
    return cuts


def shortest_decimal(below: float, above: float) -> float:
    """Return the number in (below, above] with the fewest digits, near the middle.

    If float32 tells the two values apart, it tells the cut from `below` too.
    """
    cut = _fewest_digits(below, above)
    low, middle, high = as_single([below, cut, above]).tolist()
    # Values that are float32 already stand for all that rounds to them.
    are_singles = (low, high) == (below, above)
    if -math.inf < low < high and (middle == low or are_singles):
        return _fewest_digits(float(last_alike(below, math.inf)), above)
    return cut


def _fewest_digits(below: float, above: float) -> float:
    # Fractions of the printed digits, so that 0.3 is three tenths and nothing rounds.
    low, high = Fraction(repr(below)), Fraction(repr(above))
    width = high - low
    # A step above the width has at most one multiple inside, which is the roundest.
    digits = math.log10(width.numerator) - math.log10(width.denominator)
    step = Fraction(10) ** (math.floor(digits) + 2)
    while low // step == high // step:
        step /= 10
    # Of the multiples in (low, high], take the one nearest the middle.
    first, last = low // step + 1, high // step
    multiple = min(max(round((low + high) / 2 / step), first), last)
    cut = float(multiple * step)
    return cut if cut > below else above


def _round_numbers(low: Floats, high: Floats) -> Floats:
    """Return about the roundest number in each (low, high], for many at once."""
    with np.errstate(all="ignore"):
        power = 10 ** np.floor(np.log10(high - low))
        points = high
        for step in (power, 5 * power, 10 * power):
            # The slack keeps 0.3 / 0.1 from flooring to 2, and 3 * 0.1 above 0.3.
            slack = step * 1e-9
            rounder = np.floor((high + slack) / step) * step - slack
            points = np.where((rounder > low) & (rounder <= high), rounder, points)
    return points


def _round_times(low: Floats, high: Floats, kind: str) -> Floats:
    """Return the roundest whole second in each (low, high]. NaN if there is none."""
    points = np.full(len(low), np.nan)
    # From fine to coarse, try the two whole units around the middle.
    for unit in reversed(_TIME_UNITS.get(kind, "")):
        middle = np.floor((low + high) / 2).astype(np.int64).astype("M8[s]")
        start = middle.astype(f"M8[{unit}]")
        for time in (start + np.array(1, f"m8[{unit}]"), start):
            rounder = time.astype("M8[s]").astype(np.int64)
            points = np.where((rounder > low) & (rounder <= high), rounder, points)
    return points
