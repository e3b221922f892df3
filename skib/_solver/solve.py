"""The public doors to GAS: one threshold, or a whole curve."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning
from tqdm import tqdm

from skib._checks import (
    Seed,
    check_count,
    check_number,
    check_threshold,
    check_thresholds,
    make_rng,
)
from skib._information import (
    Unit,
    allow_underflow,
    describe,
    exceeds,
    nats_per,
    to_nats,
)
from skib._joint import Joint, check_joint
from skib._solver.optimize import Settings, optimize
from skib._solver.result import Curve, Solution, for_rows

TOL = 1e-9
MAX_ITER = 10_000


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
    settings = _check_settings(n_clusters, unit, tol, max_iter, random_state)
    checked = check_joint(joint)
    solution = _solve(checked, reachable_threshold(checked, I, unit), settings)
    warn_unless_converged(solution)
    return for_rows(solution, checked.rows)


@allow_underflow()
def solve_curve(
    joint: Any,
    thresholds: int | ArrayLike = 50,
    *,
    n_clusters: int | None = None,
    unit: Unit = "nat",
    tol: float = TOL,
    max_iter: int = MAX_ITER,
    random_state: Seed = 0,
    verbose: bool = False,
) -> Curve:
    """Solve the information bottleneck at many thresholds.

    Parameters
    ----------
    joint : array-like, DataFrame or sparse matrix of shape (n_rows, n_labels)
        Counts or probabilities, with X in rows and Y in columns. Not modified.
    thresholds : int or array-like, default=50
        The thresholds in `unit`, in any order. An integer asks for that many,
        evenly spaced from 0 to the most that the table and `n_clusters` allow.
    n_clusters, unit, tol, max_iter, random_state
        As for `solve`.
    verbose : bool, default=False
        Whether to show a progress bar on standard error.

    Returns
    -------
    Curve
        One point per threshold, in the order given.

    Examples
    --------
    >>> import skib
    >>> curve = skib.solve_curve(skib.datasets.gaussian().joint, [0.2, 0.1])
    >>> curve.rate.round(5)
    array([0.53846, 0.22513])
    """
    settings = _check_settings(n_clusters, unit, tol, max_iter, random_state)
    checked = check_joint(joint)
    warm = None
    given = check_thresholds(thresholds, unit)
    if isinstance(given, int):
        top = checked.merged.information
        if n_clusters is not None:
            warm = optimize(checked, top, settings)
            top = warm.relevance * nats_per(unit)
        levels = np.linspace(0, top, given).tolist()
    else:
        levels = [reachable_threshold(checked, level, unit) for level in given]
    solved = {}
    # From the top down, each solution is a feasible start for the next.
    for level in tqdm(sorted(set(levels), reverse=True), disable=not verbose):
        warm = _solve(checked, level, settings, warm)
        solved[level] = for_rows(warm, checked.rows)
    warn_unless_converged(*solved.values())
    return Curve(tuple(solved[level] for level in levels))


def _check_settings(
    n_clusters: int | None, unit: str, tol: float, max_iter: int, random_state: Seed
) -> Settings:
    check_count("n_clusters", n_clusters, also=(None,))
    check_number("tol", tol)
    check_count("max_iter", max_iter)
    return Settings(n_clusters, unit, tol, max_iter, make_rng(random_state))


def _solve(
    joint: Joint, threshold: float, settings: Settings, warm: Solution | None = None
) -> Solution:
    solution = optimize(joint, threshold, settings, warm)
    relevance = solution.relevance * nats_per(settings.unit)
    check_cap(threshold, relevance, settings.n_clusters, settings.unit)
    return solution


def reachable_threshold(joint: Joint, I: Any, unit: str) -> float:
    """Return the threshold in nats, or raise if the table does not hold that much."""
    check_threshold(I, unit)
    information = joint.merged.information
    threshold = to_nats(I, unit, information)
    if exceeds(threshold, information):
        raise ValueError(
            f"I={I} {unit}s is more than X holds about Y "
            f'({describe(information, unit)}). Lower I, or pass unit="fraction".'
        )
    return min(threshold, information)


def check_cap(
    threshold: float, relevance: float, n_clusters: int | None, unit: str
) -> None:
    """Raise if the best that was found under the cap misses the threshold."""
    if exceeds(threshold - 1e-10, relevance):
        raise ValueError(
            f"I={describe(threshold, unit)} is out of reach with n_clusters="
            f"{n_clusters}: the most found is {describe(relevance, unit)}. Lower I, "
            "or raise n_clusters."
        )


def warn_unless_converged(*solutions: Solution) -> None:
    """Warn once if any solution ran out of iterations."""
    if stopped := [solution for solution in solutions if not solution.converged]:
        warnings.warn(
            f"The solver stopped after {stopped[0].n_iter} iterations. The encoder is "
            "valid, but its rate may not be the least. Raise max_iter or tol.",
            ConvergenceWarning,
            stacklevel=3,
        )
