"""The default model: a few cheap members, weighed by their out-of-sample scores."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import nnls
from sklearn.utils import gen_batches

from skib._data.folds import Folds
from skib._data.matrix import Matrix
from skib._information import Floats, Indices
from skib._model.binning import Binner, fit_binner
from skib._model.boosting import fit_boosting
from skib._model.calibration import (
    SoftmaxPool,
    calibration_rows,
    couple,
    curves,
    fit_softmax_pool,
)
from skib._model.forest import fit_forest
from skib._model.kernel import fit_kernel
from skib._model.linear import fit_linear
from skib._model.scaling import DenseScaler, SparseScaler, fit_scaler
from skib._model.task import CrossFit, Member, Task, in_threads
from skib._progress import Progress

_FITTERS: dict[str, Callable[..., CrossFit]] = {
    "linear": fit_linear,
    "kernel": fit_kernel,
    "forest": fit_forest,
    "boosting": fit_boosting,
}
_TREE_MEMBERS = ("forest", "boosting")
MEMBERS = tuple(_FITTERS)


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


@dataclass(frozen=True)
class Blend:
    """The members that earned a weight, and the pool that joins their scores.

    Attributes
    ----------
    weights : dict
        Each tried member's share of the blend. All are 0 if the rows tell nothing.
    """

    scaler: DenseScaler | SparseScaler | None
    binner: Binner | None
    members: tuple[Member, ...]
    pool: SoftmaxPool | MeanPool
    weights: dict[str, float]

    def predict(self, matrix: Matrix, n_jobs: int | None) -> Floats:
        """Return each row's class probabilities, or its mean."""
        batches = gen_batches(len(matrix), 4096)
        parts = in_threads(lambda at: self._predict(matrix.take(at)), batches, n_jobs)
        return np.concatenate(parts)

    def _predict(self, matrix: Matrix) -> Floats:
        scaled = self.scaler and self.scaler(matrix)
        bins = self.binner and self.binner(matrix)
        terms = []
        for member in self.members:
            scores = member.scores(bins if member.reads_bins else scaled)
            terms += _terms(member, scores)
        return self.pool(terms, len(matrix))


def fold_count(n_rows: int) -> int:
    """Return the number of folds that is worth its time."""
    return 5 if n_rows <= 20_000 else 2


def fit_blend(
    matrix: Matrix,
    y: Any,
    weights: Floats,
    folds: Folds,
    *,
    n_classes: int | None,
    members: tuple[str, ...] | None,
    may_couple: bool,
    n_jobs: int | None,
    seed: int,
    progress: Progress,
) -> tuple[Blend, Floats]:
    """Fit the blend, and predict each row with members that have not seen its fold."""
    task = _make_task(y, weights, folds, n_classes, n_jobs)
    names = members or MEMBERS
    has_columns = matrix.numbers.shape[1] or max(matrix.n_levels, default=0) > 1
    scaler, binner = fit_scaler(matrix), fit_binner(matrix)
    bins = binner(matrix)

    def scaled(rows: Indices) -> Any:
        return scaler(matrix.take(rows))

    can_learn = has_columns and task.tests and n_classes != 1
    tried = names if can_learn and scaled(np.arange(1)).shape[1] else ()
    tests = task.first_tests(calibration_rows(task.width)) if task.tests else []
    fits, terms = {}, {}
    with progress.task("members", len(tried)) as steps, np.errstate(under="ignore"):
        for name in tried:
            with steps.task(name):
                rng = np.random.default_rng([seed, MEMBERS.index(name)])
                uses_bins = name in _TREE_MEMBERS
                fit = _FITTERS[name](bins if uses_bins else scaled, task, rng)
                scores = [
                    member.scores(bins[test] if uses_bins else scaled(test))
                    for member, test in zip(fit.by_fold, tests, strict=True)
                ]
                fits[name], terms[name] = fit, _terms(fit.final, np.vstack(scores))
    rows = np.concatenate([np.arange(0), *tests])
    pool, shares = _weigh(terms, task, rows, may_couple)
    kept = [fits[name] for name in shares]
    blend = Blend(
        scaler if any(not fit.final.reads_bins for fit in kept) else None,
        binner if any(fit.final.reads_bins for fit in kept) else None,
        tuple(fit.final for fit in kept),
        pool,
        {name: shares.get(name, 0.0) for name in names},
    )
    predictions = np.empty((len(y), task.width), dtype=np.float32)
    predictions[:] = task.mean()
    for fold, test in enumerate(task.tests):
        blind = replace(blend, members=tuple(fit.by_fold[fold] for fit in kept))
        for at in gen_batches(len(test), 2**22 // max(task.width, 128)):
            found = blind.predict(matrix.take(test[at]), n_jobs)
            predictions[test[at]] = found.reshape(len(found), -1)
    return blend, predictions if n_classes else predictions[:, 0]


def _make_task(
    y: Any, weights: Floats, folds: Folds, n_classes: int | None, n_jobs: int | None
) -> Task:
    if folds.trains is None:
        # Joining folds only takes training rows away, so it cannot leak.
        dealt = np.unique(folds.of, return_inverse=True)[1]
        folds = Folds(dealt % fold_count(len(y)))
    splits = [(np.sort(folds.train(at)), folds.test(at)) for at in range(len(folds))]
    splits = [(train, test) for train, test in splits if len(train) and len(test)]
    weights = np.maximum(weights / weights.max(), 1e-12)
    return Task(
        y if n_classes else np.asarray(y, dtype=np.float64),
        weights / weights.mean(),
        n_classes,
        [train for train, _ in splits],
        [test for _, test in splits],
        folds.trains is None,
        n_jobs,
    )


def _terms(member: Member, scores: Floats) -> list[Floats]:
    return curves(scores) if member.gives_probabilities else [scores]


def _weigh(
    terms: dict[str, list[Floats]], task: Task, rows: Indices, may_couple: bool
) -> tuple[SoftmaxPool | MeanPool, dict[str, float]]:
    """Return a pool of the members that count, and their shares."""
    y, weights = task.y[rows], task.weights[rows]
    flat = [term for own in terms.values() for term in own]
    pool: SoftmaxPool | MeanPool
    if task.n_classes:
        pool = fit_softmax_pool(flat, y, weights, task.mean())
    else:
        pool = _fit_mean_pool(flat, y, weights, float(task.mean()[0]))
    found = iter(pool.weights)
    sizes = {
        name: float(np.std(sum(next(found) * term for term in own), axis=0).mean())
        for name, own in terms.items()
    }
    total = sum(sizes.values())
    kept = {name: terms[name] for name in terms if sizes[name] > 0.02 * total}
    if len(kept) < len(terms):
        return _weigh(kept, task, rows, may_couple)
    if may_couple and isinstance(pool, SoftmaxPool):
        pool = couple(pool, flat, y, weights)
    return pool, {name: size / total for name, size in sizes.items()}


def _fit_mean_pool(
    terms: list[Floats], y: Floats, weights: Floats, mean: float
) -> MeanPool:
    if not terms:
        return MeanPool(np.zeros(0), mean)
    mass = weights / weights.sum()
    columns = np.hstack(terms)
    centres, roots = mass @ columns, np.sqrt(mass)
    found = nnls((columns - centres) * roots[:, None], (y - mass @ y) * roots)[0]
    return MeanPool(found, float(mass @ y - found @ centres))
