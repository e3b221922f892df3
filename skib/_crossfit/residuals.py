"""Turn a regressor's mean into probabilities for the levels of y.

P(Y|x) is the mean plus the out-of-sample residuals, whose spread may change with it.
"""

from dataclasses import dataclass

import numpy as np

from skib._blend.calibration import fit_line
from skib._data.folds.merged import MergedSamples
from skib._data.target_bins import location_and_scale, standardise
from skib._data.targets import Target
from skib._utils.information import Floats, Indices, normalize
from skib._utils.records import stored_as

# The grid has this many even steps, and as many quantiles, so tails and bulk are fine.
_GRID_POINTS = 64
# The spread of the errors is estimated in bins of predictions. With this many samples
# in a bin, it is known to about 8%.
_SAMPLES_PER_SPREAD = 100
_MAX_SPREADS = 16
# The rounds of `_match`. Each is a damped Newton step, so a dozen are enough.
_ROUNDS = 12
# No level is impossible, so every log probability is finite.
_FLOOR = 1e-9


@stored_as("Residuals")
@dataclass(frozen=True)
class Residuals:
    """P(level | prediction) on a grid of standardised predictions, to interpolate."""

    y_scale: tuple[float, float]
    grid: Floats
    table: Floats

    def __call__(self, predictions: Floats) -> Floats:
        below, share = _locate(standardise(predictions, *self.y_scale), self.grid)
        above = np.minimum(below + 1, len(self.grid) - 1)
        share = share[:, None]
        return (1 - share) * self.table[below] + share * self.table[above]


def fit_residuals(
    predictions: Floats, target: Target, merged: MergedSamples
) -> Residuals:
    """Learn P(level | prediction) from each merged sample's out-of-fold prediction."""
    assert target.edges is not None
    y_scale = location_and_scale(target.numbers[merged.firsts], merged.weights)
    chosen = merged.held_out
    samples, mass = merged.firsts[chosen], normalize(merged.weights[chosen])
    predicted, y, edges, centres = (
        standardise(values, *y_scale)
        for values in (
            predictions[chosen],
            target.numbers[samples],
            target.edges,
            target.classes,
        )
    )
    # One wild prediction must not set the slope of all the others.
    predicted = np.clip(predicted, edges[0], edges[-1])
    shares = np.linspace(0, 1, _GRID_POINTS + 1)
    grid = np.union1d(
        _quantiles(predicted, mass, shares),
        predicted.min() + shares * np.ptp(predicted),
    )
    offset, slope = fit_line(predicted, y, mass)
    errors = y - offset - slope * predicted
    spreads = _spreads(predicted, errors, mass, grid)
    scaled = errors / np.interp(predicted, grid, spreads)
    means = offset + slope * grid
    below = _cdf((edges[1:-1] - means[:, None]) / spreads[:, None], scaled, mass)
    table = np.diff(below, prepend=0, append=1, axis=1) + _FLOOR
    prior = np.bincount(target.labels[samples], mass, len(centres)) + _FLOOR
    table = _match(table, _grid_mass(predicted, mass, grid), prior, centres, means)
    return Residuals(y_scale, grid, table)


def _locate(values: Floats, grid: Floats) -> tuple[Indices, Floats]:
    """Return the grid point below each value, and how far on to the next it lies."""
    places = np.interp(values, grid, np.arange(len(grid)))
    below = places.astype(np.intp)
    return below, places - below


def _grid_mass(predicted: Floats, mass: Floats, grid: Floats) -> Floats:
    below, share = _locate(predicted, grid)
    at_point = np.bincount(below, mass * (1 - share), len(grid)).astype(np.float64)
    return at_point + np.bincount(below + 1, mass * share, len(grid) + 1)[:-1]


def _ranked(values: Floats, mass: Floats) -> tuple[Floats, Floats]:
    """Return the distinct values, and the share of the mass below each one's middle."""
    points, which = np.unique(values, return_inverse=True)
    at_point = np.bincount(which, mass)
    return points, np.cumsum(at_point) - at_point / 2


def _quantiles(values: Floats, mass: Floats, shares: Floats) -> Floats:
    points, ranks = _ranked(values, mass)
    return np.interp(shares, ranks, points)


def _cdf(at: Floats, values: Floats, mass: Floats) -> Floats:
    return np.interp(at, *_ranked(values, mass), left=0, right=1)


def _spreads(predicted: Floats, errors: Floats, mass: Floats, grid: Floats) -> Floats:
    """Return the mean size of the errors near each grid point."""
    count = int(np.clip(len(mass) // _SAMPLES_PER_SPREAD, 1, _MAX_SPREADS))
    cuts = _quantiles(predicted, mass, np.arange(1, count) / count)
    bins = np.unique(np.searchsorted(cuts, predicted), return_inverse=True)[1]
    totals = np.bincount(bins, mass)
    middles, sizes = (
        np.bincount(bins, mass * values) / totals
        for values in (predicted, np.abs(errors))
    )
    least = max(0.01 * float(mass @ np.abs(errors)), 1e-9)
    return np.maximum(np.interp(grid, middles, sizes), least)


def _match(
    table: Floats, mass: Floats, prior: Floats, centres: Floats, means: Floats
) -> Floats:
    """Rescale the table to give P(Y) overall, and each row its predicted mean.

    The first restores a value that many samples share, such as zero, which residuals
    smear. The second lets a linear model read the mean back, where tails are long.
    """
    means = np.clip(means, centres[0], centres[-1])
    reach = np.ptp(centres)
    for _ in range(_ROUNDS):
        table = normalize(table * prior / (mass @ normalize(table)))
        # One damped Newton step on each row's exponential tilt.
        offsets = centres - (table @ centres)[:, None]
        variances = np.einsum("gk,gk->g", table, offsets**2)
        tilts = (means - table @ centres) / (variances + 1e-4 * reach)
        table = normalize(table * np.exp(np.clip(tilts[:, None] * offsets, -1, 1)))
    return table
