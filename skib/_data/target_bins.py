"""Cut a continuous y into ordered bins, by its quantiles."""

import numpy as np

from skib._utils.information import Floats, Indices

# An outer bin is halved while it hides more than this share of the variance of y.
_HIDDEN_VARIANCE = 0.005
# Each halving adds a bin, and ten reach the outermost thousandth of the outer one.
_MAX_HALVINGS = 10


def cut(values: Floats, weights: Floats, n_bins: int) -> tuple[Floats, Floats]:
    """Return the edges of the bins, from the least y to the most, and their means.

    Bins have equal weight, but a value that would fill one gets its own, and long
    tails get finer ones.
    """
    present = weights > 0
    points, which = np.unique(values[present], return_inverse=True)
    if len(points) < 2:
        cause = "has 1 sample" if present.sum() == 1 else "is constant"
        raise ValueError(
            f"y {cause}, so there is nothing to keep about it. Pass a y that varies."
        )
    mass = np.bincount(which, weights[present])
    mass = mass / mass.sum()
    scaled = standardise(points, *location_and_scale(points, mass))
    starts = _split_tails(_even_starts(mass, n_bins), scaled, mass)
    # An edge lies midway between two values. If no float does, it is the lower one.
    below = points[starts[1:] - 1]
    above = points[starts[1:]]
    middles = below / 2 + above / 2
    inner = np.where(middles < above, middles, below)
    means = np.add.reduceat(mass * points, starts) / np.add.reduceat(mass, starts)
    # Rounding must not move a mean out of its bin.
    means = np.clip(means, points[starts], np.append(below, points[-1]))
    return np.concatenate([points[:1], inner, points[-1:]]), means


def bin_of(values: Floats, edges: Floats) -> Indices:
    """Return each value's bin. The outer bins take what lies beyond them."""
    return np.searchsorted(edges[1:-1], values)


def location_and_scale(values: Floats, weights: Floats) -> tuple[float, float]:
    """Return the weighted mean and standard deviation, at any magnitude."""
    # Dividing by the largest value keeps the squares finite.
    top = float(np.abs(values).max()) or 1.0
    mean = np.average(values / top, weights=weights)
    spread = np.sqrt(np.average((values / top - mean) ** 2, weights=weights))
    # Constant values have no spread, so their size serves as their scale.
    scale = float(spread * top) or top
    return float(mean * top), scale


def standardise(values: Floats, location: float, scale: float) -> Floats:
    """Return values in standard deviations from the mean, without overflow."""
    return (values / 2 - location / 2) / scale * 2


def quantiles_in(shares: Floats, edges: Floats, probabilities: list[float]) -> Floats:
    """Return quantiles of y for each row of weights on the bins."""
    result = np.full((len(shares), len(probabilities)), np.nan)
    for row, mass in zip(result, shares, strict=True):
        if mass.any():
            upper = np.cumsum(mass) / mass.sum()
            bins = np.searchsorted(upper, probabilities)
            # The share of its bin that lies above each quantile.
            rest = (upper[bins] - probabilities) * mass.sum() / mass[bins]
            row[:] = rest * edges[bins] + (1 - rest) * edges[bins + 1]
    return result


def _even_starts(mass: Floats, n_bins: int) -> Indices:
    """Return the first point of each bin."""
    if len(mass) <= n_bins:
        return np.arange(len(mass))
    # Heavy points take a bin each, and the rest share the other bins evenly.
    heaviest = np.sort(mass)[::-1][:n_bins]
    # `room[k]` is the size of the other bins if the k heaviest points have their own.
    room = (1 - np.cumsum(heaviest) + heaviest) / (n_bins - np.arange(n_bins))
    size = room[np.argmax(heaviest <= room * (1 + 1e-9))]
    capped = np.minimum(mass, size)
    # The offset keeps a point that sits on a boundary from moving with rounding.
    bins = np.floor((np.cumsum(capped) - capped / 2) / size - 1e-9)
    is_heavy = mass > size * (1 + 1e-9)
    is_start = (np.diff(bins) > 0) | is_heavy[1:] | is_heavy[:-1]
    return np.flatnonzero(np.append(True, is_start))


def _split_tails(starts: Indices, scaled: Floats, mass: Floats) -> Indices:
    """Add the starts of finer bins within the first bin and the last."""
    bottom = _halve_outward(0, starts[1], scaled, mass, is_top=False)
    top = _halve_outward(starts[-1], len(mass), scaled, mass, is_top=True)
    return np.union1d(starts, np.array(bottom + top, dtype=np.intp))


def _halve_outward(
    low: int, high: int, scaled: Floats, mass: Floats, *, is_top: bool
) -> list[int]:
    """Halve an outer bin, and then its outer half, until it hides little variance."""
    starts = []
    for _ in range(_MAX_HALVINGS):
        weights = mass[low:high]
        points = scaled[low:high]
        mean = weights @ points / weights.sum()
        if weights @ (points - mean) ** 2 <= _HIDDEN_VARIANCE:
            break
        half = np.searchsorted(np.cumsum(weights), weights.sum() * (0.5 + 1e-9))
        middle = low + int(np.clip(half, 1, len(weights) - 1))
        starts.append(middle)
        if is_top:
            low = middle
        else:
            high = middle
    return starts
