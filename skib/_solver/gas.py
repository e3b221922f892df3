"""One iteration of Generalized Alternating Sinkhorn (GAS).

Index i runs over the rows x, j over the clusters t, and k over the labels y. Cluster j
has a weight and a decoder row q_j, a distribution over the labels. Its *lift* on row i

    lift_ji = sum_y P(y|x_i) log(q_j(y) / P(y))

is -KL(P(Y|x_i) || q_j) plus a constant per row. Every iterate has the encoder

    P(t_j|x_i) = weight_j exp(slope lift_ji) / norm_i.

The encoder's mean lift is at most its relevance I(T;Y). So it keeps the threshold at
the slope at which the two are equal. To *balance* is to find that slope. The rate
I(X;T) is then at most

    bound = slope threshold - sum_i P(x_i) log norm_i.

Arrays over clusters and rows are (clusters, rows), except the encoders that users see.
`sums` is always a (clusters, labels) array of weight_j q_j(y), such as a P(T,Y).
"""

import math
from dataclasses import dataclass

import numpy as np

from skib._solver import tuning
from skib._solver.product import product
from skib._utils.information import Floats, allow_underflow, normalize, safe_log
from skib._utils.joint import Table


@dataclass(frozen=True, slots=True)
class Iterate:
    """An encoder that keeps `threshold` of `table`, held as its parameters."""

    table: Table
    threshold: float
    weights: Floats  # (clusters,)
    decoder: Floats  # (clusters, labels)
    slope: float
    # (rows,): log norm_i. The paper's row scaling phi_i is P(x_i) / norm_i.
    log_norm: Floats
    # (clusters, labels): P(T,Y) under this encoder, which is the paper's z.
    joint: Floats
    # An upper bound on the rate, which equals it at a fixed point.
    bound: float


def log_ratios(table: Table, decoder: Floats) -> Floats:
    """Return log(q(y) / P(y)) for each decoder row q, as (clusters, labels)."""
    ratios = decoder / table.prior
    # The last term is zero but for rounding in the sum of q. Weak dependence brings
    # slopes of 1e8, which would magnify that error if it were left in.
    return safe_log(ratios) - ((ratios - 1) @ table.prior)[:, None]


def relevances(table: Table, joint: Floats) -> Floats:
    """Return each cluster's part of I(T;Y), from P(T,Y)."""
    return np.einsum("jk,jk->j", joint, log_ratios(table, normalize(joint)))


def lifts(table: Table, decoder: Floats) -> Floats:
    """Return the lift of every decoder row on every row, as (clusters, rows)."""
    return product(log_ratios(table, decoder), table.conditional.T)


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
    kernel *= np.maximum(weights, tuning.MIN_WEIGHT)
    kernel /= kernel.sum(axis=1, keepdims=True)
    return kernel


