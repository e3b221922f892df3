"""Solve a table for use as features, with few columns."""

import math
from dataclasses import replace

from skib._solver.hard.split import divide
from skib._solver.optimize import Settings, optimize
from skib._utils.joint import MAX_CELLS, Joint
from skib.result import Solution

# The most columns that the threshold may ask for, unless the classes need more.
_AUTO_LIMIT = 128
# Where the optimum is unique, it is found to this many nats.
NARROW_TOL = 1e-7
# A threshold up to this many nats is rounding, and needs no clusters.
NO_THRESHOLD = 1e-14


def solve_narrow(joint: Joint, threshold: float, settings: Settings) -> Solution:
    """Solve with the cap given, or else with one that the threshold sets."""
    if joint.merged.information <= NO_THRESHOLD:
        # Columns that keep so little would be rounding noise.
        threshold = 0.0
    if settings.n_clusters is None:
        table = joint.core
        limit = max(_AUTO_LIMIT, 2 * len(table.prior))
        limit = min(limit, MAX_CELLS // len(joint.rows) - 1)
        needed = divide(table, limit, settings.rng, enough=threshold).max() + 1
        width = min(limit, max(roomy_width(threshold), 2 * int(needed)))
        settings = replace(settings, n_clusters=width)
    return optimize(joint, threshold, settings)


def roomy_width(threshold: float) -> int:
    """Return twice the exp(I) clusters that any encoder needs, to leave it soft."""
    return math.ceil(2 * math.exp(threshold))
