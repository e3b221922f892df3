"""Improve a hard grouping by exact moves of single rows and merges of groups."""

import numpy as np
from scipy import sparse

from skib._information import Floats, Indices, xlogx
from skib._joint import Table, sum_rows
from skib._solver.split import group_sums, group_values, renumber

_BLOCK_CELLS = 40_000


class Mover:
    """Scores each row against each group by the exact change in relevance.

    KL k-means ignores how a row changes the group it joins or leaves. That matters
    for sparse rows: a group that lacks one of the row's labels looks infinitely far.
    """

    def __init__(self, table: Table) -> None:
        self.table = table
        self.cells = sparse.csr_array(table.joint)

    def refine(self, labels: Indices, sweeps: int, tol: float = 0.0) -> Indices:
        """Sweep over the rows until a sweep gains no more than `tol`."""
        labels = labels.copy()
        sums = group_sums(self.table, labels)
        size = max(8, _BLOCK_CELLS * len(labels) // (self.cells.nnz * len(sums)))
        # Neighbouring rows are alike and would move in herds, so blocks interleave.
        n_blocks = -(-len(labels) // size)
        blocks = [np.arange(first, len(labels), n_blocks) for first in range(n_blocks)]
        parts = [self._part(rows) for rows in blocks]
        for _ in range(sweeps):
            gain = 0.0
            for rows, part in zip(blocks, parts, strict=True):
                gain += self._move(rows, self._scores(part, labels[rows], sums), labels, sums)
            if gain <= tol:
                break
        return renumber(labels)

    def _part(self, rows: Indices) -> tuple[Floats, Indices, Indices, Floats]:
        starts, counts = self.cells.indptr[rows], np.diff(self.cells.indptr[rows[:, None] + [0, 1]])[:, 0]
        offsets = np.concatenate([[0], np.cumsum(counts)])
        cells = np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], counts)
        return self.cells.data[cells], self.cells.indices[cells], offsets, self.table.mass[rows]

    @staticmethod
    def _scores(
        part: tuple[Floats, Indices, Indices, Floats], own: Indices, sums: Floats
    ) -> Floats:
        """Return what each row adds to the value of each group, once out of its own."""
        values, columns, offsets, mass = part
        cell_groups = np.repeat(own, np.diff(offsets))
        scores = np.add.reduceat(
            _added(np.ascontiguousarray(sums.T), columns, values, cell_groups),
            offsets[:-1],
        )
        scores -= _added(sums.sum(axis=1)[None], np.zeros_like(own), mass, own)
        return scores

    def _move(self, rows: Indices, scores: Floats, labels: Indices, sums: Floats) -> float:
        """Apply a block's moves in place: all, or as many of the best as gain together."""
        own, target = labels[rows], scores.argmax(axis=1)
        gains = scores.max(axis=1) - scores[np.arange(len(rows)), own]
        moving = np.argsort(-gains)[: np.count_nonzero(gains > 1e-15)]
        while len(moving):
            moved = self.table.joint[rows[moving]]
            change = sum_rows(
                np.vstack([moved, -moved]),
                np.concatenate([target[moving], own[moving]]),
                len(sums),
            )
            after = np.maximum(sums + change, 0)
            gain = float((group_values(after) - group_values(sums)).sum())
            if gain > gains[moving[0]] / 2:
                labels[rows[moving]], sums[:] = target[moving], after
                return gain
            moving = moving[: len(moving) // 2]
        return 0.0


def _added(held: Floats, which: Indices, values: Floats, own: Indices) -> Floats:
    """Return the change in x log x when each value joins each entry of its row."""
    before = xlogx(held)
    total = held[which]
    total += values[:, None]
    change = np.log(total)
    change *= total
    change -= before[which]
    change[np.arange(len(own)), own] = before[which, own] - xlogx(held[which, own] - values)
    return change


def merge_groups(
    table: Table, labels: Indices, fewest: int, spare: float = np.inf
) -> Indices:
    """Merge the cheapest pair until `fewest` are left or `spare` relevance is spent."""
    sums = group_sums(table, labels)
    values = group_values(sums)
    alive = np.ones(len(sums), dtype=bool)
    target = np.arange(len(sums))

    def costs_of(group: int) -> Floats:
        costs = values + values[group] - group_values(sums + sums[group])
        costs[~alive] = costs[group] = np.inf
        return costs

    # Each group's cheapest partner. An entry is checked again when it comes up.
    cheapest = np.full(len(sums), -np.inf)
    for _ in range(len(sums) - fewest):
        while True:
            group = int(cheapest.argmin())
            costs = costs_of(group)
            partner = int(costs.argmin())
            current, cheapest[group] = costs[partner] <= cheapest[group], costs[partner]
            if current:
                break
        spare -= costs[partner]
        if spare < 0:
            break
        sums[group] += sums[partner]
        values[group] = group_values(sums[group])
        alive[partner], cheapest[partner] = False, np.inf
        target[target == partner] = group
    return renumber(target[labels])
