"""Weigh the members' out-of-sample scores, and tell whether one more would help."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.optimize import nnls

from skib._blend import tuning
from skib._blend.calibration import SoftmaxPool, couple, curves, fit_softmax_pool
from skib._blend.training import Member, TrainingData
from skib._utils.information import Floats, Indices, safe_log
from skib._utils.records import stored_as


@stored_as("MeanPool")
@dataclass(frozen=True)
class MeanPool:
    """A weighted sum of predictions, plus an offset."""

    weights: Floats
    offset: float

    def __call__(self, terms: Sequence[Floats], n_rows: int) -> Floats:
        means = np.full(n_rows, self.offset)
        for weight, term in zip(self.weights, terms, strict=True):
            means += weight * term[:, 0]
        return means


Pool: TypeAlias = SoftmaxPool | MeanPool
# Each member's terms, by its name. A term has the shape (n_rows, n_outputs).
Terms: TypeAlias = dict[str, list[Floats]]


def terms_of(member: Member, scores: Floats) -> list[Floats]:
    """Return the functions of a member's scores that each get a weight."""
    return curves(scores) if member.gives_probabilities else [scores]


def flatten(terms: Terms) -> list[Floats]:
    """Return all the members' terms, in order."""
    return [term for of_member in terms.values() for term in of_member]


def weigh(
    terms: Terms, data: TrainingData, rows: Indices, may_couple: bool
) -> tuple[Pool, dict[str, float]]:
    """Return a pool of the members that count, and their shares.

    A member's share is how much its part of the pooled score varies between rows.
    """
    pool = _fit_pool(flatten(terms), data, rows)
    weights = iter(pool.weights)
    sizes = {}
    for name, of_member in terms.items():
        part = sum(next(weights) * term for term in of_member)
        sizes[name] = float(np.std(part, axis=0).mean())
    total = sum(sizes.values())
    kept = {n: terms[n] for n in terms if sizes[n] > tuning.LEAST_SHARE * total}
    if len(kept) < len(terms):
        return weigh(kept, data, rows, may_couple)
    if may_couple and isinstance(pool, SoftmaxPool):
        pool = couple(pool, flatten(terms), data.y[rows], data.weights[rows])
    return pool, {name: size / total for name, size in sizes.items()}


def helps(trial: list[Floats], terms: Terms, data: TrainingData, rows: Indices) -> bool:
    """Tell whether a trial lowers the pool's loss by more than chance would."""
    step = len(rows) * data.n_outputs // tuning.TRIAL_ENTRIES + 1
    rows = rows[::step]
    known = [term[::step] for term in flatten(terms)]
    bare = pooled_loss([], data, rows)
    before = pooled_loss(known, data, rows)
    after = pooled_loss(known + [term[::step] for term in trial], data, rows)
    # The gain is relative to the remaining loss or, on noisy data where that is mostly
    # beyond any model, to the loss that has been saved.
    scale = min(before, bare - after)
    # This is what one more parameter gains by fitting noise.
    chance = (0.5 if data.n_classes else before) / data.observations[rows].sum()
    is_costly = data.is_large and len(terms) > 1
    least = tuning.COSTLY_TRIAL_GAIN if is_costly else tuning.TRIAL_GAIN
    return bool(before - after > least * scale + chance)


def pooled_loss(terms: list[Floats], data: TrainingData, rows: Indices) -> float:
    """Return the mean log loss, or squared error, of the best pool of these terms."""
    predicted, y = _fit_pool(terms, data, rows)(terms, len(rows)), data.y[rows]
    if data.n_classes:
        losses = -safe_log(predicted[np.arange(len(y)), y])
    else:
        losses = (predicted - y) ** 2
    return float(np.average(losses, weights=data.weights[rows]))


def _fit_pool(terms: list[Floats], data: TrainingData, rows: Indices) -> Pool:
    y, weights = data.y[rows], data.weights[rows]
    if data.n_classes:
        count = data.observations[rows].sum()
        return fit_softmax_pool(terms, y, weights, data.mean(), count)
    if not terms:
        return MeanPool(np.zeros(0), float(data.mean()[0]))
    # Weighted least squares with no negative weight, and a free offset.
    mass = weights / weights.sum()
    columns = np.hstack(terms)
    centres, roots = mass @ columns, np.sqrt(mass)
    # The triangle of a QR factorisation poses the same problem in a few rows, which
    # leaves the threads of SciPy's BLAS asleep.
    centred = np.column_stack([columns - centres, y - mass @ y])
    triangle = np.asarray(np.linalg.qr(centred * roots[:, None], mode="r"))
    slopes = nnls(triangle[:, :-1], triangle[:, -1])[0]
    slopes /= max(slopes.sum() / tuning.MOST_TOTAL_WEIGHT, 1)
    return MeanPool(slopes, float(mass @ y - slopes @ centres))
