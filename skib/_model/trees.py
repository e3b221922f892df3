"""Decision trees as a few flat arrays, which are small and quick for one row."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils import gen_batches

from skib._information import Indices


@dataclass(frozen=True)
class TreeNodes:
    """The nodes of many trees over a table of bytes.

    Attributes
    ----------
    column : ndarray
        The column that a node tests. At a leaf, the row of its value.
    threshold : ndarray
        Greater bytes go right. It is 255 at a leaf.
    left : ndarray
        The left child, which the right one follows. A leaf is its own child.
    """

    column: Any
    threshold: Any
    left: Any

    def leaves(self, table: Any, roots: Indices) -> Indices:
        """Return the row of the value that each row of a table gets from each tree."""
        result = np.empty((len(table), len(roots)), dtype=np.int32)
        for rows in gen_batches(len(table), 2**15 // len(roots) + 1):
            result[rows] = self._descend(table[rows], roots)
        return result

    def _descend(self, table: Any, roots: Indices) -> Indices:
        cells = table.ravel()
        starts = np.tile(np.arange(len(table)) * table.shape[1], len(roots))
        reached = nodes = np.repeat(roots, len(table)).astype(np.intp)
        moving = np.arange(len(nodes))
        while len(moving):
            for _ in range(4):
                values = cells.take(starts + self.column.take(nodes), mode="clip")
                right = values > self.threshold.take(nodes)
                nodes = np.add(self.left.take(nodes), right, dtype=np.intp)
            reached[moving] = nodes
            inner = np.flatnonzero(self.left.take(nodes) != nodes)
            moving, nodes, starts = moving[inner], nodes[inner], starts[inner]
        return np.asarray(self.column.take(reached).reshape(len(roots), -1).T)
