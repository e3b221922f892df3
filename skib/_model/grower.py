"""Grow a tree for each fold from histograms of gradients, a level at a time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from skib._information import Floats, Indices
from skib._model.trees import TreeNodes

# Sorting levels by noise alone gains about this much for each level.
_CHANCE_GAIN = 0.6


@dataclass(frozen=True)
class Columns:
    """Columns of a table of bytes that are searched together.

    Attributes
    ----------
    bins : ndarray of shape (n_columns, 256)
        The bin of the histogram that each byte falls in.
    ordered : bool
        Whether the bins have an order, or are levels of a category.
    """

    places: Indices
    bins: Indices
    ordered: bool


@dataclass(frozen=True)
class Limits:
    """How deep a tree grows, the ridge on its leaves, and the least Hessian of one."""

    depth: int
    ridge: float
    least: float


def grow(
    table: Any,
    roots: Indices,
    n_roots: int,
    moments: Floats,
    blocks: list[Columns],
    limits: Limits,
) -> TreeNodes:
    """Return trees whose leaves' values are in the rows of their own node numbers.

    Each row of `table` has a root, and a row of `moments`: a Hessian, then gradients.
    """
    noise = float((moments[:, 1] ** 2).sum() / (moments[:, 0].sum() + limits.ridge))
    searches = [_Search(block, table, moments, limits, noise) for block in blocks]
    rows, nodes, count = np.arange(len(table)), roots, n_roots
    for search in searches:
        search.histograms = search.count(rows, nodes, count)
    columns, subsets, lefts, first = [], [], [], 0
    for depth in range(1, limits.depth + 1):
        gains, places, rights = map(
            np.array, zip(*(s.best() for s in searches), strict=True)
        )
        best = gains.argmax(axis=0), np.arange(count)
        splits = gains[best] > noise
        place, right = places[best], rights[best] & splits[:, None]
        own, pair = first + best[1], np.cumsum(splits) - 1
        columns.append(np.where(splits, place, own))
        subsets.append(np.packbits(right, axis=1, bitorder="little"))
        lefts.append(np.where(splits, first + count + 2 * pair, own))
        first, count = first + count, 2 * int(splits.sum())
        if depth == limits.depth or not count:
            break
        if not splits.all():
            going = np.flatnonzero(splits.take(nodes))
            rows, nodes = rows.take(going), nodes.take(going)
        values = table.take(rows * table.shape[1] + place.take(nodes))
        nodes = 2 * pair.take(nodes) + right.take(nodes * 256 + values)
        # Only the smaller child is counted: the other is its parent less that.
        smaller = np.bincount(nodes, minlength=count).reshape(-1, 2).argmin(axis=1)
        counted = np.flatnonzero((smaller[:, None] == [0, 1]).take(nodes))
        for search in searches:
            search.divide(splits, smaller, rows[counted], nodes[counted] >> 1)
    last = first + np.arange(count)
    return TreeNodes(
        np.concatenate([*columns, last]),
        np.arange(first + count),
        np.concatenate([*lefts, last]),
        np.vstack([*subsets, np.zeros((count, 32), dtype=np.uint8)]),
        depth,
    )


class _Search:
    """Histograms of a level's nodes, of shape (moments, bins, nodes, columns)."""

    histograms: Floats

    def __init__(
        self, block: Columns, table: Any, moments: Floats, limits: Limits, noise: float
    ) -> None:
        self.block, self.moments, self.limits = block, moments, limits
        self.noise, self.n_bins = noise, int(block.bins.max()) + 1
        steps = np.arange(len(block.places))
        cells = (block.bins + self.n_bins * steps[:, None]).astype(np.int32)
        self.cells = cells.take(table.take(block.places, axis=1) + 256 * steps)
        self.ones = np.ones(self.cells.size, dtype=np.float32)

    def count(self, rows: Indices, nodes: Indices, n_nodes: int) -> Floats:
        width = self.cells.shape[1]
        cells = self.cells.take(rows, axis=0)
        cells += (nodes * (width * self.n_bins)).astype(np.int32)[:, None]
        bounds = np.arange(0, cells.size + 1, width, dtype=np.int32)
        one_hot = sparse.csc_array(
            (self.ones[: cells.size], cells.ravel(), bounds),
            shape=(n_nodes * width * self.n_bins, len(rows)),
        )
        sums = one_hot @ self.moments.take(rows, axis=0)
        sums = sums.reshape(n_nodes, width, self.n_bins, -1)
        return np.ascontiguousarray(sums.transpose(3, 2, 0, 1))

    def divide(self, splits: Any, smaller: Indices, rows: Indices, of: Indices) -> None:
        small = self.count(rows, of, len(smaller))
        both = np.concatenate([small, self.histograms[:, :, splits] - small], axis=2)
        pairs = np.arange(len(smaller))[:, None]
        order = pairs + len(smaller) * (smaller[:, None] != [0, 1])
        self.histograms = both.take(order.ravel(), axis=2)

    def best(self) -> tuple[Floats, Indices, Any]:
        """Return each node's best gain, its column, and the bytes that go right."""
        sums, ridge = self.histograms, np.float32(self.limits.ridge)
        nodes = np.arange(sums.shape[2])
        if not self.block.ordered:
            order = self._order()
            sums = np.take_along_axis(sums, order[None], axis=1)
        left = sums.cumsum(axis=1)
        right = left[:, -1:] - left
        gains = np.square(left[1:]).sum(axis=0) / (np.abs(left[0]) + ridge)
        gains += np.square(right[1:]).sum(axis=0) / (np.abs(right[0]) + ridge)
        gains -= gains[-1].copy()
        if not self.block.ordered:
            present = (sums[0] / (np.abs(sums[0]) + ridge)).sum(axis=0)
            gains -= _CHANCE_GAIN * self.noise * np.maximum(present - 2, 0)
        gains *= np.minimum(left[0], right[0]) >= self.limits.least
        column = gains.max(axis=0).argmax(axis=1)
        gains = gains[:, nodes, column]
        bins = self.block.bins[column]
        if not self.block.ordered:
            ranks = order[:, nodes, column].argsort(axis=0)
            bins = ranks[bins, nodes[:, None]]
        goes_right = bins > gains.argmax(axis=0)[:, None]
        return gains.max(axis=0), self.block.places[column], goes_right

    def _order(self) -> Indices:
        """Sort levels by their shrunken means, along the direction they differ in."""
        hessians, gradients = np.abs(self.histograms[0]), self.histograms[1:]
        ridge = np.float32(self.limits.ridge)
        mean = gradients.sum(axis=1, keepdims=True) / (hessians.sum(axis=0) + ridge)
        centred = gradients - mean * hessians
        keys = centred[0] / (hessians + 2 * ridge)
        if len(gradients) > 1:
            direction = (centred * keys).sum(axis=1, keepdims=True)
            keys = (centred * direction).sum(axis=0) / (hessians + 2 * ridge)
        return np.asarray(keys.argsort(axis=0))
