"""A quick curve for a picture, for a table of any size."""

from collections.abc import Iterator

import numpy as np

from skib._clusters.quantize import MAX_QUANTIZED_ROWS, quantize
from skib._solver import tuning
from skib._solver.accelerate import Budget, descend
from skib._solver.ends import is_straight
from skib._solver.hard.split import divide, group_sums, reassign
from skib._solver.optimize import Settings, optimize
from skib._solver.start import soften
from skib._solver.threshold import MAX_ITER
from skib._utils.information import Floats, allow_underflow, entropy, mutual_information
from skib._utils.joint import Joint, Table

RateAndRelevance = tuple[float, float]

# Shares of the most relevance. They crowd toward the top, where the curve bends most.
_SHARES = np.cos(np.linspace(0, np.pi / 2, 31)[1:-1])
# An error of this many nats is under a pixel.
_EXACT_TOL, _QUICK_TOL = 1e-5, 1e-4
# The clusters and the steps of a quick descent. They keep a picture to about a second.
_WIDTH, _QUICK_STEPS = 96, 30


@allow_underflow()
def frontier(joint: Joint, rate: float, relevance: float) -> tuple[Floats, Floats]:
    """Return rates and relevances that can be reached, given one pair that can.

    They form a concave line from the origin to the encoder that keeps everything.
    """
    table = joint.core
    rng = np.random.default_rng(0)
    points = [(0.0, 0.0), (rate, relevance), (entropy(table.mass), table.information)]
    if not is_straight(table):
        small = len(table) <= tuning.FEW_ROWS
        points += _exact_points(joint, rng) if small else _quick_points(table, rng)
    # Mixing two encoders reaches the chord between them, so the hull can be reached.
    rates, relevances = np.array(_upper_hull(points)).T
    return rates, relevances


def _upper_hull(points: list[RateAndRelevance]) -> list[RateAndRelevance]:
    """Return the points, from left to right, that lie above every chord of others."""
    hull: list[RateAndRelevance] = []
    for x, y in sorted(points):
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            if (y1 - y0) * (x - x0) > (y - y0) * (x1 - x0):
                break
            hull.pop()
        hull.append((x, y))
    return hull


def _exact_points(joint: Joint, rng: np.random.Generator) -> Iterator[RateAndRelevance]:
    settings = Settings(None, "nat", _EXACT_TOL, MAX_ITER, rng)
    for threshold in _SHARES * joint.core.information:
        solution = optimize(joint, float(threshold), settings)
        yield solution.rate, solution.relevance


def _quick_points(table: Table, rng: np.random.Generator) -> Iterator[RateAndRelevance]:
    """Yield hard groupings for the top, then short descents from the coarsest."""
    if len(table) > MAX_QUANTIZED_ROWS:
        table = Table(quantize(table, rng))
    for width in (4 * _WIDTH, 2 * _WIDTH, _WIDTH):
        labels = reassign(table, divide(table, width, rng), tuning.START_ROUNDS)
        sums = group_sums(table, labels)
        yield entropy(sums.sum(axis=1)), mutual_information(sums)
    for threshold in _SHARES * mutual_information(sums):
        if state := soften(table, threshold, sums[sums.any(axis=1)]):
            state = descend(state, _QUICK_TOL, Budget(_QUICK_STEPS))[0]
            sums = state.joint
            yield state.bound, float(threshold)
