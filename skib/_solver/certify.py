"""Bound the distance from a solution to the global optimum."""

from typing import Any

import numpy as np

from skib._information import (
    Floats,
    allow_underflow,
    entropy,
    mutual_information,
    nats_per,
)
from skib._joint import MAX_CELLS, Joint, Table, check_joint, sum_rows
from skib._solver.accelerate import Budget, descend
from skib._solver.bound import dual_bound, separation_bound
from skib._solver.evaluate import row_masses
from skib._solver.gas import Iterate, balance, log_column_sums, safe_step
from skib._solver.optimize import Settings, improve
from skib._solver.result import Certificate, Solution
from skib._solver.search.clusters import memberships
from skib._solver.search.peaks import find_peaks
from skib._solver.start import soften

_MAX_PROVED_LABELS = 3
# A bound this near the rate is not worth improving.
_TIGHT = 1e-7


@allow_underflow()
def certify(joint: Any, solution: Solution) -> Certificate:
    """Bound R(I) from below, to show how near a solution is to the global optimum.

    The bound is for any number of clusters, at the solution's threshold. It is a
    proof for tables with at most 3 labels, wherever the rate meets the threshold,
    and at I = I(X;Y). Elsewhere it rests on a search from many starts, and is an
    estimate.

    Parameters
    ----------
    joint : array-like, DataFrame or sparse matrix of shape (n_rows, n_labels)
        The table that was solved.
    solution : Solution
        From any of skib's solvers, or from `evaluate`. It need not be optimal.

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
    >>> round(certificate.lower_bound, 5), certificate.optimal
    (0.32839, True)
    """
    checked = check_joint(joint)
    _check_solution(checked, row_masses(joint), solution)
    scale = nats_per(solution.unit)
    rate = solution.rate * scale
    if _keeps_everything(checked, solution):
        bound, proved = entropy(checked.merged.mass), True
    else:
        threshold = min(solution.threshold, solution.relevance) * scale
        sums = solution.marginal[:, None] * solution.decoder
        bound, proved = _lower_bound(checked, threshold, rate, sums)
    bound = min(bound, rate)
    return Certificate(bound / scale, (rate - bound) / scale, proved)


def _check_solution(joint: Joint, mass: Floats, solution: Solution) -> None:
    """Check that a solution belongs to the table whose rows have this mass."""
    if not isinstance(solution, Solution):
        raise ValueError(
            f"solution must be a skib.Solution; got {type(solution).__name__}. Pass "
            "the result of skib.solve, or an estimator's solution_."
        )
    table = joint.merged
    sums = solution.marginal[:, None] * solution.decoder
    belongs = (len(solution.encoder), sums.shape[1]) == (len(mass), len(table.prior))
    if belongs:
        pairs = mass[:, None] * solution.encoder
        totals = sum_rows(pairs, joint.rows + 1, len(table) + 1)[1:]
        miss = mutual_information(pairs) - solution.rate * nats_per(solution.unit)
        belongs = np.allclose(totals.T @ table.conditional, sums, rtol=0, atol=1e-9)
        belongs = belongs and abs(miss) < 1e-7
    if not belongs:
        raise ValueError(
            "This solution is not one of this table. Pass the joint that was solved, "
            "with its rows and columns in the same order."
        )


def _keeps_everything(joint: Joint, solution: Solution) -> bool:
    """Tell whether I(X;Y) itself was asked for, and all distinct rows kept apart.

    R(I) can fall by a whole nat within rounding of the top, so there is no slack.
    """
    if solution.threshold < solution.max_relevance:
        return False
    occurs = joint.rows >= 0
    members, clusters = np.nonzero(solution.encoder[occurs])
    rows = joint.rows[occurs][members]
    # Rows of negligible mass may share a cluster: they weigh nothing in H(X).
    heavy = np.isin(rows, joint.core_rows)
    owners = np.empty(solution.n_clusters, dtype=np.intp)
    owners[clusters[heavy]] = rows[heavy]
    return np.array_equal(owners[clusters[heavy]], rows[heavy])


