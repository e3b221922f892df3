"""The slopes at the two ends of the curve, where the encoder needs no iteration."""

import numpy as np

from skib._solver import tuning
from skib._solver.gas import lifts
from skib._utils.information import Floats, normalize, safe_log
from skib._utils.joint import Table


def is_straight(table: Table) -> bool:
    """Tell whether Y determines the distinct row of X, which makes R(I) = I."""
    return bool((np.count_nonzero(table.joint, axis=0) <= 1).all())


def first_slope(table: Table, rng: np.random.Generator) -> float:
    """Return the slope at I = 0: the least KL(w || P(X)) / KL(w P(Y|X) || P(Y)).

    Here w is P(X|t) of one vanishing cluster. As w nears P(X), the ratio tends to one
    over the squared maximal correlation, which is the first guess. Dinkelbach's method
    then lowers it: take the best w at the current ratio, and that w's own ratio.
    """
    if table.information < tuning.LEAST_NATS:
        return 0.0
    if is_straight(table):
        return 1.0
    table = table.sample(tuning.FIRST_SLOPE_ROWS, rng)
    roots = np.sqrt(np.maximum(np.outer(table.mass, table.prior), 1e-300))
    correlation = np.linalg.norm(table.joint / roots - roots, 2)
    slope = 1 / max(float(correlation) ** 2, 1e-14)
    log_mass = np.log(table.mass)
    decoder = rng.permutation(table.conditional)[: tuning.FIRST_SLOPE_STARTS]
    for _ in range(tuning.FIRST_SLOPE_STEPS):
        # (starts, rows)
        logits = slope * lifts(table, decoder) + log_mass
        posterior = normalize(np.exp(logits - logits.max(axis=1, keepdims=True)))
        decoder = posterior @ table.conditional
        rates = (posterior * (safe_log(posterior) - log_mass)).sum(axis=1)
        kept = (decoder * (safe_log(decoder) - table.log_prior)).sum(axis=1)
        # Below this, the ratio would be one of rounding errors.
        usable = kept > 1e-10
        if not usable.any():
            break
        slope = min(slope, float((rates[usable] / kept[usable]).min()))
    return max(slope, 1.0)


def hard_slope(table: Table, decoder: Floats) -> float:
    """Return a slope at which every row goes to its nearest decoder row alone."""
    if len(decoder) == 1:
        return 0.0
    if len(decoder) == len(table) and is_straight(table):
        return 1.0
    second, first = np.partition(lifts(table, decoder), -2, axis=0)[-2:]
    # A row's second choice gets exp(-75), which is under rounding error even against a
    # marginal of 1e-15. Zeros can make every margin look huge, so margins are capped.
    return 75 / float(np.clip((first - second).min(), 1e-15, 1e-3))
