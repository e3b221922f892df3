"""Solve for many points of the curve, each starting from the last."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from skib._solver.optimize import optimize
from skib._solver.threshold import (
    MAX_ITER,
    TOL,
    check_kept,
    check_settings,
    reachable_threshold,
    warn_unless_converged,
)
from skib._utils.checks import Seed, check_thresholds
from skib._utils.information import Unit, allow_underflow, nats_per
from skib._utils.joint import check_joint
from skib.result import Curve, for_rows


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

    See Also
    --------
    solve : Find the best soft encoder at one threshold.
    CurveDisplay : Draw the curve.

    References
    ----------
    N. Tishby, F. C. Pereira and W. Bialek, "The Information Bottleneck Method",
    Proc. 37th Allerton Conference, 1999.

    L. Chen et al., "Information Bottleneck Revisited: Posterior Probability
    Perspective with Optimal Transport", arXiv 2308.11296, 2023.

    Examples
    --------
    >>> import skib
    >>> curve = skib.solve_curve(skib.datasets.gaussian().joint, [0.2, 0.1])
    >>> curve.rate.round(5)
    array([0.53846, 0.22513])
    """
    settings = check_settings(n_clusters, unit, tol, max_iter, random_state)
    checked = check_joint(joint)
    warm = None
    given = check_thresholds(thresholds, unit)
    if isinstance(given, int):
        top = checked.merged.information
        if n_clusters is not None:
            warm = optimize(checked, top, settings)
            top = warm.relevance * nats_per(unit)
        nats = np.linspace(0, top, given).tolist()
    else:
        nats = [reachable_threshold(checked, I, unit) for I in given]
    solved = {}
    # From the top down, each solution is a feasible start for the next.
    for I in tqdm(sorted(set(nats), reverse=True), disable=not verbose):
        warm = optimize(checked, I, settings, warm)
        solved[I] = for_rows(check_kept(warm, I, settings), checked.rows, joint)
    warn_unless_converged(*solved.values())
    return Curve(tuple(solved[I] for I in nats))
