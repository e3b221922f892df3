"""Bound the distance from a solution to the global optimum."""

from typing import Any

import numpy as np

from skib._information import (
    allow_underflow,
    entropy,
    exceeds,
    mutual_information,
    nats_per,
    normalize,
)
from skib._joint import Joint, Table, check_joint, sum_rows
from skib._solver.accelerate import Budget, descend
from skib._solver.bound import max_log_column_sum
from skib._solver.clusters import find_peaks
from skib._solver.gas import Iterate, balance, log_column_sums, safe_step
from skib._solver.optimize import Settings, improve
from skib._solver.result import Certificate, Solution
from skib._solver.start import soften

_MAX_PROVED_LABELS = 3


@allow_underflow()
def certify(joint: Any, solution: Solution) -> Certificate:
    """Bound R(I) from below, to show how near a solution is to the global optimum.

    The bound is for any number of clusters, at the solution's threshold. It is a
    proof for tables with at most 3 labels, and wherever the rate meets the
    threshold. Elsewhere it rests on a search from many starts, and is an estimate.

    Parameters
    ----------
    joint : array-like, DataFrame or sparse matrix of shape (n_rows, n_labels)
        The table that was solved.
    solution : Solution
        From any of skib's solvers. It need not be optimal.

    Returns
    -------
    Certificate
        In the solution's unit.

    Raises
    ------
    ValueError
        If the solution is not one of this table.

    Examples
    --------
    >>> import skib
    >>> joint = [[3, 0], [1, 2], [0, 5]]
    >>> certificate = skib.certify(joint, skib.solve(joint, 0.240944))
    >>> round(certificate.lower_bound, 5), certificate.proved
    (0.32839, True)
    """
    checked = check_joint(joint)
    sums = _check_solution(checked, solution)
    table, scale = checked.core, nats_per(solution.unit)
    rate = solution.rate * scale
    threshold = min(solution.threshold, solution.relevance) * scale
    proved = len(table.prior) <= _MAX_PROVED_LABELS
    if rate - threshold <= 1e-8:
        # I(X;T) >= I(T;Y) for every encoder.
        bound, proved = threshold, True
    elif threshold <= 1e-14:
        bound = threshold
    elif not exceeds(table.information, threshold):
        # Only an encoder that tells all distinct rows apart keeps everything.
        bound = entropy(table.mass)
    else:
        bound = max(threshold, _dual_bound(table, threshold, sums, proved))
    bound = min(bound, rate)
    return Certificate(bound / scale, (rate - bound) / scale, proved)


def _check_solution(joint: Joint, solution: Solution) -> Any:
    """Return the solution's P(T,Y) on the core, after checking that it belongs."""
    if not isinstance(solution, Solution):
        raise ValueError(
            f"solution must be a skib.Solution; got {type(solution).__name__}. Pass "
            "the result of skib.solve, or an estimator's solution_."
        )
    table = joint.merged
    sums = solution.marginal[:, None] * solution.decoder
    shape = len(solution.encoder), sums.shape[1]
    belongs = shape == (len(joint.rows), len(table.prior))
    if belongs:
        # skib gives equal rows equal memberships, so their mean stands for them all.
        totals = sum_rows(solution.encoder, joint.rows + 1, len(table) + 1)
        encoder = normalize(totals[1:])
        rate = mutual_information(table.mass[:, None] * encoder)
        belongs = np.allclose(encoder.T @ table.joint, sums, rtol=0, atol=1e-9)
        belongs = belongs and abs(rate - solution.rate * nats_per(solution.unit)) < 1e-7
    if not belongs:
        raise ValueError(
            "This solution is not one of this table. Pass the joint that was solved, "
            "with its rows and columns in the same order."
        )
    return sums[:, joint.core_columns]


def _dual_bound(table: Table, threshold: float, sums: Any, proved: bool) -> float:
    """Return bound - max log c(q), for an iterate that is made as good as can be.

    Any iterate gives a valid bound, but its error is first order in the iterate's
    where the rate's is second order. So the descent goes on to rounding error.
    """
    rng = np.random.default_rng(0)
    state = None
    if len(table) > 200:
        state = soften(table, threshold, sums[sums.any(axis=1)])
    state = state or soften(table, threshold, table.joint)
    if state is None:
        return threshold
    settings = Settings(None, "nat", 1e-11, 2000, rng)
    cap = max(len(state.weights), min(len(table), 4_000_000 // len(table)))
    state = improve(table, threshold, state, cap, settings).state
    best, estimate = state, -np.inf
    for _ in range(8):
        state, _ = descend(table, threshold, state, 1e-15, Budget(300))
        # Plain steps go on where rounding hides any further fall of the bound.
        for _ in range(30):
            state = safe_step(table, threshold, state)
        peaks = np.vstack([state.decoder, find_peaks(table, state, rng, effort=4)])
        heights = log_column_sums(table, state, peaks)
        excess = max(0.0, float(heights.max()))
        if state.bound - excess > estimate:
            best, estimate = state, state.bound - excess
        if excess < 3e-7:
            break
        state = _with_peaks(table, threshold, state, peaks[heights > excess / 2][-32:])
    if proved:
        return best.bound - max_log_column_sum(table, best, 1e-7)
    return estimate


def _with_peaks(table: Table, threshold: float, state: Iterate, peaks: Any) -> Iterate:
    """Add the peaks that are too light to matter to the rate, but limit the bound."""
    weights = np.concatenate(
        [state.weights, np.full(len(peaks), 1e-3 * table.mass.min())]
    )
    decoder = np.vstack([state.decoder, peaks])
    return balance(table, threshold, weights, decoder, state.slope) or state
