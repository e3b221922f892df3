"""Ridge regressions for every fold, from one pass over the rows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from sklearn.utils import gen_batches

from skib._information import Floats, Indices
from skib._model.task import Task

Features = Callable[[Indices], Any]


@dataclass
class Moments:
    """Weighted sums over rows of 1, x, y, x x' and x y'."""

    mass: float
    x: Floats
    y: Floats
    xx: Floats
    xy: Floats

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(*map(add, vars(self).values(), vars(other).values()))

    def centred(self) -> "Moments":
        """Return the means of x and y, and the sums of products about them."""
        x, y = self.x / self.mass, self.y / self.mass
        xx, xy = self.xx - np.outer(x, self.x), self.xy - np.outer(x, self.y)
        return Moments(self.mass, x, y, xx, xy)


def fold_moments(features: Features, task: Task, most_rows: int) -> list[Moments]:
    """Return the centred moments of each fold's training rows, then of all rows."""

    def summed(rows: Indices) -> Moments:
        batches = gen_batches(len(rows), 4096)
        return reduce(add, (_moments(features, task, rows[at]) for at in batches))

    if task.is_partition:
        parts = task.map(summed, task.first_tests(most_rows))
        sums = [reduce(add, parts[:at] + parts[at + 1 :]) for at in range(len(parts))]
        sums.append(sums[0] + parts[0])
    else:
        trains = [*task.trains, np.arange(len(task.y))]
        sums = task.map(summed, [train[:most_rows] for train in trains])
    return [moments.centred() for moments in sums]


def _moments(features: Features, task: Task, rows: Indices) -> Moments:
    weights, targets, x = task.weights[rows], task.targets(rows), features(rows)
    roots = np.sqrt(weights)[:, None]
    rooted = x * roots
    xy = (targets.T @ (rooted * roots)).T
    return Moments(
        weights.sum(), weights @ x, targets.T @ weights, rooted.T @ rooted, xy
    )


def solve(gram: Floats, right: Floats, penalty: float) -> Floats:
    """Solve (gram + penalty I) x = right."""
    shifted = gram.copy()
    # The floor outweighs the rounding in the sums.
    shifted.flat[:: len(gram) + 1] += penalty + 1e-11 * abs(np.trace(gram))
    factor = cho_factor(shifted.T, overwrite_a=True, check_finite=False)
    return np.asarray(cho_solve(factor, right, check_finite=False))


def best_penalty(
    features: Features, task: Task, moments: list[Moments], start: float
) -> tuple[float, list[Floats]]:
    """Walk from `start` while the held-out error falls.

    Returns the penalty, and the coefficients for each of `moments`.
    """
    tests = task.first_tests(min(10_000, 2_000_000 // task.width))
    held = [
        (features(test) - fold.x, task.dense_targets(test) - fold.y, task.weights[test])
        for test, fold in zip(tests, moments, strict=False)
    ]

    def attempt(penalty: float) -> tuple[float, float, list[Floats]]:
        solved = [solve(fold.xx, fold.xy, penalty) for fold in moments[:-1]]
        error = sum(
            weights @ ((x @ coefficients - y) ** 2).sum(axis=1)
            for (x, y, weights), coefficients in zip(held, solved, strict=True)
        )
        return error, penalty, solved

    best = attempt(start)
    for factor in 5, 0.2:
        for _ in range(6):
            trial = attempt(best[1] * factor)
            if trial[0] >= best[0] * (1 - 1e-4):
                break
            best = trial
        if best[1] != start:
            break
    _, penalty, solved = best
    return penalty, [*solved, solve(moments[-1].xx, moments[-1].xy, penalty)]
