"""A feasible first iterate, so that every later one keeps the threshold too."""

import numpy as np

from skib._solver import tuning
from skib._solver.gas import Iterate, balance, log_ratios
from skib._solver.hard.split import group_sums, relevance_of
from skib._utils.information import Floats, Indices, exceeds, normalize
from skib._utils.joint import Table


def soften(table: Table, threshold: float, joint: Floats) -> Iterate | None:
    """Blend a P(T,Y) that keeps more than the threshold toward independence.

    Each decoder row q becomes P(Y) + share (q - P(Y)). The relevance is convex in
    the share, so Newton's method from 1 approaches the threshold from the feasible
    side. Returns None if `joint` keeps too little.
    """
    weights = joint.sum(axis=1)
    offsets = normalize(joint) - table.prior
    weighted = weights[:, None] * offsets
    share = kept = 1.0
    for _ in range(tuning.MAX_NEWTON_STEPS):
        decoder = np.maximum(table.prior + share * offsets, 0)
        lift = log_ratios(table, decoder)
        excess = float(weights @ np.einsum("jk,jk->j", decoder, lift)) - threshold
        if excess <= 0:
            break
        kept = share
        share -= excess / float(np.vdot(weighted, lift))
        if not (share > 0 and excess > 1e-9 * threshold):
            break
    decoder = np.maximum(table.prior + kept * offsets, 0)
    return balance(table, threshold, weights, decoder, 1.0)


def start_from_groups(
    table: Table, threshold: float, labels: Indices
) -> Iterate | None:
    """Soften a hard grouping, unless it keeps no more than the threshold."""
    if not exceeds(relevance_of(table, labels), threshold):
        return None
    return soften(table, threshold, group_sums(table, labels))
