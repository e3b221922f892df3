"""Group rows from the top down, by splitting groups in two under KL divergence."""

import numpy as np

from skib._information import Floats, Indices, normalize, safe_log, xlogx
from skib._joint import Table, sum_rows


def group_sums(table: Table, labels: Indices) -> Floats:
    """Return P(T,Y) of a hard grouping."""
    return sum_rows(table.joint, labels, int(labels.max()) + 1)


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
    table: Table, labels: Indices, most: int, wanted: float, rng: np.random.Generator
) -> Indices:
    """Split the groups that gain the most: up to `most`, until they gain `wanted`."""
    n_groups = int(labels.max()) + 1
    rows = table.conditional
    sums = group_sums(table, labels)
    # Each group is first cut across the line from its centre to one of its rows,
    # drawn in proportion to mass times squared distance.
    offsets = rows - normalize(sums)[labels]
    pull = table.mass * np.einsum("ik,ik->i", offsets, offsets)
    pull /= rng.exponential(size=len(labels))
    strongest = np.zeros(n_groups)
    np.maximum.at(strongest, labels, pull)
    drawn = np.flatnonzero(pull == strongest[labels])
    cuts = np.zeros_like(sums)
    cuts[labels[drawn]] = offsets[drawn]
    side = np.einsum("ik,ik->i", offsets, cuts[labels]) > 0
    halves = sum_rows(table.joint, 2 * labels + side, 2 * n_groups)
    for _ in range(2):
        centres = safe_log(normalize(halves))
        cuts = centres[1::2] - centres[::2]
        side = np.einsum("ik,ik->i", rows, cuts[labels]) > 0
        halves = sum_rows(table.joint, 2 * labels + side, 2 * n_groups)
    values = group_values(halves)
    gains = values[::2] + values[1::2] - group_values(sums)
    filled = halves.sum(axis=1) > 0
    possible = np.flatnonzero(filled[::2] & filled[1::2])
    chosen = np.zeros(n_groups, dtype=bool)
    ranked = possible[np.argsort(-gains[possible])[:most]]
    chosen[ranked[: np.searchsorted(np.cumsum(gains[ranked]), wanted) + 1]] = True
    return renumber(2 * labels + (side & chosen[labels]))


def divide(
    table: Table,
    most: int,
    rng: np.random.Generator,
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
        size = max(16, 2**17 // centres.shape[1])
        nearest = np.concatenate(
            [
                (table.conditional[start : start + size] @ centres).argmax(axis=1)
                for start in range(0, len(table), size)
            ]
        )
        if np.array_equal(nearest, labels):
            break
        labels = renumber(nearest)
    return labels
