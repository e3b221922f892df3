"""Rigorous lower bounds on R(I), with an allowance for rounding."""

import itertools

import numpy as np
from scipy.special import logsumexp
from sklearn.neighbors import NearestNeighbors

from skib._solver import tuning
from skib._solver.gas import Iterate, log_column_sums
from skib._utils.information import Floats, entropy
from skib._utils.joint import Table

# The proof covers each q whose entries are within exp(-_DEPTH) of its largest. The rest
# of the simplex adds a term of that size to the bound, far under rounding error.
_DEPTH = 50.0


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


def dual_bound(state: Iterate, tol: float) -> float:
    """Return the bound that an iterate's slope and row scaling give, for few labels."""
    value = state.slope * (state.threshold - _rounding(state.table))
    value -= float(state.table.mass @ state.log_norm)
    return value - _max_log_column_sum(state, tol)


def _max_log_column_sum(state: Iterate, tol: float) -> float:
    """Bound log c(q) over all q by branch and bound, within `tol` if work allows.

    The simplex is covered by one chart per label, in which that label is the likeliest
    and q is the softmax of log ratios in [-depth, 0]. log q is concave in the ratios,
    so its tangent at a box's centre bounds it from above. With the tangent in its
    place, c is a sum of exponentials of affine functions: convex, and so largest at a
    corner.
    """
    n_rows, n_labels = state.table.joint.shape
    free: Floats = 1 - np.eye(n_labels)
    # Each is (boxes, labels). There is one box per chart at first.
    centres = -_DEPTH / 2 * free
    radii = _DEPTH / 2 * free
    # A chart has one fixed axis, so the sign patterns of one parity give every corner.
    signs = np.array(list(itertools.product((-1.0, 1.0), repeat=n_labels)))
    signs = signs[signs.prod(axis=1) > 0]
    reached = 0.0
    bound = -np.inf
    work = 0
    while len(centres):
        log_q = centres - logsumexp(centres, axis=1, keepdims=True)
        q = np.exp(log_q)
        reached = max(reached, float(_log_sums(state, log_q).max()))
        upper = np.full(len(centres), -np.inf)
        for sign in signs:
            step = sign * radii
            tangent = log_q + step - (q * step).sum(axis=1, keepdims=True)
            upper = np.maximum(upper, _log_sums(state, tangent))
        # A box's own arithmetic costs about as much as 20 rows.
        work += len(centres) * (n_rows + 20) * (len(signs) + 1)
        unsettled = (upper > reached + tol) & (work < tuning.PROOF_WORK)
        bound = max(bound, float(upper[~unsettled].max(initial=-np.inf)))
        centres, radii = _split_boxes(
            centres[unsettled], radii[unsettled], q[unsettled]
        )
    # Raising a ratio to exp(-depth) lowers the other entries of q by at most this.
    return bound + state.slope * n_labels * float(np.exp(-_DEPTH))


def _log_sums(state: Iterate, log_q: Floats) -> Floats:
    """Return log c for rows of log q that need not be normalised, a block at a time."""
    size = max(16, tuning.BLOCK_CELLS // len(state.table))
    blocks = np.split(log_q - state.table.log_prior, range(size, len(log_q), size))
    return np.concatenate([log_column_sums(state, block) for block in blocks])


def _split_boxes(centres: Floats, radii: Floats, q: Floats) -> tuple[Floats, Floats]:
    """Cut each box across the axis along which log q can bend the most."""
    axis = (np.minimum(q * np.exp(radii), 1) * radii**2).argmax(axis=1)
    step = radii * (axis[:, None] == np.arange(radii.shape[1])) / 2
    return np.vstack([centres - step, centres + step]), np.tile(radii - step, (2, 1))
