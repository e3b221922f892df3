"""Check the arguments of a hard grouping, and return it as a Solution."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from skib._solver.hard import groups
from skib._solver.threshold import check_cap, reachable_threshold
from skib._utils.checks import Seed, check_count, check_threshold, make_rng
from skib._utils.information import (
    Floats,
    Indices,
    Unit,
    allow_underflow,
    mutual_information,
    normalize,
    one_hot,
)
from skib._utils.joint import Joint, check_encoder_size, check_joint
from skib.result import Solution, for_rows, make_solution


@allow_underflow()
def partition(
    joint: Any,
    I: float | None = None,
    *,
    n_clusters: int | None = None,
    unit: Unit = "nat",
    random_state: Seed = 0,
) -> Solution:
    """Put each row of a table in one group, keeping what the rows say about Y.

    With two labels the answer is exact, as long as the distinct rows times the groups
    are at most 20 million. Otherwise it is the best that a search by splits, merges
    and exact single-row moves finds.

    Parameters
    ----------
    joint : array-like, DataFrame or sparse matrix of shape (n_rows, n_labels)
        Counts or probabilities, with X in rows and Y in columns. Not modified.
    I : float or None, default=None
        Find as few groups as possible that keep I(T;Y) >= I. With None, keep the
        most relevance in `n_clusters` groups.
    n_clusters : int or None, default=None
        The most groups to use. Rows with equal P(Y|x) are never parted, so there
        may be fewer.
    unit : {"nat", "bit", "fraction"}, default="nat"
        As for `solve`.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the search.

    Returns
    -------
    Solution
        Its encoder is one-hot, with the groups in order of falling mass.

    Raises
    ------
    ValueError
        If neither `I` nor `n_clusters` is given, or as for `solve`.

    See Also
    --------
    solve : Find the best soft encoder at one threshold.
    CategoryBottleneck : Group the levels of columns, from samples.

    References
    ----------
    N. Tishby, F. C. Pereira and W. Bialek, "The Information Bottleneck Method",
    Proc. 37th Allerton Conference, 1999.

    Examples
    --------
    >>> import skib
    >>> counts = [[90, 10], [5, 45], [80, 20], [10, 40]]
    >>> skib.partition(counts, 0.9, unit="fraction").encoder.argmax(axis=1)
    array([0, 1, 0, 1])
    """
    check_threshold(I, unit, optional=True)
    check_count("n_clusters", n_clusters, also=(None,))
    if I is None and n_clusters is None:
        raise ValueError("Give I, the relevance to keep, or n_clusters, or both.")
    checked = check_joint(joint)
    threshold = None if I is None else reachable_threshold(checked, I, unit)
    labels, sums = group_rows(checked, threshold, n_clusters, make_rng(random_state))
    if threshold is not None:
        check_cap(threshold, mutual_information(sums), n_clusters, unit)
    check_encoder_size(len(checked.rows), len(sums), "Lower I, or set n_clusters.")
    empty = groups.nearest_group(checked.merged.prior, normalize(sums))
    rows = np.where(checked.rows < 0, np.argmax(labels == empty), checked.rows)
    encoder = one_hot(labels, len(sums))
    solution = make_solution(
        checked, encoder, slope=math.inf, unit=unit, threshold=threshold
    )
    return for_rows(solution, rows, joint)


def group_rows(
    joint: Joint, threshold: float | None, n_clusters: int | None, rng: Generator
) -> tuple[Indices, Floats]:
    """Return the group of each merged row, heaviest group first, and P(T,Y)."""
    most = n_clusters or len(joint.core)
    if threshold is None:
        labels = groups.best_groups(joint.core, most, rng)
    else:
        labels = groups.fewest_groups(joint.core, threshold, most, rng)
    return groups.heaviest_first(joint.merged, groups.label_all_rows(joint, labels))
