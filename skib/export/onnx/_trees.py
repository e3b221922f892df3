"""The blend's members that read bins: the forest and boosting.

The runtime's trees compare in float32. So values are binned first, in doubles, and the
trees see only small whole numbers, as they do in Python.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from skib._blend.trees.binning import LAST_BIN, BinnedRows, Binner
from skib._blend.trees.members import (
    BoostingMember,
    ForestMember,
    TreeNodes,
    boosting_table,
    forest_table,
)
from skib._utils.information import Indices
from skib.export.onnx._graph import (
    ML,
    Tensor,
    count_below,
    hstack,
    look_up,
    look_up_rows,
    where,
)


@dataclass(frozen=True)
class BinTensors:
    """`BinnedRows` in the graph. `levels` and `ids` are lists of columns."""

    numbers: Tensor | None
    n_numbers: int
    levels: list[Tensor]
    n_levels: list[int]
    ids: list[Tensor]


def bin_rows(binner: Binner, numbers: Any, codes: list[Tensor]) -> BinTensors:
    """Translate `Binner.__call__`."""
    binned = None
    if len(binner.columns):
        values = numbers.columns(binner.columns)
        # The last edge is always padding.
        bins = count_below(binner.edges[:, :-1], values) + 1
        binned = where(np.isnan(values), binner.missing, bins)
    pairs = zip(binner.ranks, codes, strict=True)
    levels = [look_up(ranks, column, np.int64) for ranks, column in pairs]
    n_levels = [int(ranks[-1]) + 1 for ranks in binner.ranks]
    ids = []
    for column, known in binner.ids.items():
        values = numbers.columns([column])
        places = count_below(known[None, :-1], values)
        ids.append((places + 1) * (values == look_up(known, places)).astype(np.int64))
    return BinTensors(binned, len(binner.columns), levels, n_levels, ids)


def forest_scores(member: ForestMember, bins: BinTensors) -> Tensor:
    """Translate `ForestMember.scores`."""
    table = _table(bins, lambda rows: forest_table(rows, member.n_one_hot))
    return _total(member, *table) / len(member.roots)


def boosting_scores(member: BoostingMember, bins: BinTensors) -> Tensor:
    """Translate `BoostingMember.scores`."""
    total = _total(member, *_table(bins, boosting_table))
    scores = member.share * total + member.offsets
    for column, effects in member.effects.items():
        codes = [*bins.levels, *bins.ids][column]
        scores = scores + look_up_rows(effects, codes.clip(0, len(effects) - 1))
    return scores * [-0.5, 0.5] if member.is_binary else scores


def _table(
    bins: BinTensors, make_table: Callable[[BinnedRows], np.ndarray]
) -> tuple[Tensor, int]:
    """Return a member's table of bytes, and its width.

    A categorical column's bytes are looked up in the member's own table of its ranks.
    """
    parts = [] if bins.numbers is None else [bins.numbers.astype(np.uint8)]
    width = bins.n_numbers
    for ranks, count in zip(bins.levels, bins.n_levels, strict=True):
        none = np.zeros((count, 0), dtype=np.uint8)
        by_rank = make_table(
            BinnedRows(none, np.arange(count)[:, None], (count,), none)
        )
        if by_rank.size:
            parts.append(look_up_rows(by_rank, ranks, np.uint8))
            width += by_rank.shape[1]
    return hstack(parts), width


def _total(member: ForestMember | BoostingMember, table: Tensor, width: int) -> Tensor:
    """Translate `TreeNodes.total`."""
    nodes = member.nodes
    used, trees = _nodes_by_tree(nodes, member.roots)
    is_leaf = nodes.left[used] == used
    # ONNX numbers the nodes of each tree from 0.
    numbers = np.zeros(len(nodes.left), dtype=np.int64)
    numbers[used] = np.arange(len(used)) - np.searchsorted(trees, trees)
    lefts = np.where(is_leaf, 0, numbers[nodes.left[used]])
    columns = np.zeros(len(used), dtype=np.int64)
    thresholds = np.zeros(len(used))
    inner = used[~is_leaf]
    table, columns[~is_leaf], thresholds[~is_leaf] = _tests(nodes, inner, table, width)
    places = nodes.column[used[is_leaf]]
    if table.graph.is_steep:
        # Each tree gives the row of its value, as an output of its own.
        where_to = np.arange(len(places)), trees[is_leaf]
        values = sparse.coo_array((places.astype(np.float64), where_to))
    else:
        values = sparse.coo_array(member.values[places])
    if not values.nnz:
        values = sparse.coo_array(([0.0], ([0], [0])), shape=values.shape)
    total = table.graph.node(
        "TreeEnsembleRegressor",
        [table.astype(np.float32)],
        np.float32,
        op_domain=ML,
        op_version=1,
        n_targets=values.shape[1],
        nodes_treeids=trees.tolist(),
        nodes_nodeids=numbers[used].tolist(),
        nodes_modes=np.where(is_leaf, b"LEAF", b"BRANCH_LEQ").tolist(),
        nodes_featureids=columns.tolist(),
        nodes_values=thresholds.tolist(),
        nodes_truenodeids=lefts.tolist(),
        nodes_falsenodeids=(lefts + ~is_leaf).tolist(),
        target_treeids=trees[is_leaf][values.row].tolist(),
        target_nodeids=numbers[used[is_leaf]][values.row].tolist(),
        target_ids=values.col.tolist(),
        target_weights=values.data.tolist(),
    )
    if table.graph.is_steep:
        # The operator's threads would add in another order than Python. CumSum cannot.
        by_tree = look_up(member.values, total.astype(np.int64))
        total = by_tree.apply("CumSum", np.int64(1)).columns(-1)
    return total.astype(np.float64)


def _nodes_by_tree(nodes: TreeNodes, roots: Indices) -> tuple[Indices, Indices]:
    """Return the nodes under the roots, tree by tree, and the tree of each."""
    level = np.asarray(roots)
    trees = np.arange(len(roots))
    depths = []
    while len(level):
        depths.append([level, trees])
        is_inner = nodes.left[level] != level
        level = (nodes.left[level[is_inner], None] + [0, 1]).ravel()
        trees = np.repeat(trees[is_inner], 2)
    used, trees = np.hstack(depths)
    order = np.argsort(trees, kind="stable")
    return used[order], trees[order]


def _tests(
    nodes: TreeNodes, inner: Indices, table: Tensor, width: int
) -> tuple[Tensor, Indices, Indices]:
    """Return a table, and each node's column and threshold. Larger bytes go right.

    The operator has no test for a set. So each set of bytes that no threshold gives
    gets a further column, which is 1 for the bytes in the set.
    """
    columns = nodes.column[inner].astype(np.int64)
    tests = nodes.test[inner]
    if nodes.subsets is None:
        return table, columns, tests
    goes_right = np.unpackbits(nodes.subsets, axis=1, bitorder="little")
    thresholds = LAST_BIN - goes_right.sum(axis=1, dtype=np.int64)
    is_range = (goes_right == (np.arange(LAST_BIN + 1) > thresholds[:, None])).all(1)
    thresholds = thresholds[tests]
    is_set = ~is_range[tests]
    parts = [table]
    for column in np.unique(columns[is_set]):
        is_here = is_set & (nodes.column[inner] == column)
        sets, places = np.unique(tests[is_here], return_inverse=True)
        values = table.columns([column]).astype(np.int64)
        parts.append(look_up_rows(goes_right[sets].T, values, np.uint8))
        columns[is_here] = width + places
        thresholds[is_here] = 0
        width += len(sets)
    return hstack(parts), columns, thresholds
