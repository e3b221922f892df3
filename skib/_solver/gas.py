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

from skib._information import Floats, allow_underflow, normalize, safe_log
from skib._joint import Table

_MIN_WEIGHT = 1e-100
# Nothing beside the least weight, and far above the slow subnormal numbers.
_LOWEST = -300.0
_MAX_NEWTON_STEPS = 100
_BLOCK_CELLS = 65_536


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


@allow_underflow()
def encode(
    conditional: Floats, weights: Floats, decoder: Floats, slope: float
) -> Floats:
    """Return P(T|x) for rows of P(Y|x), as a (rows, clusters) array."""
    return encode_lifts(conditional @ safe_log(decoder).T, weights, slope)


def encode_lifts(logits: Floats, weights: Floats, slope: float) -> Floats:
    """Turn a (rows, clusters) array of lifts into P(T|x), in place."""
    logits -= logits.max(axis=1, keepdims=True)
    logits *= slope
    kernel = np.exp(logits, out=logits)
    kernel *= np.maximum(weights, _MIN_WEIGHT)
    kernel /= kernel.sum(axis=1, keepdims=True)
    return kernel


def blocks_of(table: Table, width: int) -> list[slice]:
    """Cut the rows into blocks whose kernel stays in the processor's cache."""
    # With many labels the products dominate, and they are faster on long blocks.
    size = max(128, 2 * len(table.prior), _BLOCK_CELLS // width)
    return [slice(start, start + size) for start in range(0, len(table), size)]


class _Block:
    """The kernel of some of the rows: few enough to stay in the processor's cache."""

    def __init__(self, table: Table, rows: slice, ratios: Floats) -> None:
        self.mass, self.conditional = table.mass[rows], table.conditional[rows]
        self.gaps = ratios @ self.conditional.T
        self.best = self.gaps.max(axis=0)
        # With each row's best lift taken out, no exponent is positive (Remark 2).
        self.gaps -= self.best
        self.kernel = np.empty_like(self.gaps)

    def moments(self, weights: Floats, slope: float) -> Floats:
        """Scale the rows at this slope. Return the mean and variance of the gaps."""
        exponents = np.multiply(self.gaps, slope, out=self.kernel)
        np.exp(exponents.clip(_LOWEST, 0, out=exponents), out=exponents)
        self.norm = weights @ self.kernel
        moment = self.kernel * self.gaps
        mean = weights @ moment / self.norm
        moment *= self.gaps
        return np.array([mean, weights @ moment / self.norm - mean * mean]) @ self.mass

    def label_sums(self) -> Floats:
        """Return these rows' part of z, before the weights."""
        self.kernel *= self.mass / self.norm
        return self.kernel @ self.conditional


def balance(
    table: Table, threshold: float, weights: Floats, decoder: Floats, slope: float
) -> Iterate | None:
    """Find the slope that meets the threshold, scale the rows, and update z.

    This is a bracketed Newton search from `slope`. It returns None if these
    decoders cannot meet the threshold at any slope.
    """
    weights = np.maximum(weights / weights.sum(), _MIN_WEIGHT)
    ratios = log_ratios(table, decoder)
    blocks = [_Block(table, rows, ratios) for rows in blocks_of(table, len(weights))]
    best = np.concatenate([block.best for block in blocks])
    # Rounding must fall on the side that keeps a tiny threshold.
    spare = float(table.mass @ best) * (1 - 2e-15) - threshold
    if not spare > 0:
        return None
    low, high, proposal = 0.0, math.inf, slope
    for _ in range(_MAX_NEWTON_STEPS):
        slope = proposal
        moments = np.add.reduce([block.moments(weights, slope) for block in blocks])
        used, variance = -float(moments[0]), float(moments[1])
        if abs(spare - used) <= 1e-11 * min(threshold, spare) + 2e-16 * spare:
            break
        low, high = (slope, high) if used > spare else (low, slope)
        if high - low <= 1e-14 * slope:
            break
        # `used` decays about exponentially, so Newton runs on its logarithm.
        if used > 0 and variance > 0:
            proposal = slope + math.log(used / spare) * used / variance
        if not low < proposal < min(high, 8 * slope):
            proposal = min((low + high) / 2, 8 * slope)
    else:
        return None
    joint = weights[:, None] * sum(block.label_sums() for block in blocks)
    log_norm = np.log(np.concatenate([block.norm for block in blocks]))
    bound = -slope * spare - float(table.mass @ log_norm)
    return Iterate(weights, decoder, slope, log_norm + slope * best, joint, bound)


def log_column_sums(table: Table, state: Iterate, decoder: Floats) -> Floats:
    """Return log c(q) = log sum_i phi_i exp(slope lift_i(q)) for each decoder row."""
    terms = state.slope * lifts(table, decoder)
    terms += np.log(table.mass) - state.log_norm
    top = terms.max(axis=1)
    terms -= top[:, None]
    np.exp(terms.clip(_LOWEST, 0, out=terms), out=terms)
    return top + np.log(terms.sum(axis=1))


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
