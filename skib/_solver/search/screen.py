"""Try many random starts at once. On a small table they cost little more than one."""

import numpy as np

from skib._information import Floats
from skib._joint import Table

_STEPS = 24
# The (start, cluster, row) triples of one batch, and the fewest starts worth a batch.
_WORK = 40_000
_FEWEST, _MOST = 8, 128


def screen_starts(
    table: Table, threshold: float, slope: float, width: int, rng: np.random.Generator
) -> list[tuple[Floats, float]]:
    """Take plain steps from random groupings. Return the ends that differ, best first.

    Each end is a P(T,Y) and its slope. A large table gets none.
    """
    count = min(int(_WORK / (width * table.work)), _MOST)
    if count < _FEWEST:
        return []
    sums = _groupings(len(table), width, count, rng) @ table.joint
    sums /= sums.sum(axis=(1, 2), keepdims=True)
    slopes, steepest = np.full((count, 1, 1), slope), 1000 * slope
    for _ in range(_STEPS):
        sums += 1e-12 * table.prior
        weights = sums.sum(axis=2, keepdims=True)
        lifts = np.log(sums / (weights * table.prior)) @ table.conditional.T
        best = lifts.max(axis=1, keepdims=True)
        lifts -= best
        spare = best @ table.mass - threshold
        # One Newton step on each slope, and the encoder at the new slope.
        encoder = _kernel(weights, slopes, lifts)
        encoder *= lifts / encoder.sum(axis=1, keepdims=True)
        mean = encoder.sum(axis=1)
        variance = ((encoder * lifts).sum(axis=1) - mean * mean) @ table.mass
        step = -(spare[:, 0] + mean @ table.mass) / np.maximum(variance, 1e-100)
        slopes += np.clip(step[:, None, None], -slopes / 2, slopes)
        slopes = np.minimum(slopes, steepest)
        encoder = _kernel(weights, slopes, lifts)
        norm = encoder.sum(axis=1, keepdims=True)
        sums = (encoder / norm) @ table.joint
    bounds = (-slopes[:, 0] * spare - np.log(norm) @ table.mass)[:, 0]
    order = np.argsort(bounds)
    order = order[spare[order, 0] > 0]
    # Ends that have nearly the same bound are on their way to the same optimum.
    differs = np.diff(bounds[order], prepend=-np.inf) > 2e-4 * np.abs(bounds[order])
    return [(sums[index], float(slopes[index, 0, 0])) for index in order[differs]]


def _kernel(weights: Floats, slopes: Floats, lifts: Floats) -> Floats:
    return weights * np.exp((slopes * lifts).clip(-200, 0))


def _groupings(n_rows: int, width: int, count: int, rng: np.random.Generator) -> Floats:
    """Return nearly hard encoders, as a (starts, clusters, rows) array."""
    # At a low threshold the best clusters are often far from equal in size.
    edges = rng.dirichlet(np.ones(width), count).cumsum(axis=1)[:, :-1, None]
    labels = (rng.random((count, 1, n_rows)) > edges).sum(axis=1)
    founders = rng.random((count, n_rows)).argsort(axis=1)[:, :width]
    np.put_along_axis(labels, founders, np.arange(width)[None], axis=1)
    return (labels[:, None] == np.arange(width)[:, None]) + 1e-3
