"""Keep a few far values of a continuous y from deciding a whole fit.

Squared error follows whatever holds the variance. If one y of 9999 stands among a
thousand near 1, it holds 99.999% of that, and every model learns only that one row.

- *Wild* values are a few that lie beyond a wide gap. They are clipped, with a warning.
- *Heavy tails* have no such gap, and may be what X tells best. y stays as it is, and a
  model may also try its *bulk*, which is y with the tails clipped.

The rules look at the distinct values of y and their shares of the weight. So they
decide the same for repeated rows, whole weights, and weights in any unit.
"""

import numpy as np

from skib._utils.information import Floats
from skib._utils.warnings import warn

# A value can be wild only if it is this many times as far from the median as all but
# this share of the weight are. For a Gaussian, that is 4.9 standard deviations.
_FAR_TIMES, _FAR_SHARE = 3, 0.1
# More distinct values than this may be a rare group that X can tell, however far.
_MOST_WILD = 5
# Across a wide gap, both the distance from the median and the variance of y, when it
# is clipped there, grow by more than this factor.
_GAP_FACTOR = 2
# The tails start at this many times the median distance from the median. For a
# Gaussian, that is 2.7 standard deviations.
_TAIL_TIMES = 4
# They are heavy if the bulk has less than this share of the variance. Prices, wages and
# counts of visits mostly have more, and their models gain nothing from the bulk.
_BULK_VARIANCE = 0.25


def clip_wild(values: Floats, weights: Floats) -> Floats:
    """Return y with each wild value moved to the nearest other one, and warn if any."""
    points, mass, distances = _by_distance(values, weights)
    # For each value, the variance that is left once all farther ones are moved to it.
    farther = np.cumsum(mass[::-1])[::-1] - mass
    variances = np.cumsum(mass * distances**2) + farther * distances**2
    is_past_gap = distances > _FAR_TIMES * _reach(distances, mass, 1 - _FAR_SHARE)
    for sizes in distances, variances:
        is_past_gap[1:] &= sizes[1:] > _GAP_FACTOR * sizes[:-1]
    is_past_gap[:-_MOST_WILD] = False
    if not is_past_gap.any():
        return values
    kept, wild = np.split(points, [is_past_gap.argmax()])
    count = np.count_nonzero(np.isin(values, wild) & (weights > 0))
    warn(
        f"y has wild values in {count:,} of its samples, such as {wild[-1]:g}. They "
        "hold most of its variance and would decide the whole fit, so y is clipped to "
        f"the range of the others, {kept.min():g} to {kept.max():g}. Correct them, or "
        'fit on a transformed y such as its logarithm, or pass target_type="unclipped" '
        "to keep them as they are."
    )
    return values.clip(kept.min(), kept.max())


def bulk_of(values: Floats, weights: Floats) -> Floats | None:
    """Return y with its tails clipped, or None if they are not heavy."""
    points, mass, distances = _by_distance(values, weights)
    reach = _TAIL_TIMES * _reach(distances, mass, 0.5)
    if mass @ distances.clip(0, reach) ** 2 >= _BULK_VARIANCE * mass @ distances**2:
        return None
    kept = points[distances <= reach]
    return values.clip(kept.min(), kept.max())


def _by_distance(values: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the distinct values, their shares, and their distances from the median.

    The median comes first and the farthest value last, at a distance of 1.
    """
    present = weights > 0
    points, which = np.unique(values[present], return_inverse=True)
    mass = np.bincount(which, weights[present] / weights.max()).astype(np.float64)
    # Halves, so that no difference overflows.
    distances = np.abs(points / 2 - _quantile(points, mass, 0.5) / 2)
    order = np.argsort(distances, kind="stable")
    distances = distances[order] / (distances.max() or 1.0)
    return points[order], mass[order] / mass.sum(), distances


def _reach(distances: Floats, mass: Floats, share: float) -> float:
    """Return the distance that holds a share of the weight that is off the median.

    Leaving the median out gives a spread to a y that is mostly zero.
    """
    return _quantile(distances[1:], mass[1:], share) if len(mass) > 1 else 0.0


def _quantile(ordered: Floats, mass: Floats, share: float) -> float:
    # The margin keeps rounding from deciding, where a value ends just at the share.
    below = np.cumsum(mass)
    return float(ordered[np.searchsorted(below, (share - 1e-9) * below[-1])])
