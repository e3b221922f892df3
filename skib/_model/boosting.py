"""The boosting member: trees whose leaves hold a score for every class.

scikit-learn's histogram boosting grows a tree per class and fold, and predicts one
tree at a time. Here the classes share trees and the folds grow together, which is
what makes boosting cheap enough to be one member of several.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from skib._information import Floats, Indices
from skib._model.binning import LAST_BIN, Bins
from skib._model.grower import Columns, Limits, grow
from skib._model.task import CrossFit, Task
from skib._model.trees import TreeNodes

# The rows that all the folds together learn from, and choose one round's splits on.
_TOTAL_ROWS = 400_000
_SEARCH_ROWS = 40_000
# With more classes than this, splits are chosen on this many random mixtures of them.
_MAX_OUTPUTS = 3
_MAX_BYTES = 5_000_000
# A category with more levels than this also gets a shrunken effect for each level.
_FEW_LEVELS = 16
_PATIENCE = 8


@dataclass(frozen=True)
class _Settings:
    """What the size of the data decides.

    Attributes
    ----------
    row_share, column_share : float
        What a round draws to choose its splits on.
    """

    rounds: int
    rate: float
    depth: int
    n_bins: int
    row_share: float = 0.6
    column_share: float = 0.7
    ridge: float = 1.0


def _settings(task: Task) -> _Settings:
    if len(task.y) <= 20_000:
        return _Settings(150, 0.15, 5 + (task.width > 2), 16)
    return _Settings(60, 0.3, 7 + (task.width > 2), 32)


@dataclass(frozen=True)
class BoostingMember:
    """Logits or means: offsets, effects of levels, and the sum of the trees' values.

    Attributes
    ----------
    share : float
        What the trees' sum counts for: 1 over the number of folds that they are from.
    effects : dict
        For a categorical column, a row for each rank. Later ranks share the last.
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

    def scores(self, features: Bins) -> Floats:
        """Return the scores of rows."""
        total = self.nodes.total(_table(features), self.roots, self.values)
        scores = self.share * total + self.offsets
        for column, effects in self.effects.items():
            scores += effects.take(features.levels[:, column], axis=0, mode="clip")
        return scores * [-0.5, 0.5] if self.is_binary else scores


def fit_boosting(bins: Bins, task: Task, rng: np.random.Generator) -> CrossFit:
    """Boost every fold until the held-out loss stops falling."""
    booster = _Booster(bins, task, rng)
    losses: list[float] = []
    while len(losses) < booster.settings.rounds and booster.n_bytes < _MAX_BYTES:
        losses.append(booster.step())
        if losses[-1] <= min(losses):
            effects = [level.effects.copy() for level in booster.levels]
            kept = len(losses)
        early = losses[:-_PATIENCE]
        if early and min(early) - min(losses) < 1e-3 * min(losses) + 1e-4:
            break
    nodes, roots, values = _join(booster.trees[:kept], len(booster.offsets))

    def member(folds: slice) -> BoostingMember:
        means = [own[folds].mean(axis=0) for own in effects]
        return BoostingMember(
            nodes,
            roots[:, folds].ravel(),
            values,
            1 / len(booster.offsets[folds]),
            booster.offsets[folds].mean(axis=0),
            {
                level.column: own
                for level, own in zip(booster.levels, means, strict=True)
            },
            task.n_classes == 2,
        )

    by_fold = [member(slice(fold, fold + 1)) for fold in range(len(task.tests))]
    return CrossFit(member(slice(0 if task.is_partition else -1, None)), by_fold)


def _table(bins: Bins) -> Any:
    levels = np.minimum(bins.levels, LAST_BIN).astype(np.uint8)
    return np.hstack([bins.numbers, levels])


