"""Bound the distance from a solution to the global optimum."""

from typing import Any

import numpy as np

from skib._solver import tuning
from skib._solver.accelerate import Budget, descend
from skib._solver.bound import dual_bound, separation_bound
from skib._solver.evaluate import row_masses
from skib._solver.gas import Iterate, log_column_sums, log_ratios, rebalance, safe_step
from skib._solver.search.clusters import memberships
from skib._solver.search.improve import Settings, improve
from skib._solver.search.peaks import find_peaks
from skib._solver.start import soften
from skib._utils.information import (
    Floats,
    allow_underflow,
    entropy,
    mutual_information,
    nats_per,
)
from skib._utils.joint import MAX_CELLS, Joint, Table, check_joint
from skib.result import Certificate, Solution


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
        If `solution` is not a `Solution`, or not one of this table.

    See Also
    --------
    solve : Find the best soft encoder at one threshold.
    evaluate : Measure an encoder that came from elsewhere.

    References
    ----------
    N. Tishby, F. C. Pereira and W. Bialek, "The Information Bottleneck Method",
    Proc. 37th Allerton Conference, 1999.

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
        bound = entropy(checked.merged.mass)
        proved = True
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
            "the result of skib.solve, or an estimator's solution_. For a bare encoder "
            "or a label for each row, pass skib.evaluate(joint, encoder)."
        )
    table = joint.merged
    sums = solution.marginal[:, None] * solution.decoder
    belongs = (len(solution.encoder), sums.shape[1]) == (len(mass), len(table.prior))
    if belongs:
        pairs = mass[:, None] * solution.encoder
        totals = joint.merge_rows(pairs)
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
    if rate - bound <= tuning.TIGHT:
        return bound, True
    # The cells outside the core, of mass e, add at most H(e) + e log K to I(T;Y).
    # Leaving them out scales I(X;T) by no less than 1 - e.
    outside = np.delete(joint.merged.mass, joint.core_rows).sum()
    outside += np.delete(joint.merged.prior, joint.core_columns).sum()
    threshold -= outside * (1 + np.log(len(joint.merged.prior) / max(outside, 1e-300)))
    if threshold > (1 - 1e-6) * table.information:
        bound = max(bound, (1 - outside) * separation_bound(table, threshold))
    if rate - bound <= tuning.TIGHT or threshold <= tuning.LEAST_NATS:
        return float(bound), True
    # R never falls, so a bound for a lower threshold holds too. At the very top no
    # finite slope would do.
    threshold = min(threshold, (1 - 1e-9) * table.information)
    best = _best_iterate(table, threshold, sums[:, joint.core_columns])
    if best is None:
        return float(bound), True
    state, dual = best
    proved = len(table.prior) <= tuning.MAX_PROVED_LABELS
    if proved:
        dual = (1 - outside) * dual_bound(state, tuning.TIGHT)
    return float(max(bound, dual)), proved


def _best_iterate(
    table: Table, threshold: float, sums: Floats
) -> tuple[Iterate, float] | None:
    """Return the iterate whose dual bound looks highest, and an estimate of it.

    Any iterate gives a valid bound, but its error is first order in the iterate's
    where the rate's is second order. So the problem is solved anew with no cap, far
    more finely than `solve` does, and the peaks of c(q) that remain are flattened.
    """
    rng = np.random.default_rng(0)
    state = None
    if len(table) > tuning.FEW_ROWS:
        state = soften(table, threshold, sums[sums.any(axis=1)])
    if state is None and len(table) ** 2 <= MAX_CELLS:
        state = soften(table, threshold, table.joint)
    if state is None:
        return None
    settings = Settings(None, "nat", tuning.PROOF_TOL, tuning.PROOF_STEPS, rng)
    cap = max(len(state.weights), min(len(table), tuning.PROOF_CELLS // len(table)))
    state = improve(state, cap, settings).state
    # Four climbs for each row and some to spare, as far as the work allows.
    affordable = tuning.PROOF_CLIMB_WORK // table.joint.size
    climbs = max(64, min(4 * len(table) + 256, affordable))
    best = state
    estimate = -np.inf
    for attempt in range(tuning.FLATTEN_ROUNDS):
        if attempt % tuning.POLISH_EVERY == 0:
            state, _ = descend(state, 1e-15, Budget(tuning.POLISH_STEPS))
            # Safe steps go on where rounding hides any further fall of the bound.
            for _ in range(tuning.POLISH_SAFE_STEPS):
                state = safe_step(state)
        new_peaks = find_peaks(state, climbs, rng, -np.inf, quick=False)
        peaks = np.vstack([state.decoder, new_peaks])
        heights = log_column_sums(state, log_ratios(table, peaks))
        excess = max(0.0, float(heights.max()))
        if state.bound - excess > estimate:
            best = state
            estimate = state.bound - excess
        if excess < 3 * tuning.TIGHT:
            break
        highest = np.argsort(-heights)[: tuning.FLATTEN_PEAKS]
        highest = highest[heights[highest] > excess / 10]
        state = _lower_peaks(state, peaks[highest], heights[highest])
    return best, estimate


def _lower_peaks(state: Iterate, peaks: Floats, heights: Floats) -> Iterate:
    """Add clusters just heavy enough to bring these peaks of c(q) under 1.

    Peaks over light rows do not matter to the rate, yet they limit the bound.
    """
    shares = np.hstack([block for block, _ in memberships(state, peaks)])
    shares /= (shares @ state.table.mass)[:, None]
    # A unit of weight at one peak lowers log c at another by their overlap.
    overlaps = (shares * state.table.mass) @ shares.T
    masses = 2 * np.minimum(heights, 0.5) / overlaps.sum(axis=1)
    weights = np.concatenate([state.weights, masses])
    return rebalance(state, weights, np.vstack([state.decoder, peaks])) or state
