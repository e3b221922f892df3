"""The deterministic bottleneck: the hard grouping with the least H(T) - beta I(T;Y).

Its usual iteration moves every row to its best group as the groups stand. That never
opens a group, nor merges two whose rows would not move one by one, so it stops far
from the optimum. Here it is one move of three, beside exact moves of single rows and
merges of whole groups, and the search restarts from changes to the best grouping.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from skib._solver import tuning
from skib._solver.hard.split import renumber
from skib._utils.information import Floats, Indices, normalize, safe_log, xlogx
from skib._utils.joint import Table, sum_rows

# A cost must fall by this times beta, or the fall may be rounding error.
_ROUNDING = 1e-13

Regrouping = Callable[[Indices], Indices]


def search_groups(
    table: Table, beta: float, start: Indices, most: int, rng: Generator
) -> tuple[Indices, list[float]]:
    """Return the best grouping found in `most` groups, and the cost after each try."""
    search = _Grouper(table, beta, most)
    best: Indices = np.zeros(len(table), dtype=np.intp)
    costs = [0.0]
    # H(T) >= I(T;Y), so nothing is worth keeping at a slope of 1 or less.
    if beta <= 1 or most == 1:
        return best, costs

    def attempt(labels: Indices) -> Indices:
        labels = search.refine(labels)
        cost = search.cost(labels)
        better = cost < costs[-1] - _ROUNDING * beta
        costs.append(cost if better else costs[-1])
        return labels if better else best

    best = attempt(search.coarsen(start))
    for _ in range(min(tuning.MAX_SHAKES, 2 ** len(table))):
        if search.work > tuning.DETERMINISTIC_WORK:
            break
        best = attempt(search.shake(best, rng))
    return best, costs


def group_scores(conditional: Floats, sums: Floats, beta: float) -> Floats:
    """Return log P(t) - beta KL(P(Y|x) || P(Y|t)), up to a constant for each row."""
    scores = conditional @ (beta * safe_log(normalize(sums))).T
    scores += safe_log(sums.sum(axis=1))
    return scores


class _Grouper:
    """The moves of the search, on one table at one slope."""

    def __init__(self, table: Table, beta: float, most: int) -> None:
        self.table = table
        self.beta = beta
        self.most = most
        self.work = 0
        # -beta H(Y), the part of the cost that no grouping changes.
        self.offset = beta * float(xlogx(table.prior).sum())

    def values(self, sums: Floats) -> Floats:
        """Return each group's part of the cost, from P(T,Y)."""
        sizes = xlogx(sums.sum(axis=-1))
        return (self.beta - 1) * sizes - self.beta * xlogx(sums).sum(axis=-1)

    def sums(self, labels: Indices, spare: int = 0) -> Floats:
        return sum_rows(self.table.joint, labels, int(labels.max()) + 1 + spare)

    def cost(self, labels: Indices) -> float:
        return float(self.values(self.sums(labels)).sum()) + self.offset

    def joining(self, rows: Floats, sums: Floats) -> Floats:
        """Return the change in each group's cost if each row joins: (rows, groups)."""
        self.work += len(rows) * sums.size
        size = max(1, tuning.BLOCK_CELLS // sums.size)
        blocks = [
            self.values(rows[first : first + size, None] + sums)
            for first in range(0, len(rows), size)
        ]
        return np.concatenate(blocks) - self.values(sums)

    def merging(self, sums: Floats) -> Floats:
        """Return the change in the cost if each pair of groups merges."""
        changes = self.joining(sums, sums) - self.values(sums)[:, None]
        np.fill_diagonal(changes, np.inf)
        return changes

    def refine(self, labels: Indices) -> Indices:
        """Lower the cost until no move helps."""
        labels = renumber(labels)
        cost = self.cost(labels)
        limit = self.work + 10 * tuning.DETERMINISTIC_WORK
        for _ in range(tuning.FINAL_SWEEPS):
            before = cost
            for move in (self.move_rows, self.merge):
                labels, cost = self.repeat(self.reassign, labels, cost, 10)
                labels, cost = self.repeat(move, labels, cost, 1)
            if cost == before or self.work > limit:
                break
        return labels

    def repeat(
        self, move: Regrouping, labels: Indices, cost: float, most: int
    ) -> tuple[Indices, float]:
        """Make a move up to `most` times, while it helps. Also return the cost."""
        for _ in range(most):
            moved = move(labels)
            if np.array_equal(moved, labels):
                break
            if not (lower := self.cost(moved)) < cost - _ROUNDING * self.beta:
                break
            labels = renumber(moved)
            cost = lower
        return labels, cost

    def reassign(self, labels: Indices) -> Indices:
        """Move every row to its best group, as the groups stand."""
        sums = self.sums(labels)
        self.work += len(labels) * len(sums)
        return group_scores(self.table.conditional, sums, self.beta).argmax(axis=1)

    def move_rows(self, labels: Indices) -> Indices:
        """Move rows by their exact change in the cost, to a new group if need be."""
        rows = self.table.joint
        sums = self.sums(labels, spare=int(labels.max() + 1 < self.most))
        if rows.size * len(sums) > tuning.DETERMINISTIC_WORK:
            return labels
        changes = self.joining(rows, sums)
        changes[np.arange(len(rows)), labels] = np.inf
        leaving = self.values(np.maximum(sums[labels] - rows, 0))
        gains = self.values(sums)[labels] - leaving - changes.min(axis=1)
        moving = np.argsort(-gains)[: np.count_nonzero(gains > _ROUNDING * self.beta)]
        targets = changes.argmin(axis=1)
        cost = self.cost(labels)
        # Moves interact, so as many of the best are made as gain together.
        while len(moving):
            moved = labels.copy()
            moved[moving] = targets[moving]
            if cost - self.cost(moved) > gains[moving[0]] / 2:
                return moved
            moving = moving[: len(moving) // 2]
        return labels

    def merge(self, labels: Indices) -> Indices:
        """Merge each two groups that gain, and gain the most with each other."""
        changes = self.merging(self.sums(labels))
        groups = np.arange(len(changes))
        partner = changes.argmin(axis=1)
        paired = (partner[partner] == groups) & (changes[groups, partner] < 0)
        return np.where(paired, np.minimum(groups, partner), groups)[labels]

    def coarsen(self, labels: Indices) -> Indices:
        """Merge the cheapest pair until two groups are left. Return the best stage."""
        sums = self.sums(labels)
        changes = self.merging(sums)
        partner = changes.argmin(axis=1)
        target = np.arange(len(sums))
        groups = target.copy()
        alive = np.ones(len(sums), dtype=bool)
        stages = [target]
        steps = [0.0]
        for _ in range(len(sums) - 2):
            group = int(changes[groups, partner].argmin())
            gone = int(partner[group])
            steps.append(changes[group, gone])
            target = np.where(target == gone, group, target)
            stages.append(target)
            sums[group] += sums[gone]
            alive[gone] = False
            row = np.full(len(sums), np.inf)
            row[alive] = self.joining(sums[[group]], sums[alive])[0]
            row -= self.values(sums[group])
            row[group] = changes[gone] = changes[:, gone] = np.inf
            changes[group] = changes[:, group] = row
            # Any pair with the new group is found from that group's own row.
            stale = alive & ((partner == gone) | (partner == group))
            partner[stale] = changes[stale].argmin(axis=1)
        return stages[np.cumsum(steps).argmin()][labels]

    def shake(self, labels: Indices, rng: Generator) -> Indices:
        """Return a grouping near this one that no single move would reach."""
        rows = self.table.conditional
        n_groups = int(labels.max()) + 1
        seed = rng.integers(len(rows))
        kind = rng.integers(4)
        with_seed = labels == labels[seed]
        # The kinds: 0 regroups all rows around random ones. 1 dissolves the group of
        # the seed row. 2 opens a group of rows from anywhere, and 3 splits the seed's.
        if kind == 0:
            width = min(self.most, max(2, n_groups + int(rng.integers(-1, 2))))
            seeds = rows[rng.choice(len(rows), width, replace=False)]
            return (rows @ safe_log(0.9 * seeds + 0.1 * self.table.prior).T).argmax(1)
        if n_groups > 1 and (kind == 1 or n_groups == self.most):
            others = np.delete(self.sums(labels), labels[seed], axis=0)
            labels = labels - (labels > labels[seed])
            changes = self.joining(self.table.joint[with_seed], others)
            labels[with_seed] = changes.argmin(axis=1)
            if kind == 1:
                return labels
        # A new group takes the rows that lean the furthest toward one row.
        centre = normalize(self.table.joint[with_seed].sum(axis=0))
        if kind == 2:
            centre = self.table.prior
        leaning = rows @ safe_log((rows[seed] + centre) / (2 * centre + 1e-300))
        if kind == 3:
            leaning[~with_seed] = -np.inf
        count = rng.integers(1, max(2, int(with_seed.sum())))
        shaken = labels.copy()
        shaken[np.argsort(-leaning)[:count]] = labels.max() + 1
        return shaken
