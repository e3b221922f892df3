"""Solve a table for use as features: few columns, and labels kept apart."""

import math
from dataclasses import replace

import numpy as np

from skib._encoding.layout import spread_start
from skib._solver.hard.split import divide
from skib._solver.optimize import Settings, optimize
from skib._solver.plain import finish_plainly
from skib._utils.information import Floats, entropy, exceeds
from skib._utils.joint import MAX_CELLS, Joint
from skib.result import Solution

# The most columns that the threshold may ask for, unless the classes need more.
_AUTO_LIMIT = 128
# Where the optimum is unique, it is found to this many nats.
NARROW_TOL = 1e-7
# Stop early where rows determine labels: converging further merges classes, and that
# hurts accuracy.
SPREAD_TOL = 1e-3


def solve_spread(
    joint: Joint, threshold: float, settings: Settings, confusion: Floats
) -> Solution:
    """Solve a table in which most rows determine their label."""
    table = joint.core
    width = min(
        settings.n_clusters or _spread_width(table.prior, threshold), len(table.prior)
    )
    state = None
    if min(width, len(table)) > 1 and 1e-14 < threshold < table.information:
        confusion = confusion[np.ix_(joint.core_columns, joint.core_columns)]
        state = spread_start(table, threshold, width, confusion, settings.rng)
    if state is None:
        return solve_narrow(joint, threshold, settings)
    return finish_plainly(joint, state, settings)


def solve_narrow(joint: Joint, threshold: float, settings: Settings) -> Solution:
    """Solve with the cap given, or else with one that the threshold sets."""
    if joint.merged.information <= 1e-14:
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


def _spread_width(prior: Floats, threshold: float) -> int:
    """Return the roomy width, or more if the labels are too unequal to fill it."""
    masses = np.sort(prior)[::-1]
    for width in range(roomy_width(threshold), len(masses)):
        # Each label in turn, heaviest first, joins the lightest group.
        groups = masses[:width].copy()
        for mass in masses[width:]:
            groups[groups.argmin()] += mass
        if exceeds(entropy(groups), threshold):
            return width
    return len(masses)