def blocks_of(table: Table, width: int) -> list[slice]:
    """Cut the rows into blocks whose kernel stays in the processor's cache."""
    # With many labels the products dominate, and they are faster on long blocks.
    size = max(128, 2 * len(table.prior), tuning.BLOCK_CELLS // width)
    return [slice(start, start + size) for start in range(0, len(table), size)]


class _KernelBlock:
    """The kernel exp(slope lift) of one block of rows."""

    def __init__(self, table: Table, rows: slice, ratios: Floats) -> None:
        self.mass = table.mass[rows]
        self.conditional = table.conditional[rows]
        self.gaps = product(ratios, self.conditional.T)
        self.best = self.gaps.max(axis=0)
        # A gap is a lift less the best lift on its row. So no exponent is positive,
        # and nothing overflows (the paper's Remark 2).
        self.gaps -= self.best
        self.kernel = np.empty_like(self.gaps)

    def moments(self, weights: Floats, slope: float) -> Floats:
        """Scale the rows at this slope. Return the mean and variance of the gaps."""
        exponents = np.multiply(self.gaps, slope, out=self.kernel)
        np.exp(exponents.clip(tuning.MIN_EXPONENT, 0, out=exponents), out=exponents)
        self.norm = weights @ self.kernel
        moment = self.kernel * self.gaps
        mean = weights @ moment / self.norm
        moment *= self.gaps
        return np.array([mean, weights @ moment / self.norm - mean * mean]) @ self.mass

    def label_sums(self) -> Floats:
        """Return these rows' part of P(T,Y), not yet multiplied by the weights."""
        self.kernel *= self.mass / self.norm
        return product(self.kernel, self.conditional)


def bracketed(proposal: float, low: float, high: float, slope: float) -> float:
    """Return Newton's proposal for the next slope if it is safe, and else bisect."""
    most = tuning.MAX_SLOPE_GROWTH * slope
    return proposal if low < proposal < min(high, most) else min((low + high) / 2, most)


def balance(
    table: Table, threshold: float, weights: Floats, decoder: Floats, slope: float
) -> Iterate | None:
    """Find the slope that meets the threshold, scale the rows, and update P(T,Y).

    This is a bracketed Newton search from `slope`. It returns None if these
    decoder rows cannot meet the threshold at any slope.
    """
    weights = np.maximum(weights / weights.sum(), tuning.MIN_WEIGHT)
    ratios = log_ratios(table, decoder)
    blocks = [
        _KernelBlock(table, rows, ratios) for rows in blocks_of(table, len(weights))
    ]
    best = np.concatenate([block.best for block in blocks])
    # A hard encoder would exceed the threshold by `spare`, and a soft one gives up
    # `used` of that. The factor rounds toward the side that keeps a tiny threshold.
    spare = float(table.mass @ best) * (1 - 2e-15) - threshold
    if not spare > 0:
        return None
    low = 0.0
    high = math.inf
    proposal = slope
    for _ in range(tuning.MAX_NEWTON_STEPS):
        slope = proposal
        moments = np.add.reduce([block.moments(weights, slope) for block in blocks])
        used = -float(moments[0])
        variance = float(moments[1])
        if abs(spare - used) <= 1e-11 * min(threshold, spare) + 2e-16 * spare:
            break
        if used > spare:
            low = slope
        else:
            high = slope
        if high - low <= 1e-14 * slope:
            break
        # d used / d slope = -variance. `used` decays about exponentially, so Newton
        # runs on its logarithm.
        if used > 0 and variance > 0:
            proposal = slope + math.log(used / spare) * used / variance
        proposal = bracketed(proposal, low, high, slope)
    else:
        return None
    joint = weights[:, None] * sum(block.label_sums() for block in blocks)
    log_norm = np.log(np.concatenate([block.norm for block in blocks]))
    bound = -slope * spare - float(table.mass @ log_norm)
    log_norm += slope * best
    return Iterate(table, threshold, weights, decoder, slope, log_norm, joint, bound)


def balance_sums(
    table: Table, threshold: float, sums: Floats, slope: float
) -> Iterate | None:
    """Balance the clusters whose weights and decoder rows multiply to `sums`."""
    return balance(table, threshold, sums.sum(axis=1), normalize(sums), slope)


def rebalance(state: Iterate, weights: Floats, decoder: Floats) -> Iterate | None:
    """Balance other clusters on an iterate's problem, starting from its slope."""
    return balance(state.table, state.threshold, weights, decoder, state.slope)


def log_column_sums(state: Iterate, ratios: Floats) -> Floats:
    """Return log c(q) = log sum_i phi_i exp(slope lift_i(q)), given log(q / P(Y))."""
    terms = state.slope * product(ratios, state.table.conditional.T)
    terms += np.log(state.table.mass) - state.log_norm
    top = terms.max(axis=1)
    terms -= top[:, None]
    np.exp(terms.clip(tuning.MIN_EXPONENT, 0, out=terms), out=terms)
    return top + np.log(terms.sum(axis=1))


def decoder_of(state: Iterate) -> Floats:
    """Return the encoder's own P(Y|T). A cluster with no mass keeps its row."""
    return normalize(state.joint + 1e-200 * state.decoder)


def safe_step(state: Iterate) -> Iterate:
    """Take the encoder's own P(T) and P(Y|T) as the weights and the decoder.

    Each minimises the bound with the encoder held fixed, so the bound never rises.
    This is the scheme of the ABP algorithm of Chen et al., arXiv 2404.04862.
    """
    return rebalance(state, state.joint.sum(axis=1), decoder_of(state)) or state


def gas_step(state: Iterate) -> Iterate:
    """Take the paper's step, or the safe one if the paper's does not descend."""
    decoder = decoder_of(state)
    log_marginal = safe_log(state.joint.sum(axis=1))
    # r: the marginal, times the last column sums to the power 1 / slope.
    log_r = log_marginal + (log_marginal - np.log(state.weights)) / max(state.slope, 1)
    # psi: scale the columns of the refreshed kernel to r.
    log_weights = log_r - log_column_sums(state, log_ratios(state.table, decoder))
    after = rebalance(state, np.exp(log_weights - log_weights.max()), decoder)
    return after if after and after.bound < state.bound else safe_step(state)