def _lower_bound(
    joint: Joint, threshold: float, rate: float, sums: Floats
) -> tuple[float, bool]:
    """Return the best bound on R(threshold), and whether it is proved."""
    table = joint.core
    # I(X;T) >= I(T;Y) for every encoder.
    bound = threshold
    if rate - bound <= _TIGHT:
        return bound, True
    # The cells outside the core, of mass e, add at most H(e) + e log K to I(T;Y).
    # Leaving them out scales I(X;T) by no less than 1 - e.
    outside = _mass_outside_core(joint)
    threshold -= outside * (1 + np.log(len(joint.merged.prior) / max(outside, 1e-300)))
    if threshold > (1 - 1e-6) * table.information:
        bound = max(bound, (1 - outside) * separation_bound(table, threshold))
    if rate - bound <= _TIGHT or threshold <= 1e-14:
        return bound, True
    # R never falls, so a bound for a lower threshold holds too. At the very top no
    # finite slope would do.
    threshold = min(threshold, (1 - 1e-9) * table.information)
    found = _best_iterate(table, threshold, sums[:, joint.core_columns])
    if found is None:
        return bound, True
    state, dual = found
    proved = len(table.prior) <= _MAX_PROVED_LABELS
    if proved:
        dual = (1 - outside) * dual_bound(table, threshold, state, _TIGHT)
    return float(max(bound, dual)), proved


def _mass_outside_core(joint: Joint) -> float:
    table = joint.merged
    light = np.delete(table.mass, joint.core_rows).sum()
    return float(light + np.delete(table.prior, joint.core_columns).sum())


def _best_iterate(
    table: Table, threshold: float, sums: Floats
) -> tuple[Iterate, float] | None:
    """Return the iterate whose dual bound looks highest, and an estimate of it.

    Any iterate gives a valid bound, but its error is first order in the iterate's
    where the rate's is second order. So the descent goes on to rounding error.
    """
    rng = np.random.default_rng(0)
    state = None
    if len(table) > 200:
        state = soften(table, threshold, sums[sums.any(axis=1)])
    if state is None and len(table) ** 2 <= MAX_CELLS:
        state = soften(table, threshold, table.joint)
    if state is None:
        return None
    settings = Settings(None, "nat", 1e-11, 2000, rng)
    cap = max(len(state.weights), min(len(table), 4_000_000 // len(table)))
    state = improve(table, threshold, state, cap, settings).state
    count = max(64, min(4 * len(table) + 256, 200_000_000 // table.joint.size))
    best, estimate = state, -np.inf
    for attempt in range(16):
        if attempt % 4 == 0:
            state, _ = descend(table, threshold, state, 1e-15, Budget(300))
            # Plain steps go on where rounding hides any further fall of the bound.
            for _ in range(30):
                state = safe_step(table, threshold, state)
        peaks = np.vstack([state.decoder, find_peaks(table, state, count, rng)])
        heights = log_column_sums(table, state, peaks)
        excess = max(0.0, float(heights.max()))
        if state.bound - excess > estimate:
            best, estimate = state, state.bound - excess
        if excess < 3e-7:
            break
        highest = np.argsort(-heights)[:32]
        highest = highest[heights[highest] > excess / 10]
        state = _level(table, threshold, state, peaks[highest], heights[highest])
    return best, estimate


def _level(
    table: Table, threshold: float, state: Iterate, peaks: Floats, heights: Floats
) -> Iterate:
    """Add clusters just heavy enough to bring these peaks of c(q) under 1.

    Peaks over light rows do not matter to the rate, yet they limit the bound.
    """
    shares = np.hstack([block for block, _ in memberships(table, state, peaks)])
    shares /= (shares @ table.mass)[:, None]
    # A unit of weight at one peak lowers log c at another by their overlap.
    overlaps = (shares * table.mass) @ shares.T
    masses = 2 * np.minimum(heights, 0.5) / overlaps.sum(axis=1)
    weights = np.concatenate([state.weights, masses])
    decoder = np.vstack([state.decoder, peaks])
    return balance(table, threshold, weights, decoder, state.slope) or state
