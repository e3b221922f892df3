"""Grow trees from histograms of gradients, one depth at a time.

With G and H the sums of the gradients and Hessians of a node's rows, its strength is
|G|^2 / (H + ridge). A split gains the strength of both children less that of the node.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from skib._blend import tuning
from skib._blend.arrays import Bytes, Mask
from skib._blend.trees.members import TreeNodes
from skib._utils.information import Floats, Indices


@dataclass(frozen=True)
class ColumnBlock:
    """Columns of a table of bytes that are searched together.

    Attributes
    ----------
    bins : ndarray of shape (n_columns, 256)
        The bin of the histogram that each byte falls in.
    is_ordered : bool
        Whether the bins have an order, or are levels of a category.
    """

    places: Indices
    bins: Indices
    is_ordered: bool


@dataclass(frozen=True)
class Gradients:
    """The rows that a round chooses its splits on.

    Attributes
    ----------
    values : float32 ndarray of shape (n_drawn_rows, 1 + n_gradients)
        Each row's weighted Hessian, then its weighted gradients.
    noise : float
        What a split at random gains on average.
    """

    rows: Indices | slice
    values: Floats
    noise: float


def grow(
    table: Bytes,
    roots: Indices,
    gradients: Gradients,
    blocks: list[ColumnBlock],
    plan: tuning.BoostingPlan,
) -> tuple[TreeNodes, Indices, Floats]:
    """Grow a tree from each root, given the root of each row of the table.

    Return the nodes, the leaf that each row ends at, and what each column gained. Nodes
    are numbered depth by depth, and a leaf's value is the row of its own number.
    """
    # The nodes of the current depth are `count` numbers from `first` on.
    first, count = 0, int(roots.max()) + 1
    # The node that each row has reached.
    nodes = roots
    histograms = _Histograms(table, gradients, blocks, roots[gradients.rows], count)
    starts = np.arange(0, table.size, table.shape[1])
    # Each node's column, and its child for each byte.
    columns = np.zeros(count << (plan.depth + 1), dtype=np.intp)
    children = np.empty((len(columns), 256), dtype=np.int32)
    rights = []
    gained = np.zeros(table.shape[1])
    for depth in range(1, plan.depth + 1):
        # Find each node's best split in each block, then its best block.
        by_block = [
            _best_split(block, sums, plan.ridge, gradients.noise)
            for block, sums in histograms.by_block()
        ]
        # Shapes: (n_blocks, count), and for `right` one more axis, of 256 bytes.
        gains, places, right = map(np.array, zip(*by_block, strict=True))
        best = gains.argmax(axis=0), np.arange(count)
        splits = gains[best] > gradients.noise
        # A node that splits gets the next two numbers. Any other is its own child.
        end = first + count
        new_left = end + 2 * (np.cumsum(splits) - 1)
        left = np.where(splits, new_left, np.arange(first, end))
        rights.append(right[best] & splits[:, None])
        columns[first:end] = places[best]
        children[first:end] = left[:, None] + rights[-1]
        gained += np.bincount(places[best], gains[best] * splits, len(gained))
        # The new nodes are leaves until they split.
        first = end
        count = 2 * int(splits.sum())
        children[first : first + count] = np.arange(first, first + count)[:, None]
        if not count:
            break
        # Move every row down. Nothing is clipped, but `take` is fastest in that mode.
        values = table.take(starts + columns.take(nodes, mode="clip"), mode="clip")
        nodes = children.take((nodes << 8) + values, mode="clip").astype(np.intp)
        if depth < plan.depth:
            histograms.divide(splits, nodes[gradients.rows], first)
    numbers = np.arange(first + count)
    right = np.vstack([*rights, np.zeros((count, 256), dtype=bool)])
    left = children[: len(numbers), 0] - right[:, 0].astype(np.intp)
    column = np.where(left == numbers, numbers, columns[: len(numbers)])
    subsets = np.packbits(right, axis=1, bitorder="little")
    return TreeNodes(column, numbers, left, subsets, stride=depth), nodes, gained


def sum_by_slot(slots: Indices, count: int, values: Floats, weights: Floats) -> Floats:
    """Return `count` sums, adding each weighted row of `values` to each of its slots.

    `slots` has the shape (n_rows,) or (n_rows, n_slots), and `weights` at least as many
    entries. A sparse product does this much faster than `np.add.at`.
    """
    bounds = np.arange(0, slots.size + 1, math.prod(slots.shape[1:]), dtype=np.int32)
    parts = weights[: slots.size], slots.ravel().astype(np.int32, copy=False), bounds
    return np.asarray(sparse.csc_array(parts, shape=(count, len(slots))) @ values)


class _Histograms:
    """The sums of the gradients' values in every bin of every node of one depth.

    Attributes
    ----------
    slots : ndarray of shape (n_drawn_rows, n_drawn_columns)
        The bins that each row falls in, numbered through all the columns.
    ends : list of int
        Where each block's slots start, then where the last one's end.
    sums : ndarray of shape (n_values, n_slots, n_nodes)
    """

    def __init__(
        self,
        table: Bytes,
        drawn: Gradients,
        blocks: list[ColumnBlock],
        roots: Indices,
        count: int,
    ) -> None:
        self.blocks, self.values, self.ends = blocks, drawn.values, [0]
        lookup = []
        for block in blocks:
            size = len(block.places)
            slots = self.ends[-1] + block.bins * size + np.arange(size)[:, None]
            lookup.append(slots.astype(np.int32))
            self.ends.append(self.ends[-1] + (int(block.bins.max()) + 1) * size)
        places = np.concatenate([block.places for block in blocks])
        values = table[drawn.rows].take(places, axis=1)
        offsets = 256 * np.arange(len(places), dtype=np.uint16)
        self.slots = np.vstack(lookup).take(values + offsets, mode="clip")
        self.ones = np.ones(self.slots.size, dtype=np.float32)
        self.sums = self._sum(self.slots, self.values, roots, count)

    def by_block(self) -> Iterator[tuple[ColumnBlock, Floats]]:
        """Yield each block's sums, of shape (n_values, n_bins, n_columns, n_nodes)."""
        for block, (start, stop) in zip(self.blocks, pairwise(self.ends), strict=True):
            shape = len(self.sums), -1, len(block.places), self.sums.shape[2]
            yield block, self.sums[:, start:stop].reshape(shape)

    def divide(self, splits: Mask, nodes: Indices, first: int) -> None:
        """Go one depth down. Sum each smaller child, and subtract it for the other."""
        pairs = np.arange(splits.sum())
        # A sample of the rows is enough to tell which child is smaller.
        seen = nodes[:: 1 + len(nodes) // 4000]
        sizes = np.bincount(seen, minlength=first + 2 * len(pairs))
        smaller = 2 * pairs + sizes[first:].reshape(-1, 2).argmin(axis=1)
        is_counted = np.zeros(len(sizes), dtype=bool)
        is_counted[first + smaller] = True
        rows = np.flatnonzero(is_counted.take(nodes, mode="clip"))
        slots, values = self.slots.take(rows, axis=0), self.values.take(rows, axis=0)
        small = self._sum(slots, values, (nodes.take(rows) - first) >> 1, len(pairs))
        large = self.sums.compress(splits, axis=2) - small
        order = np.argsort(np.append(smaller, smaller ^ 1))
        self.sums = np.concatenate([small, large], axis=2).take(order, axis=2)

    def _sum(
        self, slots: Indices, values: Floats, nodes: Indices, count: int
    ) -> Floats:
        size = self.ends[-1]
        if count > 1:
            slots = slots + (nodes * size).astype(np.int32)[:, None]
        sums = sum_by_slot(slots, count * size, values, self.ones)
        return np.ascontiguousarray(sums.reshape(count, size, -1).T)


def _best_split(
    block: ColumnBlock, sums: Floats, ridge: float, noise: float
) -> tuple[Floats, Indices, Mask]:
    """Return each node's best gain, its column, and the bytes that go right."""
    nodes = np.arange(sums.shape[3])
    if not block.is_ordered:
        # Once levels are sorted by their means, they are cut like numbers.
        order = _order(sums, ridge)
        slab = np.arange(sums[0, 0].size).reshape(sums.shape[2:])
        sums = sums.reshape(len(sums), -1).take(order * slab.size + slab, axis=1)
    left = _running_sums(sums)
    right = left[:, -1:] - left
    gains = _strength(left, ridge) + _strength(right, ridge)
    # The last cut sends every row left, so its strength is the node's own.
    gains -= gains[-1].copy()
    gains *= np.minimum(left[0], right[0]) >= tuning.LEAST_LEAF_SHARE * ridge
    by_column = gains.max(axis=0)
    if not block.is_ordered:
        # Count the levels in each node, a light one as a fraction.
        present = (sums[0] / (np.abs(sums[0]) + ridge)).sum(axis=0)
        by_column -= tuning.CHANCE_GAIN * noise * np.maximum(present - 2, 0)
    column = by_column.argmax(axis=0)
    bins = block.bins[column]
    if not block.is_ordered:
        bins = order[:, column, nodes].argsort(axis=0)[bins, nodes[:, None]]
    goes_right = bins > gains[:, column, nodes].argmax(axis=0)[:, None]
    return by_column[column, nodes], block.places[column], goes_right


def _strength(sums: Floats, ridge: float) -> Floats:
    squares = np.einsum("i...,i...->...", sums[1:], sums[1:])
    return np.asarray(squares / (np.abs(sums[0]) + ridge))


def _running_sums(sums: Floats) -> Floats:
    """Return `sums.cumsum(axis=1)`, which NumPy is slow at on all but tiny slabs."""
    if sums[:, 0].size < 400:
        return sums.cumsum(axis=1)
    running = sums.copy()
    for before, slab in pairwise(running.swapaxes(0, 1)):
        slab += before
    return running


def _order(sums: Floats, ridge: float) -> Indices:
    """Sort levels by their shrunken means, along the direction they differ in."""
    hessians, gradients = np.abs(sums[0]), sums[1:]
    mean = gradients.sum(axis=1, keepdims=True) / (hessians.sum(axis=0) + ridge)
    centred = gradients - mean * hessians
    keys = centred[0] / (hessians + 2 * ridge)
    if len(gradients) > 1:
        # One step of the power method finds that direction well enough.
        direction = (centred * keys).sum(axis=1, keepdims=True)
        keys = (centred * direction).sum(axis=0) / (hessians + 2 * ridge)
    return np.asarray(keys.argsort(axis=0))