class _Booster:
    """The scores of each fold's training rows, then of some of its test rows.

    Outputs are the first axis of these arrays, as sums over a short last one are slow.
    """

    def __init__(self, bins: Bins, task: Task, rng: np.random.Generator) -> None:
        trains = task.trains + [np.arange(len(task.y))] * (not task.is_partition)
        trains = [train[: _TOTAL_ROWS // len(trains)] for train in trains]
        tests = task.first_tests(20_000)
        rows = np.concatenate(trains + tests)
        numbers = [*range(len(trains)), *range(len(tests))]
        self.folds = np.repeat(numbers, [len(part) for part in trains + tests])
        self.n_train = sum(map(len, trains))
        mixed = np.argsort(rows[: self.n_train], kind="stable")
        rows[: self.n_train], self.folds[: self.n_train] = (
            rows[mixed],
            self.folds[mixed],
        )
        self.rows, self.task, self.rng = rows, task, rng
        self.table, self.n_numeric = _table(bins), bins.numbers.shape[1]
        self.sizes = self.table.max(axis=0).astype(np.intp) + 1
        self.weights = task.weights[rows].astype(np.float32)
        targets = task.targets(rows).astype(np.float32).T
        self.targets = targets.toarray(order="C") if task.n_classes else targets
        self.offsets = np.array([task.mean(train) for train in trains])
        if task.n_classes:
            self.offsets = np.log(self.offsets + 0.5 / len(task.y))
        if task.n_classes == 2:
            self.offsets, self.targets = np.diff(self.offsets), self.targets[1:]
        self.scores = self.offsets.T.astype(np.float32).take(self.folds, axis=1)
        self.settings = _settings(task)
        ridge = self.settings.ridge * (1 if task.n_classes else 5)
        self.limits = Limits(self.settings.depth, ridge, 0.3 * ridge)
        many = [at for at, count in enumerate(bins.n_levels) if count > _FEW_LEVELS]
        most = _MAX_BYTES // (10 * len(self.scores) * max(len(many), 1))
        self.levels = [
            _Effects(at, np.minimum(bins.levels[rows, at], most), self) for at in many
        ]
        self.trees: list[tuple[TreeNodes, Floats]] = []
        self.n_bytes = 0

    def step(self) -> float:
        """Add a tree to each fold, and return the held-out loss."""
        moments = self._moments()
        width, n_folds = len(self.scores), len(self.offsets)
        count = min(int(self.settings.row_share * self.n_train) + 1, _SEARCH_ROWS)
        chosen = self.rng.choice(self.n_train, count, replace=False, shuffle=False)
        table = self.table.take(self.rows[chosen], axis=0)
        sketch = self._sketch(moments.take(chosen, axis=1))
        nodes = grow(
            table, self.folds[chosen], n_folds, sketch, self._blocks(), self.limits
        )
        leaves = nodes.leaves(self.table, self.rows, self.folds)
        sums = _sums(leaves[: self.n_train], moments, len(nodes.left))
        ridge = self.limits.ridge
        values = self.settings.rate * np.clip(
            sums[width:] / (sums[:width] + ridge), -5, 5
        )
        self.scores += values.take(leaves, axis=1)
        for level in self.levels:
            rate = min(self.settings.rate, 1 / len(self.levels))
            self.scores += level.step(moments, rate)
        self.trees.append((nodes, values.T))
        self.n_bytes += len(nodes.left) * (12 + 2 * width + 16 * len(self.levels[:1]))
        return self._loss()

    def _predictions(self, rows: slice) -> Floats:
        scores = self.scores[:, rows]
        if self.task.n_classes is None:
            return scores
        if self.task.n_classes == 2:
            return 0.5 + 0.5 * np.tanh(scores / 2)
        odds = np.exp(np.maximum(scores - scores.max(axis=0), -30))
        return np.asarray(odds / odds.sum(axis=0))

    def _moments(self) -> Floats:
        """Return each output's Hessians, then its residuals."""
        rows = slice(self.n_train)
        predicted = self._predictions(rows)
        moments = np.ones((2, *predicted.shape), dtype=np.float32)
        if self.task.n_classes:
            np.multiply(predicted, 1 - predicted, out=moments[0])
        np.subtract(self.targets[:, rows], predicted, out=moments[1])
        moments *= self.weights[rows]
        return moments.reshape(-1, self.n_train)

    def _loss(self) -> float:
        """Return the squared error, which no one row can swamp as it can a log loss."""
        rows = slice(self.n_train, None)
        errors = np.square(self._predictions(rows) - self.targets[:, rows]).sum(axis=0)
        return float(np.average(errors, weights=self.weights[rows]))

    def _sketch(self, moments: Floats) -> Floats:
        """Return one Hessian and a few gradients, a row for each row."""
        hessians, gradients = np.split(moments, 2)
        outputs = _MAX_OUTPUTS
        if len(gradients) > outputs:
            mix = np.linalg.qr(self.rng.normal(size=(len(gradients), outputs)))[0]
            gradients = mix.T.astype(np.float32) @ gradients
        return np.column_stack([hessians.mean(axis=0), *gradients])

    def _blocks(self) -> list[Columns]:
        """Draw columns, and coarse bins whose edges shift from round to round."""
        total = len(self.sizes)
        count = min(max(int(self.settings.column_share * total) + 1, 4), total, 48)
        places = self.rng.choice(total, count, replace=False)
        sizes = self.sizes[places, None]
        values = np.minimum(np.arange(256), sizes - 1)
        step = np.where(
            places[:, None] < self.n_numeric, sizes // (self.settings.n_bins + 1) + 1, 1
        )
        bins = (values + self.rng.integers(step)) // step
        kinds = np.where(places < self.n_numeric, 0, 1 + (sizes[:, 0] > _FEW_LEVELS))
        return [
            Columns(places[kinds == kind], bins[kinds == kind], kind == 0)
            for kind in set(kinds.tolist())
        ]


class _Effects:
    """A random effect for each level of a category, in each fold."""

    def __init__(self, column: int, ranks: Indices, booster: _Booster) -> None:
        self.column, self.n_train = column, booster.n_train
        self.bounded = booster.task.n_classes is not None
        shape = len(booster.offsets), int(ranks.max()) + 1, len(booster.scores)
        self.effects = np.zeros(shape, dtype=np.float32)
        self.cells = booster.folds * shape[1] + ranks

    def step(self, moments: Floats, rate: float) -> Floats:
        """Move toward the posterior means, and return the change in each score."""
        n_folds, n_levels, width = self.effects.shape
        sums = _sums(self.cells[: self.n_train], moments, n_folds * n_levels)
        hessians, gradients = np.split(sums.T.reshape(n_folds, n_levels, -1), 2, axis=2)
        totals = gradients + hessians * self.effects
        mass = hessians.sum() + 1e-6
        noise = np.vdot(moments[width:], moments[width:]) / mass + 1e-9
        # The variance between levels, by the method of moments.
        between = (totals**2 - noise * hessians).sum() / ((hessians**2).sum() + 1e-6)
        between = max(between, 0)
        change = rate * (
            between * totals / (between * (hessians + 0.1) + noise) - self.effects
        )
        if self.bounded:
            change = np.clip(change, -2 * rate, 2 * rate)
        self.effects += change
        return np.asarray(change.reshape(-1, width).T.take(self.cells, axis=1))


def _sums(groups: Indices, moments: Floats, count: int) -> Floats:
    return np.array([np.bincount(groups, row, count) for row in moments], np.float32)


def _join(
    trees: list[tuple[TreeNodes, Floats]], n_folds: int
) -> tuple[TreeNodes, Indices, Floats]:
    """Return all the nodes, the roots by round and fold, and the leaves' values."""
    nodes, values = zip(*trees, strict=True)
    sizes = np.array([len(tree.left) for tree in nodes])
    starts = np.cumsum(sizes) - sizes
    left = np.concatenate([tree.left for tree in nodes]) + np.repeat(starts, sizes)
    is_leaf = left == np.arange(len(left))
    column = np.concatenate([tree.column for tree in nodes])
    column[is_leaf] = np.arange(is_leaf.sum())
    bits = np.vstack([tree.subsets for tree in nodes]).view("V32").ravel()
    subsets, test = np.unique(bits, return_inverse=True)
    joined = TreeNodes(
        column.astype(np.int32),
        test.astype(np.int32),
        left.astype(np.int32),
        subsets.view(np.uint8).reshape(-1, 32),
        max(tree.stride for tree in nodes),
    )
    return joined, starts[:, None] + np.arange(n_folds), np.vstack(values)[is_leaf]
