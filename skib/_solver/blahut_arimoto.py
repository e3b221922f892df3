"""The Blahut-Arimoto iteration at a fixed slope."""

from typing import Any, Literal

import numpy as np

from skib._checks import Seed, check_choice, check_count, check_number, make_rng
from skib._information import Floats, allow_underflow, normalize, safe_log
from skib._joint import MAX_CELLS, Table, check_joint, sum_rows
from skib._partition.split import divide, group_sums, renumber
from skib._solver.gas import encode, lifts
from skib._solver.result import Solution, for_rows, make_solution
from skib._solver.threshold import warn_unless_converged

_DEFAULT_WIDTH = 200


@allow_underflow()
def blahut_arimoto(
    joint: Any,
    beta: float,
    *,
    n_clusters: int | None = None,
    unit: Literal["nat", "bit"] = "nat",
    tol: float = 1e-10,
    max_iter: int = 5000,
    random_state: Seed = 0,
) -> Solution:
    """Minimise I(X;T) - beta I(T;Y) with the Blahut-Arimoto iteration.

    The optimum may be local, and no beta reaches the inside of a straight part of
    the curve. `solve` has neither limit.

    Parameters
    ----------
    joint : array-like, DataFrame or sparse matrix of shape (n_rows, n_labels)
        Counts or probabilities, with X in rows and Y in columns. Not modified.
    beta : float
        The slope. Below 1, nothing is kept.
    n_clusters : int or None, default=None
        The clusters to start with. None is one per distinct row, up to 200. Dead
        and twin clusters are merged at the end.
    unit : {"nat", "bit"}, default="nat"
        The unit of the results.
    tol : float, default=1e-10
        Stop when an iteration lowers the cost by less, in nats.
    max_iter : int, default=5000
        The most iterations. Reaching it gives a ConvergenceWarning.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the start, if there are fewer clusters than rows.

    Returns
    -------
    Solution
        Its `slope` is `beta`, and its `history` is the cost.

    Examples
    --------
    >>> import skib
    >>> solution = skib.blahut_arimoto(skib.datasets.bernoulli().joint, 2.3299)
    >>> round(solution.relevance, 3), round(solution.rate, 3)
    (0.131, 0.283)
    """
    check_number("beta", beta)
    check_count("n_clusters", n_clusters, also=(None,))
    check_choice("unit", unit, ("nat", "bit"))
    check_number("tol", tol)
    check_count("max_iter", max_iter)
    checked = check_joint(joint)
    table = checked.core
    width = min(n_clusters or _DEFAULT_WIDTH, len(table))
    if width * len(checked.rows) > MAX_CELLS:
        raise ValueError(
            f"{width:,} clusters of {len(checked.rows):,} rows are over the limit of "
            f"{MAX_CELLS:,} cells. Lower n_clusters."
        )
    sums = group_sums(table, divide(table, width, make_rng(random_state)))
    # A zero in a decoder row would stay zero, so the start is blended with P(Y).
    sums = 0.9 * sums + 0.1 * np.outer(sums.sum(axis=1), table.prior)
    sums, costs, converged = iterate(table, beta, sums, tol, max_iter)
    sums = _merge_twins(sums, beta)
    rows = checked.merged.conditional[:, checked.core_columns]
    encoder = encode(rows, sums.sum(axis=1), normalize(sums), beta)
    solution = make_solution(
        checked, encoder, slope=beta, unit=unit, history=costs, converged=converged
    )
    warn_unless_converged(solution)
    return for_rows(solution, checked.rows, joint)


def iterate(
    table: Table, beta: float, sums: Floats, tol: float, max_iter: int
) -> tuple[Floats, list[float], bool]:
    """Iterate from a P(T,Y). Return the last, the costs, and whether they settled."""
    costs: list[float] = []
    for _ in range(max_iter):
        # The floor keeps a dying cluster out of the slow subnormal numbers.
        marginal = np.maximum(sums.sum(axis=1), 1e-100)
        kernel = lifts(table, sums / marginal[:, None])
        best = kernel.max(axis=0)
        kernel -= best
        kernel *= beta
        np.exp(np.maximum(kernel, -300, out=kernel), out=kernel)
        norm = marginal @ kernel
        kernel *= table.mass / norm
        sums = marginal[:, None] * (kernel @ table.conditional)
        costs.append(-float(table.mass @ (np.log(norm) + beta * best)))
        if len(costs) > 1 and costs[-2] - costs[-1] < tol:
            return sums, costs, True
    return sums, costs, False


def _merge_twins(sums: Floats, beta: float) -> Floats:
    """Drop dead clusters, and merge those whose divergence is lost on the encoder."""
    sums = sums[sums.sum(axis=1) > 1e-9]
    decoder = normalize(sums)
    logs = safe_log(decoder)
    divergence = (decoder * logs).sum(axis=1)[:, None] - decoder @ logs.T
    np.fill_diagonal(divergence, 0)
    labels = renumber((beta * divergence < 1e-6).argmax(axis=1))
    return sum_rows(sums, labels, int(labels.max()) + 1)
