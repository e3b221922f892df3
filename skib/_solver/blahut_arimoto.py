"""The Blahut-Arimoto iteration at a fixed slope."""

from typing import Any, Literal

import numpy as np

from skib._solver import tuning
from skib._solver.gas import lifts
from skib._solver.hard.deterministic import group_scores, search_groups
from skib._solver.hard.groups import heaviest_first
from skib._solver.hard.split import divide, group_sums, renumber
from skib._solver.product import product
from skib._solver.threshold import check_settings, warn_unless_converged
from skib._utils.checks import Seed, check_choice, check_number
from skib._utils.information import (
    Floats,
    allow_underflow,
    normalize,
    one_hot,
    safe_log,
)
from skib._utils.joint import Joint, Table, check_encoder_size, check_joint, sum_rows
from skib.result import Solution, for_rows, make_solution


@allow_underflow()
def blahut_arimoto(
    joint: Any,
    beta: float,
    alpha: float = 1.0,
    *,
    n_clusters: int | None = None,
    unit: Literal["nat", "bit"] = "nat",
    tol: float = 1e-10,
    max_iter: int = 5000,
    random_state: Seed = 0,
) -> Solution:
    """Minimise H(T) - alpha H(T|X) - beta I(T;Y) at a fixed slope.

    By default that is I(X;T) - beta I(T;Y), and the method is the Blahut-Arimoto
    iteration. Below ``alpha=1`` it is the generalised bottleneck, where the
    iteration also starts from the best hard grouping that a search finds.

    The optimum may be local, and no beta reaches the inside of a straight part of
    the curve. `solve` has neither limit.

    Parameters
    ----------
    joint : array-like, DataFrame or sparse matrix of shape (n_rows, n_labels)
        Counts or probabilities, with X in rows and Y in columns. Not modified.
    beta : float
        The slope. Below 1, nothing is kept.
    alpha : float, default=1.0
        From 0 to 1. At 0, the deterministic bottleneck, the encoder is hard. It then
        comes from the search alone, to which `tol` and `max_iter` do not apply.
    n_clusters : int or None, default=None
        The clusters to start with, and the most to end with. None is one per
        distinct row, up to 200, or up to about 3,000 with `alpha` under 1. Dead and
        twin clusters are merged at the end.
    unit : {"nat", "bit"}, default="nat"
        The unit of the results.
    tol : float, default=1e-10
        Stop when an iteration lowers the cost by less, in nats.
    max_iter : int, default=5000
        The most iterations. Reaching it gives a ConvergenceWarning.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the search, and the start if there are fewer clusters than rows.

    Returns
    -------
    Solution
        Its `slope` is `beta`, and its `history` is the cost.

    See Also
    --------
    solve : Find the best soft encoder at one threshold.
    partition : Find hard groups for a threshold, or a number of groups.

    References
    ----------
    N. Tishby, F. C. Pereira and W. Bialek, "The Information Bottleneck Method",
    Proc. 37th Allerton Conference, 1999.

    D. Strouse and D. J. Schwab, "The Deterministic Information Bottleneck", Neural
    Computation 29(6), 2017.

    Examples
    --------
    >>> import skib
    >>> solution = skib.blahut_arimoto(skib.datasets.bernoulli().joint, 2.3299)
    >>> round(solution.relevance, 3), round(solution.rate, 3)
    (0.131, 0.283)
    >>> hard = skib.blahut_arimoto([[9, 1], [8, 2], [1, 9]], 5, alpha=0)
    >>> hard.encoder.argmax(axis=1), round(hard.entropy, 4)
    (array([0, 0, 1]), 0.6365)
    """
    check_number("beta", beta)
    check_number("alpha", alpha)
    if alpha > 1:
        raise ValueError(
            "alpha must be from 0, the deterministic bottleneck, to 1, the usual one; "
            f"got {alpha}."
        )
    check_choice("unit", unit, ("nat", "bit"))
    rng = check_settings(n_clusters, unit, tol, max_iter, random_state).rng
    checked = check_joint(joint)
    table = checked.core
    rows = checked.rows
    converged = True
    width = min(n_clusters or _default_width(checked, alpha), len(table))
    check_encoder_size(len(rows), width, "Lower n_clusters.")
    groups = divide(table, width, rng)
    starts = [_blend(table, group_sums(table, groups))]
    if alpha < 1:
        groups, costs = search_groups(table, beta, groups, width, rng)
        # A hard encoder costs the same at every alpha, so its run can only gain.
        starts += [group_sums(table, groups), _blend(table, group_sums(table, groups))]
    if alpha == 0:
        # The search saw only the core. Negligible and empty rows join their best group.
        groups, sums = heaviest_first(table, groups)
        labels = group_scores(checked.all_rows, sums, beta).argmax(axis=1)
        labels[checked.core_rows] = groups
        empty = group_scores(table.prior, sums, beta).argmax()
        rows = np.where(rows < 0, np.argmax(labels == empty), rows)
        encoder = one_hot(labels, len(sums))
    else:
        runs = [iterate(table, beta, sums, tol, max_iter, alpha) for sums in starts]
        # The lowest cost wins. Within `tol`, a run that converged is preferred.
        sums, costs, converged = min(runs, key=lambda run: run[1][-1] - tol * run[2])
        encoder = _encoder_of(checked.all_rows, _merge_twins(sums, beta), beta, alpha)
    solution = make_solution(
        checked, encoder, slope=beta, unit=unit, history=costs, converged=converged
    )
    warn_unless_converged(solution)
    return for_rows(solution, rows, joint)


