"""Rigorous lower bounds on R(I), with an allowance for rounding."""

import itertools

import numpy as np
from scipy.special import logsumexp
from sklearn.neighbors import NearestNeighbors

from skib._information import Floats, entropy
from skib._joint import Table
from skib._solver.gas import Iterate

_DEPTH = 50.0
_MAX_WORK = 400_000_000


def _rounding(table: Table) -> float:
    """Return a generous bound on the rounding error of a lift or of a relevance."""
    return 8 * float(np.finfo(np.float64).eps) * (1 + entropy(table.prior))


def separation_bound(table: Table, threshold: float) -> float:
    """Return a bound for any number of labels, which is tight only near I(X;Y).

    For every b >= 0, H(X|T) <= b I(X;Y|T) + max_q log sum_x exp(-b KL(P(Y|x) || q)).
    KL is at least the squared distance between square roots. Each row but the one
    nearest q is at least half as far from q as from its own nearest neighbour.
    """
    if len(table) == 1:
        return 0.0
    roots = np.sqrt(table.conditional)
    distances = NearestNeighbors(n_neighbors=1).fit(roots).kneighbors()[0].ravel()
    radii = np.maximum(distances**2 - 1e-14, 0) / 4
    spare = max(table.information - threshold, 0.0) + _rounding(table)
    doubt = min(
        slope * spare + np.log1p(np.exp(-slope * radii).sum())
        for slope in np.geomspace(1, 1e15, 150)
    )
    return entropy(table.mass) - float(doubt)


def dual_bound(table: Table, threshold: float, state: Iterate, tol: float) -> float:
    """Return the bound that an iterate's slope and row scaling give, for few labels."""
    value = state.slope * (threshold - _rounding(table))
    value -= float(table.mass @ state.log_norm)
    return value - _max_log_column_sum(table, state, tol)


def _max_log_column_sum(table: Table, state: Iterate, tol: float) -> float:
    """Bound log c(q) over all q by branch and bound, within `tol` if work allows.

    The simplex is covered by one chart per label, in which that label is the likeliest
    and q is the softmax of log ratios in [-depth, 0]. log q is concave in the ratios,
    so its tangent at a box's centre bounds it from above. With the tangent in its
    place, c is a sum of exponentials of affine functions: convex, and so largest at a
    corner.
    """
    n_labels = len(table.prior)
    free: Floats = 1 - np.eye(n_labels)
    centres, radii = -_DEPTH / 2 * free, _DEPTH / 2 * free
    # A chart has one fixed axis, so the sign patterns of one parity give every corner.
    signs = np.array(list(itertools.product((-1.0, 1.0), repeat=n_labels)))
    signs = signs[signs.prod(axis=1) > 0]
    reached, bound, work = 0.0, -np.inf, 0
    while len(centres):
        log_q = centres - logsumexp(centres, axis=1, keepdims=True)
        q = np.exp(log_q)
        reached = max(reached, float(_log_sums(table, state, log_q).max()))
        upper = np.full(len(centres), -np.inf)
        for sign in signs:
            step = sign * radii
            tangent = log_q + step - (q * step).sum(axis=1, keepdims=True)
            upper = np.maximum(upper, _log_sums(table, state, tangent))
        work += len(centres) * (len(table) + 20) * (len(signs) + 1)
        unsettled = (upper > reached + tol) & (work < _MAX_WORK)
        bound = max(bound, float(upper[~unsettled].max(initial=-np.inf)))
        centres, radii = _halve(centres[unsettled], radii[unsettled], q[unsettled])
    # Raising a ratio to exp(-depth) lowers the other entries of q by at most this.
    return bound + state.slope * n_labels * float(np.exp(-_DEPTH))


def _log_sums(table: Table, state: Iterate, log_q: Floats) -> Floats:
    """Return log c for rows of log q that need not be normalised."""
    offset = (np.log(table.mass) - state.log_norm)[:, None]
    size = max(16, 2**16 // len(table))
    parts = []
    for start in range(0, len(log_q), size):
        exponents = state.slope * (log_q[start : start + size] - table.log_prior)
        terms = table.conditional @ exponents.T + offset
        top = terms.max(axis=0)
        terms -= top
        parts.append(top + np.log(np.exp(terms, out=terms).sum(axis=0)))
    return np.concatenate(parts)


def _halve(centres: Floats, radii: Floats, q: Floats) -> tuple[Floats, Floats]:
    """Cut each box across the axis along which log q can bend the most."""
    axis = (np.minimum(q * np.exp(radii), 1) * radii**2).argmax(axis=1)
    step = radii * (axis[:, None] == np.arange(radii.shape[1])) / 2
    return np.vstack([centres - step, centres + step]), np.tile(radii - step, (2, 1))
