"""The linear member: discriminant analysis, or a ridge regression."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import sparse
from scipy.special import softmax

from skib._information import Floats, Indices
from skib._model.ridge import Features, Moments, best_penalty, fold_moments, solve
from skib._model.task import CrossFit, Task, to_dense

_MAX_GRAM_COLUMNS = 1200


@dataclass(frozen=True)
class LinearMember:
    """A linear function of the scaled features, or the softmax of one."""

    reads_bins: ClassVar[bool] = False

    coefficients: Any
    offsets: Floats
    gives_probabilities: bool

    def scores(self, features: Any) -> Floats:
        """Return the scores of rows."""
        scores = to_dense(features @ self.coefficients) + self.offsets
        return softmax(scores, axis=1) if self.gives_probabilities else scores


def fit_linear(features: Features, task: Task, rng: np.random.Generator) -> CrossFit:
    """Fit in closed form, or by iteration if the rows are sparse or wide."""
    first = features(np.arange(1))
    if sparse.issparse(first) or first.shape[1] > _MAX_GRAM_COLUMNS:
        members = _fit_wide(features, task)
        return CrossFit(members[-1], members[:-1])
    moments = fold_moments(features, task, int(2e10 // (first.shape[1] + 300) ** 2))
    penalty, solved = best_penalty(features, task, moments, first.shape[1])
    if task.n_classes is None:
        members = [
            LinearMember(coefficients, -fold.x @ coefficients, False)
            for fold, coefficients in zip(moments, solved, strict=True)
        ]
    else:
        prior = task.mean()
        members = [_discriminant(fold, penalty, prior) for fold in moments]
    return CrossFit(members[-1], members[:-1])


def _discriminant(moments: Moments, penalty: float, prior: Floats) -> LinearMember:
    """Return shrunken LDA. A plain ridge would let outer classes mask inner ones."""
    means = moments.xy / np.maximum(moments.mass * moments.y, 1e-9 * moments.mass)
    within = moments.xx - means @ moments.xy.T
    floor = 1e-9 * abs(np.trace(moments.xx))
    coefficients = moments.mass * solve(within, means, penalty + floor)
    offsets = -((means / 2 + moments.x[:, None]) * coefficients).sum(axis=0)
    return LinearMember(coefficients, offsets + np.log(prior + 1e-300), True)


def _fit_wide(features: Features, task: Task) -> list[LinearMember]:
    """Run conjugate gradients on least squares, and stop early for a penalty."""
    folds = [
        _Descent(features(train), task, train)
        for train in (*task.trains, np.arange(len(task.y)))
    ]
    tests = task.first_tests(min(10_000, 2_000_000 // task.width))
    held = [(features(t), task.dense_targets(t), task.weights[t]) for t in tests]
    least, best = np.inf, []
    for _ in range(50):
        members = task.map(_Descent.step, folds)
        error = sum(
            weights @ ((member.scores(x) + fold.mean - y) ** 2).sum(axis=1)
            for (x, y, weights), member, fold in zip(held, members, folds, strict=False)
        )
        if error > least * (1 - 1e-4):
            break
        least, best = error, members
    return best


class _Descent:
    """Conjugate gradients on the normal equations, for each target at once."""

    def __init__(self, x: Any, task: Task, rows: Indices) -> None:
        self.x, self.weights = x, task.weights[rows, None] / task.weights[rows].sum()
        self.centre, self.mean = (x.T @ self.weights).ravel(), task.mean(rows)
        self.residual = x.T @ (self.weights * (task.dense_targets(rows) - self.mean))
        self.direction = self.residual.copy()
        self.coefficients = np.zeros(self.residual.shape)

    def step(self) -> LinearMember:
        moved = self.x @ self.direction - self.centre @ self.direction
        before = (self.residual**2).sum(axis=0)
        length = before / ((self.weights * moved**2).sum(axis=0) + 1e-30)
        self.coefficients = self.coefficients + length * self.direction
        self.residual -= self.x.T @ (self.weights * moved * length)
        self.direction *= (self.residual**2).sum(axis=0) / (before + 1e-30)
        self.direction += self.residual
        return LinearMember(self.coefficients, -self.centre @ self.coefficients, False)
