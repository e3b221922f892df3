"""Ridge regressions for every fold, from one pass over the rows.

A ridge needs only the sums X'X and X'Y. They are taken once per fold, and a fold's
training sums are those of the other folds added up.
"""

from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np
from sklearn.utils import gen_batches

from skib._blend import tuning
from skib._blend.training import TrainingData, to_dense
from skib._utils.information import Floats, Indices


@dataclass
class Moments:
    """Weighted sums over rows of 1, x, y, x x' and x y'.

    `xx` has the shape (n_features, n_features), and `xy` (n_features, n_outputs).
    """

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


def fold_moments(data: TrainingData, most_rows: int) -> list[Moments]:
    """Return the centred moments of each fold's training rows, then of all rows."""

    def summed(rows: Indices) -> Moments:
        batches = gen_batches(len(rows), tuning.BATCH_ROWS)
        return reduce(add, (_moments(data, rows[at]) for at in batches))

    if data.is_partition:
        parts = [summed(test) for test in data.first_tests(most_rows)]
        sums = [reduce(add, parts[:at] + parts[at + 1 :]) for at in range(len(parts))]
        sums.append(sums[0] + parts[0])
    else:
        sums = [summed(train[:most_rows]) for train in data.trains]
    return [moments.centred() for moments in sums]


def _moments(data: TrainingData, rows: Indices) -> Moments:
    weights, targets, x = data.weights[rows], data.targets(rows), data.features(rows)
    roots = np.sqrt(weights)[:, None]
    rooted = x * roots
    xx, xy = to_dense(rooted.T @ rooted), to_dense((targets * roots).T @ rooted).T
    return Moments(weights.sum(), x.T @ weights, targets.T @ weights, xx, xy)


def solve_penalized(gram: Floats, right: Floats, penalty: Floats) -> Floats:
    """Solve (gram + penalty) x = right."""
    shifted = gram + penalty
    # This floor on the diagonal outweighs the rounding in the sums.
    shifted.flat[:: len(gram) + 1] += 1e-11 * np.trace(shifted) + 1e-9
    # SciPy's Cholesky would wake a second BLAS. See `skib._utils.descent`.
    return np.linalg.solve(shifted, right)


def fit_ridges(moments: list[Moments], penalty: Floats) -> list[tuple[Floats, Floats]]:
    """Return each fold's coefficients, and the offsets that predict y less its mean.

    The mean is left to the pool. A fold's mean of y is low where its test rows are
    high, which would count against the member. Its mean of x would add noise too, so
    all the folds are centred on that of all the rows.
    """
    solved = [solve_penalized(fold.xx, fold.xy, penalty) for fold in moments]
    return [(coefficients, -moments[-1].x @ coefficients) for coefficients in solved]


class ValidationRows:
    """Test rows, kept at hand to judge many attempts on."""

    def __init__(self, data: TrainingData, rows: Indices, outputs: slice = np.s_[:]):
        self.x, self.weights = data.features(rows), data.weights[rows]
        self.y = to_dense(data.targets(rows)[:, outputs])

    def error(self, predicted: Floats) -> float:
        """Return the weighted sum of squared errors."""
        return float(self.weights @ np.square(predicted - self.y).sum(axis=1))


def has_stalled(errors: list[float], tolerance: float) -> bool:
    """Tell whether the last few steps cut the least error by under this share."""
    earlier = errors[: -tuning.PATIENCE]
    return bool(earlier) and min(errors) >= (1 - tolerance) * min(earlier)


def best_penalty(
    data: TrainingData, moments: list[Moments], start: Floats
) -> tuple[Floats, float]:
    """Scale a penalty matrix while the held-out error falls. Return both."""
    n_rows = min(tuning.PENALTY_ROWS, tuning.PENALTY_ENTRIES // data.n_outputs)
    # Each fold costs a factorisation, in cubic time, so a large system uses fewer.
    n_folds = max(1, int((tuning.PENALTY_FEATURES / len(start)) ** 3))
    held = [ValidationRows(data, test) for test in data.first_tests(n_rows)[:n_folds]]

    def error(scale: float) -> float:
        total = 0.0
        for test, fold in zip(held, moments, strict=False):
            coefficients = solve_penalized(fold.xx, fold.xy, scale * start)
            offsets = fold.y - fold.x @ coefficients
            total += test.error(test.x @ coefficients + offsets)
        return total

    # Walk down, and only if the first step down gains nothing, walk up.
    best, least = 1.0, error(1.0)
    for factor in 1 / tuning.PENALTY_FACTOR, tuning.PENALTY_FACTOR:
        for _ in range(tuning.PENALTY_STEPS):
            next_error = error(best * factor)
            if next_error >= least * (1 - tuning.TOLERANCE):
                break
            best, least = best * factor, next_error
        if best != 1:
            break
    return best * start, least
