"""Solve for one point of the curve: check the arguments, and choose the solver."""

from typing import Any

import numpy as np

from skib._solver.optimize import optimize
from skib._solver.plain import optimize_plainly
from skib._solver.rate import optimize_rate
from skib._solver.threshold import (
    MAX_ITER,
    TOL,
    check_kept,
    check_settings,
    reachable_threshold,
    warn_unless_converged,
)
from skib._utils.checks import Seed, check_choice, check_number
from skib._utils.information import Unit, allow_underflow, nats_per
from skib._utils.joint import check_joint
from skib.result import Solution, for_rows


@allow_underflow()
def solve(
    joint: Any,
    I: float | None = None,
    *,
    rate: float | None = None,
    n_clusters: int | None = None,
    unit: Unit = "nat",
    accelerate: bool = True,
    tol: float = TOL,
    max_iter: int = MAX_ITER,
    random_state: Seed = 0,
) -> Solution:
    """Find the encoder P(T|X) with the least I(X;T) that keeps I(T;Y) >= I.

    Or, given `rate`, the one with the most I(T;Y) that keeps I(X;T) <= rate.

    The solver is GAS (Generalized Alternating Sinkhorn), accelerated: most of its
    steps are extrapolated, and it searches for the clusters. Every iterate keeps
    the threshold.

    Parameters
    ----------
    joint : array-like, DataFrame or sparse matrix of shape (n_rows, n_labels)
        Counts or probabilities, with X in rows and Y in columns. Not modified.
    I : float or None, default=None
        The relevance to keep, from 0 to I(X;Y). Give either this or `rate`.
    rate : float or None, default=None
        The most I(X;T) to spend. More than is needed gives the top of the curve.
    n_clusters : int or None, default=None
        The most clusters to use. With None, clusters are added until a search finds
        none that helps. That aims at the global optimum, and `certify` checks it.
        With a cap the optimum may be local.
    unit : {"nat", "bit", "fraction"}, default="nat"
        The unit of `I` or `rate`. "fraction" is a share of I(X;Y), and is for `I`
        only. Results are in bits for "bit", and else in nats.
    accelerate : bool, default=True
        False runs the paper's iteration: plain GAS steps from one random start,
        whose optimum may be local. No cluster is added or merged. There is one per
        distinct row, up to `n_clusters`. With ``n_clusters=None`` the limit is 200,
        or as many more as it takes to keep `I`.
    tol : float, default=1e-9
        The solver stops when ten iterations together lower the rate by less than
        this, in nats, or when three lower it by under ``tol / 30``. Five iterations
        stand in for the ten if `tol` is at least 1e-7 of the rate. Under a rate of
        0.1 nats, `tol` shrinks in proportion to the rate. With ``accelerate=False``,
        it shrinks with `I` instead, and one step that gains under ``tol / 10`` stops
        the solver.
    max_iter : int, default=10000
        The most iterations for one threshold, over all rounds of new clusters. A
        `rate` may take several thresholds. The short trials from other starts under
        a cap are not counted. A table of over 16,384 distinct rows is first solved
        on a sample, which may take as many iterations again.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the start and the search for new clusters.

    Returns
    -------
    Solution
        The encoder. With `accelerate`, it has no dead or duplicate clusters. Given
        `rate`, its `threshold` is its relevance, and its `history` joins those of
        the thresholds that were tried.

    Raises
    ------
    ValueError
        If the table is not valid, or if the table or `n_clusters` cannot keep `I`.
        Also if an array would have over 50 million cells, which keeps a solve to
        about 2 GB. That limits the distinct rows times the labels, and the clusters
        times the rows or the labels.

    Warns
    -----
    ConvergenceWarning
        If `max_iter` is reached. The encoder still keeps `I`, or stays within `rate`.

    See Also
    --------
    solve_curve : Solve at many thresholds.
    partition : Put each row in one group.
    certify : Bound the distance from a solution to the optimum.
    blahut_arimoto : Fix the slope in place of the threshold.
    InformationBottleneck : Fit to samples in place of a table.

    References
    ----------
    N. Tishby, F. C. Pereira and W. Bialek, "The Information Bottleneck Method",
    Proc. 37th Allerton Conference, 1999.

    L. Chen et al., "Information Bottleneck Revisited: Posterior Probability
    Perspective with Optimal Transport", arXiv 2308.11296, 2023.

    L. Chen et al., "Efficient and Provably Convergent Computation of Information
    Bottleneck: A Semi-Relaxed Approach", arXiv 2404.04862, 2024.

    Examples
    --------
    >>> import skib
    >>> solution = skib.solve(skib.datasets.bernoulli().joint, 0.1308)
    >>> round(solution.rate, 6), round(solution.slope, 4), solution.n_clusters
    (0.283003, 2.3299, 2)
    >>> round(skib.solve(skib.datasets.bernoulli().joint, rate=0.283003).relevance, 4)
    0.1308
    """
    _check_goal(I, rate, unit)
    if not isinstance(accelerate, bool | np.bool_):
        raise ValueError(f"accelerate must be True or False; got {accelerate!r}.")
    settings = check_settings(n_clusters, unit, tol, max_iter, random_state)
    checked = check_joint(joint)
    solver = optimize if accelerate else optimize_plainly
    if rate is None:
        threshold = reachable_threshold(checked, I, unit)
        solution = check_kept(solver(checked, threshold, settings), threshold, settings)
    else:
        nats = float(rate) * nats_per(unit)
        solution = optimize_rate(checked, nats, settings, solver)
    warn_unless_converged(solution)
    return for_rows(solution, checked.rows, joint)


def _check_goal(I: float | None, rate: float | None, unit: str) -> None:
    """Require exactly one of a threshold and a rate."""
    if (I is None) == (rate is None):
        raise ValueError(
            "Give either I, the relevance to keep, or rate, the most I(X;T) to spend; "
            f"got I={I!r} and rate={rate!r}."
        )
    if rate is None:
        return
    check_number("rate", rate)
    check_choice("unit", unit, ("nat", "bit", "fraction"))
    if unit == "fraction":
        raise ValueError(
            'unit="fraction" is a share of I(X;Y), which suits I but not a rate. Give '
            'rate with unit="nat" or unit="bit".'
        )
