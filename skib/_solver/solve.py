"""The public door to GAS, for one point of the curve."""

from typing import Any

from skib._checks import (
    Seed,
)
from skib._information import (
    Unit,
    allow_underflow,
)
from skib._joint import check_joint
from skib._solver.result import Solution, for_rows
from skib._solver.threshold import (
    MAX_ITER,
    TOL,
    check_settings,
    reachable_threshold,
    solve_threshold,
    warn_unless_converged,
)


@allow_underflow()
def solve(
    joint: Any,
    I: float,
    *,
    n_clusters: int | None = None,
    unit: Unit = "nat",
    tol: float = TOL,
    max_iter: int = MAX_ITER,
    random_state: Seed = 0,
) -> Solution:
    """Find the encoder P(T|X) with the least I(X;T) that keeps I(T;Y) >= I.

    The iteration is GAS (Generalized Alternating Sinkhorn), extrapolated with
    L-BFGS. Every iterate keeps the threshold.

    Parameters
    ----------
    joint : array-like, DataFrame or sparse matrix of shape (n_rows, n_labels)
        Counts or probabilities, with X in rows and Y in columns. Not modified.
    I : float
        The relevance to keep, from 0 to I(X;Y).
    n_clusters : int or None, default=None
        The most clusters to use. With None, clusters are added until none helps,
        which leads to the global optimum. With a cap the optimum may be local.
    unit : {"nat", "bit", "fraction"}, default="nat"
        The unit of `I`. "fraction" is a share of I(X;Y). Results are in bits for
        "bit", and else in nats.
    tol : float, default=1e-9
        A descent stops when ten iterations lower the rate by less, in nats.
    max_iter : int, default=10000
        The most iterations from one start.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the start and the search for new clusters.

    Returns
    -------
    Solution
        The encoder, with no dead or twin clusters.

    Raises
    ------
    ValueError
        If the table is not valid, if the table or `n_clusters` cannot keep `I`, or
        if the problem needs more than about 2 GB.

    Warns
    -----
    ConvergenceWarning
        If `max_iter` is reached. The encoder still keeps `I`.

    Examples
    --------
    >>> import skib
    >>> solution = skib.solve(skib.datasets.bernoulli().joint, 0.1308)
    >>> round(solution.rate, 6), round(solution.slope, 4), solution.n_clusters
    (0.283003, 2.3299, 2)
    """
    settings = check_settings(n_clusters, unit, tol, max_iter, random_state)
    checked = check_joint(joint)
    solution = solve_threshold(checked, reachable_threshold(checked, I, unit), settings)
    warn_unless_converged(solution)
    return for_rows(solution, checked.rows, joint)
