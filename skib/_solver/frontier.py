"""A quick curve for a picture, for a table of any size."""

import numpy as np

from skib._information import Floats, entropy
from skib._joint import Joint, reduce_joint
from skib._solver.ends import is_straight
from skib._solver.features import quantize
from skib._solver.optimize import Settings, optimize
from skib._solver.solve import MAX_ITER

_POINTS = 30
_EXACT_ROWS = 200


def frontier(joint: Joint, rate: float, relevance: float) -> tuple[Floats, Floats]:
    """Return rates and relevances that can be reached, given one pair that can.

    They form a concave line from the origin to the encoder that keeps everything.
    """
    table, rng = joint.core, np.random.default_rng(0)
    points = [(0.0, 0.0), (rate, relevance), (entropy(table.mass), table.information)]
    if not is_straight(table):
        width = None if len(table) <= _EXACT_ROWS else max(48, len(table.prior))
        if len(table) > 1024:
            joint = reduce_joint(quantize(table, rng))
        settings = Settings(width, "nat", 1e-5, MAX_ITER, rng)
        solution = optimize(joint, joint.core.information, settings)
        for threshold in np.linspace(solution.relevance, 0, _POINTS, endpoint=False):
            solution = optimize(joint, float(threshold), settings, solution)
            points.append((solution.rate, solution.relevance))
    # Mixing two encoders reaches the chord between them, so the hull can be reached.
    hull: list[tuple[float, float]] = []
    for x, y in sorted(points):
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            if (y1 - y0) * (x - x0) > (y - y0) * (x1 - x0):
                break
            hull.pop()
        hull.append((x, y))
    rates, relevances = np.array(hull).T
    return rates, relevances
