"""One iteration of Generalized Alternating Sinkhorn (GAS).

With lift_ji = sum_y P(y|x_i) log(q_j(y) / P(y)), which is -KL(P(Y|x_i) || q_j) plus
a constant per row, every iterate has the encoder

    P(t_j|x_i) = weight_j exp(slope lift_ji) / norm_i.

Its mean lift is at most its relevance, so the slope at which the mean lift equals
the threshold makes it feasible. Arrays over clusters and rows are (clusters, rows).
"""

import math
from dataclasses import dataclass

import numpy as np

from skib._information import Floats, normalize, safe_log
from skib._joint import Table

_MIN_WEIGHT = 1e-100
_MAX_NEWTON_STEPS = 100


@dataclass(frozen=True, slots=True)
class Iterate:
    """A feasible encoder, held as the parameters that produce it."""

    weights: Floats
    decoder: Floats
    slope: float
    # log norm_i. The paper's row scaling phi_i is P(x_i) / norm_i.
    log_norm: Floats
    # P(T,Y) under this encoder: the paper's z.
    joint: Floats
    # An upper bound on the rate, which equals it at a fixed point.
    bound: float


def log_ratios(table: Table, decoder: Floats) -> Floats:
    """Return log(q(y) / P(y)) for each decoder row q."""
    ratios = decoder / table.prior
    # The last term is zero but for rounding in the sum of q. Taking it out keeps
    # a slope of 1e8, as weak dependence brings, from magnifying that error.
    return safe_log(ratios) - ((ratios - 1) @ table.prior)[:, None]


def relevances(table: Table, joint: Floats) -> Floats:
    """Return each cluster's part of I(T;Y), from P(T,Y)."""
    return np.einsum("jk,jk->j", joint, log_ratios(table, normalize(joint)))


def lifts(table: Table, decoder: Floats) -> Floats:
    """Return the lift of every row by every decoder row."""
    return log_ratios(table, decoder) @ table.conditional.T


def encode(
    conditional: Floats, weights: Floats, decoder: Floats, slope: float
) -> Floats:
    """Return P(T|x) for rows of P(Y|x), as a (rows, clusters) array."""
    logits = conditional @ safe_log(decoder).T
    logits -= logits.max(axis=1, keepdims=True)
    logits *= slope
    kernel = np.exp(logits, out=logits)
    kernel *= np.maximum(weights, _MIN_WEIGHT)
    kernel /= kernel.sum(axis=1, keepdims=True)
    return kernel


def balance(
    table: Table, threshold: float, weights: Floats, decoder: Floats, slope: float
) -> Iterate | None:
    """Find the slope that meets the threshold, scale the rows, and update z.

    This is a bracketed Newton search from `slope`. It returns None if these
    decoders cannot meet the threshold at any slope.
    """
    weights = np.maximum(weights / weights.sum(), _MIN_WEIGHT)
    mass = table.mass
    gaps = lifts(table, decoder)
    best = gaps.max(axis=0)
    # With each row's best lift taken out, no exponent is positive (Remark 2).
    gaps -= best
    spare = float(mass @ best) - threshold
    if not spare > 0:
        return None
    kernel, moment = np.empty_like(gaps), np.empty_like(gaps)
    low, high = 0.0, math.inf
    proposal = slope
    for _ in range(_MAX_NEWTON_STEPS):
        slope = proposal
        np.exp(np.multiply(gaps, slope, out=kernel), out=kernel)
        norm = weights @ kernel
        mean = weights @ np.multiply(kernel, gaps, out=moment) / norm
        used = -float(mass @ mean)
        if abs(spare - used) <= 1e-11 * min(threshold, spare) + 2e-16 * spare:
            break
        low, high = (slope, high) if used > spare else (low, slope)
        if high - low <= 1e-14 * slope:
            break
        moment *= gaps
        variance = float(mass @ (weights @ moment / norm - mean * mean))
        # `used` decays about exponentially, so Newton runs on its logarithm.
        if used > 0 and variance > 0:
            proposal = slope + math.log(used / spare) * used / variance
        if not low < proposal < min(high, 8 * slope):
            proposal = min((low + high) / 2, 8 * slope)
    else:
        return None
    kernel *= mass / norm
    joint = weights[:, None] * (kernel @ table.conditional)
    log_norm = np.log(norm)
    bound = -slope * spare - float(mass @ log_norm)
    return Iterate(weights, decoder, slope, log_norm + slope * best, joint, bound)


def log_column_sums(table: Table, state: Iterate, decoder: Floats) -> Floats:
    """Return log c(q) = log sum_i phi_i exp(slope lift_i(q)) for each decoder row."""
    terms = state.slope * lifts(table, decoder)
    terms += np.log(table.mass) - state.log_norm
    top = terms.max(axis=1)
    terms -= top[:, None]
    return top + np.log(np.exp(terms, out=terms).sum(axis=1))


def decoder_of(state: Iterate) -> Floats:
    """Return the encoder's own P(Y|T). A cluster with no mass keeps its row."""
    return normalize(state.joint + 1e-200 * state.decoder)


def safe_step(table: Table, threshold: float, state: Iterate) -> Iterate:
    """Take the encoder's own marginal as the weights. The bound never rises."""
    marginal = state.joint.sum(axis=1)
    after = balance(table, threshold, marginal, decoder_of(state), state.slope)
    return after or state


def gas_step(table: Table, threshold: float, state: Iterate) -> Iterate:
    """Take the paper's step, or the safe one if the paper's does not descend."""
    decoder = decoder_of(state)
    log_marginal = safe_log(state.joint.sum(axis=1))
    # r: the marginal, times the last column sums to the power 1 / slope.
    log_r = log_marginal + (log_marginal - np.log(state.weights)) / max(state.slope, 1)
    # psi: scale the columns of the refreshed kernel to r.
    log_weights = log_r - log_column_sums(table, state, decoder)
    weights = np.exp(log_weights - log_weights.max())
    after = balance(table, threshold, weights, decoder, state.slope)
    if after is not None and after.bound < state.bound:
        return after
    return safe_step(table, threshold, state)
