"""Improve a hard grouping by exact moves of single rows and merges of groups."""

import numpy as np
from scipy import sparse

from skib._solver import tuning
from skib._solver.hard.split import group_sums, group_values, renumber
from skib._utils.information import Floats, Indices, xlogx
from skib._utils.joint import Table, sum_rows


def move_rows(table: Table, labels: Indices, sweeps: int, tol: float) -> Indices:
    """Move rows to their best groups, until a sweep gains no more than `tol`.

    KL k-means ignores how a row changes the group it joins or leaves. That matters
    for sparse rows: a group that lacks one of the row's labels looks infinitely far.
    Here each move is scored by its exact change in relevance.
    """
    labels = labels.copy()
    sums = group_sums(table, labels)
    blocks = _deal_rows(table, np.arange(len(table)), len(sums))
    margins = np.empty(len(table))
    for _ in range(sweeps):
        if sum(block.move(labels, sums, margins) for block in blocks) <= tol:
            break
        if len(blocks) < 4:
            continue
        # Most later moves are by the few rows near a border, which get extra sweeps.
        border = np.sort(np.argsort(margins)[: len(table) // tuning.BORDER_PER + 1])
        border_blocks = _deal_rows(table, border, len(sums))
        for _ in range(tuning.BORDER_SWEEPS):
            if sum(block.move(labels, sums, margins) for block in border_blocks) <= tol:
                break
    return renumber(labels)


def _deal_rows(table: Table, rows: Indices, n_groups: int) -> list["_Movers"]:
    cells = len(rows) * table.n_cells // len(table)
    count = min(cells * n_groups // tuning.MOVE_BLOCK_CELLS, len(rows) // 8) + 1
    # Neighbouring rows are alike and would all move at once, so blocks interleave.
    return [_Movers(table, rows[first::count]) for first in range(count)]


class _Movers:
    """Rows that are scored at once, held as their non-zero cells."""

    def __init__(self, table: Table, rows: Indices) -> None:
        self.rows = rows
        self.joint = table.joint[rows]
        self.mass = table.mass[rows]
        self.owners, self.columns = np.nonzero(self.joint)
        self.values = self.joint[self.owners, self.columns]
        size = len(self.values)
        # (rows, cells): multiplying by it adds up the cells of each row.
        entries = np.ones(size), self.owners, np.arange(size + 1)
        self.add_up = sparse.csc_array(entries)

    def move(self, labels: Indices, sums: Floats, margins: Floats) -> float:
        """Make all moves in place, or as many of the best as gain together.

        Also record in `margins` how far each row is from moving. Returns the gain.
        """
        current = labels[self.rows]
        # (rows, groups): how much a group's `group_values` rises by holding the row.
        by_label = np.ascontiguousarray(sums.T)
        by_cell = _added(by_label, self.columns, self.values, current[self.owners])
        scores = self.add_up @ by_cell
        totals = sums.sum(axis=1)[None]
        scores -= _added(totals, np.zeros_like(current), self.mass, current)
        each = np.arange(len(current))
        staying = scores[each, current]
        scores[each, current] = -np.inf
        target = scores.argmax(axis=1)
        gains = scores[each, target] - staying
        margins[self.rows] = np.abs(gains) / self.mass
        moving = np.argsort(-gains)[: np.count_nonzero(gains > 1e-15)]
        while len(moving):
            # Moves interact. Halve their number until they gain enough together.
            moved = np.concatenate([self.joint[moving], -self.joint[moving]])
            groups = np.concatenate([target[moving], current[moving]])
            after = np.maximum(sums + sum_rows(moved, groups, len(sums)), 0)
            gain = float((group_values(after) - group_values(sums)).sum())
            if gain > gains[moving[0]] / 2:
                labels[self.rows[moving]] = target[moving]
                sums[:] = after
                return gain
            moving = moving[: len(moving) // 2]
        return 0.0


def _added(held: Floats, which: Indices, values: Floats, current: Indices) -> Floats:
    """Return the change in x log x when each value joins each group.

    `held` is (labels, groups), and value n belongs to label `which[n]`. Its own group
    `current[n]` holds it already, so there the change is from being without it.
    """
    before = xlogx(held)
    total = held[which]
    total += values[:, None]
    change = np.log(total)
    change *= total
    change -= before[which]
    without = xlogx(held[which, current] - values)
    change[np.arange(len(current)), current] = before[which, current] - without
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

    # The cost of each group's cheapest merge when last computed. It may be out of date,
    # so the least is computed again before it is acted on.
    cheapest = np.full(len(sums), -np.inf)
    for _ in range(len(sums) - fewest):
        while True:
            group = int(cheapest.argmin())
            costs = costs_of(group)
            partner = int(costs.argmin())
            is_up_to_date = costs[partner] <= cheapest[group]
            cheapest[group] = costs[partner]
            if is_up_to_date:
                break
        spare -= costs[partner]
        if spare < 0:
            break
        sums[group] += sums[partner]
        values[group] = group_values(sums[group])
        alive[partner] = False
        cheapest[partner] = np.inf
        target[target == partner] = group
    return renumber(target[labels])
