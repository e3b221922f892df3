"""The fitted members that read bins. Their trees are a few flat arrays.

That makes them small to store and quick for a single row.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.utils import gen_batches

from skib._blend.arrays import Bytes, Mask, Numbers
from skib._blend.training import to_dense
from skib._blend.trees.binning import LAST_BIN, BinnedRows
from skib._utils.information import Floats, Indices
from skib._utils.records import stored_as

# The most levels of a category that get a column each. Stored forests rely on it.
ONE_HOT_LEVELS = 32


@stored_as("TreeNodes")
@dataclass(frozen=True)
class TreeNodes:
    """The nodes of many trees over a table of bytes.

    Attributes
    ----------
    column : ndarray of shape (n_nodes,)
        The column that a node tests. At a leaf, the row of its value.
    test : ndarray of shape (n_nodes,)
        The row of `subsets` that a node sends right. If that is None, the threshold
        above which bytes go right. A leaf sends none right.
    left : ndarray of shape (n_nodes,)
        The left child, which the right one follows. A leaf is its own child.
    subsets : uint8 ndarray of shape (n_subsets, 32), or None
        Sets of bytes, as bits in little-endian order.
    stride : int
        The steps to descend before looking for rows that have reached a leaf.
    """

    column: Indices
    test: Indices
    left: NDArray[Any]
    subsets: Bytes | None
    stride: int

    def total(self, table: Bytes, roots: Indices, values: Numbers) -> Floats:
        """Return the sum over trees of the `values` that each row of a table gets."""
        leaves = np.empty((len(table), len(roots)), dtype=np.int32)
        # About 16,000 pairs of a row and a tree at a time stay in the cache.
        for trees in gen_batches(len(roots), 2**14 // len(table) + 1):
            rows = np.tile(np.arange(len(table)), len(roots[trees]))
            ends = self.leaves(table, rows, np.repeat(roots[trees], len(table)))
            leaves[:, trees] = ends.reshape(-1, len(table)).T
        # A sparse product sums the values, whether they are dense or sparse.
        bounds = np.arange(0, leaves.size + 1, len(roots), dtype=np.int32)
        parts = np.ones(leaves.size, np.float32), leaves.ravel(), bounds
        reached = sparse.csr_array(parts, shape=(len(leaves), values.shape[0]))
        return to_dense(reached @ values).astype(np.float64)

    def leaves(self, table: Bytes, rows: Indices, nodes: Indices) -> Indices:
        """Return the row of the value that each row reaches from its own node."""
        flat, starts = table.ravel(), rows * table.shape[1]
        reached, moving = np.empty(len(rows), dtype=np.intp), np.arange(len(rows))
        while len(nodes):
            for _ in range(self.stride):
                # A leaf's column may lie outside the table, but its byte is not used.
                values = flat.take(starts + self.column.take(nodes), mode="clip")
                right = self._goes_right(self.test.take(nodes), values)
                nodes = np.add(self.left.take(nodes), right, dtype=np.intp)
            reached[moving] = nodes
            inner = np.flatnonzero(self.left.take(nodes) != nodes)
            moving, nodes, starts = moving[inner], nodes[inner], starts[inner]
        return np.asarray(self.column.take(reached))

    def _goes_right(self, tests: Indices, values: Bytes) -> Mask | Indices:
        if self.subsets is None:
            return values > tests
        return (self.subsets.take(tests * 32 + (values >> 3)) >> (values & 7)) & 1


@stored_as("ForestMember")
@dataclass(frozen=True)
class ForestMember:
    """The mean of the `values` at the leaves that a row reaches from `roots`.

    Attributes
    ----------
    n_one_hot : int
        How many levels of each category have a column in its `forest_table`.
    """

    reads_bins: ClassVar[bool] = True

    nodes: TreeNodes
    roots: Indices
    values: Numbers
    gives_probabilities: bool
    n_one_hot: int = ONE_HOT_LEVELS

    def scores(self, features: BinnedRows) -> Floats:
        """Return the scores of rows."""
        table = forest_table(features, self.n_one_hot)
        return self.nodes.total(table, self.roots, self.values) / len(self.roots)


def forest_table(bins: BinnedRows, n_one_hot: int) -> Bytes:
    """Return the bins of the numbers, then each category's common levels one-hot.

    A category with further levels also gets two bytes that tell them apart: the rank
    modulo 256, and the rank scaled to a byte.
    """
    parts = [bins.numbers]
    for ranks, count in zip(bins.levels.T, bins.n_levels, strict=True):
        parts.append(ranks[:, None] == np.arange(min(count - 1, n_one_hot)))
        if count > n_one_hot:
            parts += [byte.astype(np.uint8) for byte in (ranks, ranks * 255 // count)]
    return np.column_stack([part.astype(np.uint8, copy=False) for part in parts])


@stored_as("BoostingMember")
@dataclass(frozen=True)
class BoostingMember:
    """Logits or means: offsets, effects of levels, and the sum of the trees' values.

    Attributes
    ----------
    share : float
        What the trees' sum counts for: 1 over the number of folds that they are from.
    effects : dict
        For a column of levels or IDs, a row for each code. Later ones share the last.
    is_binary : bool
        Whether there is one score, the log odds, which the two classes share.
    """

    reads_bins: ClassVar[bool] = True
    gives_probabilities: ClassVar[bool] = False

    nodes: TreeNodes
    roots: Indices
    values: Floats
    share: float
    offsets: Floats
    effects: dict[int, Floats]
    is_binary: bool

    def scores(self, features: BinnedRows) -> Floats:
        """Return the scores of rows."""
        total = self.nodes.total(boosting_table(features), self.roots, self.values)
        scores = self.share * total + self.offsets
        for column, effects in self.effects.items():
            scores += effects.take(features.codes(column), axis=0, mode="clip")
        return scores * [-0.5, 0.5] if self.is_binary else scores


def boosting_table(bins: BinnedRows) -> Bytes:
    """Return the bins of the numbers, then the ranks of the levels, as bytes."""
    return np.hstack([bins.numbers, np.minimum(bins.levels, LAST_BIN).astype(np.uint8)])