def _default_width(joint: Joint, alpha: float) -> int:
    if alpha == 1:
        return tuning.FEW_ROWS
    by_work = tuning.HARD_START_WORK // joint.core.joint.size
    by_memory = tuning.HARD_START_CELLS // len(joint.rows)
    return max(tuning.FEW_ROWS, min(by_work, by_memory))


def _blend(table: Table, sums: Floats) -> Floats:
    """Blend a start with P(Y), since a zero in a decoder row would stay zero."""
    share = tuning.PRIOR_SHARE
    return (1 - share) * sums + share * np.outer(sums.sum(axis=1), table.prior)


def _encoder_of(conditional: Floats, sums: Floats, beta: float, alpha: float) -> Floats:
    """Return P(T|x) for rows of P(Y|x), as a (rows, clusters) array."""
    logits = group_scores(conditional, sums, beta)
    logits -= logits.max(axis=1, keepdims=True)
    # exp(-800) is zero already, and the floor keeps a tiny alpha from overflowing.
    return normalize(np.exp(np.maximum(logits, -800 * alpha) / alpha))


def iterate(
    table: Table,
    beta: float,
    sums: Floats,
    tol: float,
    max_iter: int,
    alpha: float = 1.0,
) -> tuple[Floats, list[float], bool]:
    """Iterate from a P(T,Y). Return the last, the costs, and whether they settled.

    Each step sets P(t|x) in proportion to (P(t) exp(beta lift))^(1 / alpha), as a
    (clusters, rows) array, and then P(T,Y) to that encoder's own.
    """
    costs: list[float] = []
    for _ in range(max_iter):
        # The floor keeps a dying cluster out of the slow subnormal numbers.
        marginal = np.maximum(sums.sum(axis=1), tuning.MIN_WEIGHT)
        kernel = lifts(table, sums / marginal[:, None])
        kernel *= beta
        kernel += np.log(marginal)[:, None]
        best = kernel.max(axis=0)
        kernel -= best
        np.maximum(kernel, tuning.MIN_EXPONENT * alpha, out=kernel)
        if alpha != 1:
            kernel /= alpha
        norm = np.exp(kernel, out=kernel).sum(axis=0)
        kernel *= table.mass / norm
        sums = product(kernel, table.conditional)
        costs.append(-float(table.mass @ (alpha * np.log(norm) + best)))
        if len(costs) > 1 and costs[-2] - costs[-1] < tol:
            return sums, costs, True
        if alpha != 1:
            # Most clusters soon die, and none comes back.
            sums = sums[sums.sum(axis=1) > tuning.MIN_WEIGHT]
    return sums, costs, False


def _merge_twins(sums: Floats, beta: float) -> Floats:
    """Drop dead clusters, and merge those that the encoder treats alike to 1e-6."""
    sums = sums[sums.sum(axis=1) > 1e-9]
    decoder = normalize(sums)
    logs = safe_log(decoder)
    divergence = (decoder * logs).sum(axis=1)[:, None] - decoder @ logs.T
    np.fill_diagonal(divergence, 0)
    return sum_rows(sums, renumber((beta * divergence < 1e-6).argmax(axis=1)))
