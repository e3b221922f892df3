"""A feasible first iterate, so that every later one keeps the threshold too."""

import numpy as np

from skib._information import Floats, normalize
from skib._joint import Table
from skib._solver.gas import Iterate, balance, log_ratios


def soften(table: Table, threshold: float, joint: Floats) -> Iterate | None:
    """Blend a P(T,Y) that keeps more than the threshold toward independence.

    The relevance is convex in the blend, so Newton's method approaches the
    threshold from the feasible side. Returns None if `joint` keeps too little.
    """
    weights = joint.sum(axis=1)
    offsets = normalize(joint) - table.prior
    weighted = weights[:, None] * offsets
    share = kept = 1.0
    for _ in range(60):
        decoder = np.maximum(table.prior + share * offsets, 0)
        lift = log_ratios(table, decoder)
        excess = float(weights @ np.einsum("jk,jk->j", decoder, lift)) - threshold
        if excess <= 0:
            break
        kept = share
        step = excess / float(np.vdot(weighted, lift))
        share -= step
        if not (share > 0 and excess > 1e-9 * threshold):
            break
    decoder = np.maximum(table.prior + kept * offsets, 0)
    return balance(table, threshold, weights, decoder, 1.0)
