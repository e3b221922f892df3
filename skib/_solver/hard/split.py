"""Group rows from the top down, by splitting groups in two under KL divergence."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from skib._solver import tuning
from skib._utils.information import Floats, Indices, normalize, safe_log, xlogx
from skib._utils.joint import Table, sum_rows


def group_sums(table: Table, labels: Indices) -> Floats:
    """Return P(T,Y) of a hard grouping."""
    return sum_rows(table.joint, labels)


def group_values(sums: Floats) -> Floats:
    """Return -P(t) H(Y|t) per group. The relevance is H(Y) plus their sum."""
    return xlogx(sums).sum(axis=-1) - xlogx(sums.sum(axis=-1))


def relevance_of(table: Table, labels: Indices) -> float:
    """Return I(T;Y) of a hard grouping."""
    values = group_values(group_sums(table, labels))
    return float(values.sum() - table.prior @ table.log_prior)


def renumber(labels: Indices) -> Indices:
    """Number the groups that have rows from 0, keeping their order."""
    return (np.cumsum(np.bincount(labels) > 0) - 1)[labels]


def split_groups(
    table: Table, labels: Indices, most: int, wanted: float, rng: Generator
) -> Indices:
    """Split the groups that gain the most: up to `most`, until they gain `wanted`."""
    n_groups = int(labels.max()) + 1
    sums = group_sums(table, labels)
    # Each group is first cut across the line from its centre to one of its rows,
    # drawn in proportion to mass times squared distance.
    offsets = table.conditional - normalize(sums)[labels]
    pull = table.mass * np.einsum("ik,ik->i", offsets, offsets)
    pull /= rng.exponential(size=len(labels))
    strongest = np.zeros(n_groups)
    np.maximum.at(strongest, labels, pull)
    drawn = np.flatnonzero(pull == strongest[labels])
    cuts = np.zeros_like(sums)
    cuts[labels[drawn]] = offsets[drawn]
    side, gains, lighter = _halve(table, labels, sums, offsets, cuts)
    # Where rows share few labels, such a cut takes off only the one row's label. A
    # direction drawn from the covariance of the whole group parts it evenly.
    uneven = lighter < tuning.UNEVEN * sums.sum(axis=1)
    uneven &= np.bincount(labels) > 1 / tuning.UNEVEN
    if len(members := np.flatnonzero(uneven[labels])):
        part = Table(table.joint[members])
        owners = renumber(labels[members])
        offsets = offsets[members]
        pull = np.sqrt(part.mass) * rng.normal(size=len(members))
        cuts = sum_rows(pull[:, None] * offsets, owners, int(uneven.sum()))
        other_side, other_gains, _ = _halve(part, owners, sums[uneven], offsets, cuts)
        better = (other_gains > gains[uneven])[owners]
        side[members[better]] = other_side[better]
        gains[uneven] = np.maximum(gains[uneven], other_gains)
    possible = np.flatnonzero(gains > -np.inf)
    chosen = np.zeros(n_groups, dtype=bool)
    ranked = possible[np.argsort(-gains[possible])[:most]]
    # Poor splits wait, but at least one in 16 goes ahead, which bounds the rounds.
    worthwhile = np.count_nonzero(gains[ranked] >= gains.max() / tuning.SPLIT_WAIT)
    ranked = ranked[: max(worthwhile, 1 + most // 16)]
    chosen[ranked[: np.searchsorted(np.cumsum(gains[ranked]), wanted) + 1]] = True
    return renumber(2 * labels + (side & chosen[labels]))


def _halve(
    table: Table, labels: Indices, sums: Floats, offsets: Floats, cuts: Floats
) -> tuple[NDArray[np.bool_], Floats, Floats]:
    """Cut each group in two, and refine the halves by KL k-means.

    Returns each row's side, and each group's gain and the mass of its lighter half.
    """
    side = np.einsum("ik,ik->i", offsets, cuts[labels]) > 0
    halves = sum_rows(table.joint, 2 * labels + side, 2 * len(sums))
    for _ in range(2):
        centres = safe_log(normalize(halves))
        cuts = centres[1::2] - centres[::2]
        side = np.einsum("ik,ik->i", table.conditional, cuts[labels]) > 0
        halves = sum_rows(table.joint, 2 * labels + side, 2 * len(sums))
    values = group_values(halves)
    lighter = halves.sum(axis=1).reshape(-1, 2).min(axis=1)
    gains = values[::2] + values[1::2] - group_values(sums)
    return side, np.where(lighter > 0, gains, -np.inf), lighter


def divide(
    table: Table,
    most: int,
    rng: Generator,
    *,
    enough: float = np.inf,
    labels: Indices | None = None,
) -> Indices:
    """Split until there are `most` groups, or they keep `enough` relevance."""
    if most >= len(table) and enough >= table.information:
        return np.arange(len(table))
    if labels is None:
        labels = np.zeros(len(table), dtype=np.intp)
    while (n_groups := int(labels.max()) + 1) < most:
        wanted = enough - relevance_of(table, labels) if enough < np.inf else np.inf
        if wanted <= 0:
            break
        # Splitting only some groups per round lets the gains decide where to cut.
        count = min(most - n_groups, max(1, 2 * n_groups // 3))
        labels = split_groups(table, labels, count, wanted, rng)
        if labels.max() < n_groups:
            break
    return labels


def reassign(table: Table, labels: Indices, rounds: int) -> Indices:
    """Run rounds of KL k-means: every row moves to its nearest group."""
    for _ in range(rounds):
        centres = safe_log(normalize(group_sums(table, labels))).T
        size = max(16, 2 * tuning.BLOCK_CELLS // centres.shape[1])
        blocks = np.split(table.conditional, range(size, len(table), size))
        nearest = np.concatenate([(rows @ centres).argmax(axis=1) for rows in blocks])
        if np.array_equal(nearest, labels):
            break
        labels = renumber(nearest)
    return labels
