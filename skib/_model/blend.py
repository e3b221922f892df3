"""The default model: a few cheap members, weighed by their out-of-sample scores."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.utils import gen_batches

from skib._data.folds import Folds
from skib._data.matrix import Matrix
from skib._information import Floats, Indices
from skib._model.binning import Binner, fit_binner
from skib._model.boosting import fit_boosting
from skib._model.calibration import calibration_rows
from skib._model.forest import fit_forest
from skib._model.kernel import fit_kernel
from skib._model.linear import fit_linear
from skib._model.pooling import Pool, Terms, flatten, helps, terms_of, weigh
from skib._model.scaling import DenseScaler, SparseScaler, fit_scaler
from skib._model.task import (
    SMALL,
    CrossFit,
    Member,
    Task,
    in_threads,
    is_huge,
    stored_size,
)
from skib._progress import Progress

_FITTERS: dict[str, Callable[..., Iterator[CrossFit]]] = {
    "linear": fit_linear,
    "kernel": fit_kernel,
    "forest": fit_forest,
    "boosting": fit_boosting,
}
_TREE_MEMBERS = ("forest", "boosting")
MEMBERS = tuple(_FITTERS)
_MAX_BYTES = 13_000_000
_LEAST_ROOM = 500_000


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
    pool: Pool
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
            terms += terms_of(member, scores)
        return self.pool(terms, len(matrix))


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
    order = members or _order(task)
    tried = order if can_learn and scaled(np.arange(1)).shape[1] else ()
    tests = task.first_tests(calibration_rows(task.width)) if task.tests else []
    rows = np.concatenate([np.arange(0), *tests])
    fits: dict[str, CrossFit] = {}
    terms: Terms = {}

    def out_of_sample(fit: CrossFit) -> list[Floats]:
        scores = [
            member.scores(bins[test] if member.reads_bins else scaled(test))
            for member, test in zip(fit.by_fold, tests, strict=True)
        ]
        return terms_of(fit.final, np.vstack(scores))

    with progress.task("members", len(tried)) as steps, np.errstate(under="ignore"):
        for name in tried:
            with steps.task(name):
                rng = np.random.default_rng([seed, MEMBERS.index(name)])
                features = bins if name in _TREE_MEMBERS else scaled
                used = stored_size([scaler, binner, *(f.final for f in fits.values())])
                used += 10 * matrix.numbers.shape[1]
                task = replace(task, room=max(_MAX_BYTES - used, _LEAST_ROOM))
                for fit in _FITTERS[name](features, task, rng):
                    if not fit.is_trial:
                        fits[name], terms[name] = fit, out_of_sample(fit)
                    elif not (members or helps(out_of_sample(fit), terms, task, rows)):
                        break
    pool, shares = weigh(terms, task, rows, may_couple)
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
    found = pool(flatten({name: terms[name] for name in shares}), len(rows))
    predictions[rows] = found.reshape(len(rows), task.width)
    for fold, scored in enumerate(tests):
        test = task.tests[fold][len(scored) :]
        blind = replace(blend, members=tuple(fit.by_fold[fold] for fit in kept))
        step = 2**22 // max(task.width, 128)
        for start in range(0, len(test), step):
            some = test[start : start + step]
            found = blind.predict(matrix.take(some), n_jobs)
            predictions[some] = found.reshape(len(some), -1)
    return blend, predictions if n_classes else predictions[:, 0]


def _order(task: Task) -> tuple[str, ...]:
    """Return the members, the best buy first: each must add to those before it."""
    if task.is_small:
        return "linear", "kernel", "boosting", "forest"
    if task.is_huge and task.width <= 10:
        # A forest that is cheap enough would see too few of the rows.
        return "linear", "boosting", "kernel"
    return "linear", "boosting", "kernel", "forest"


def _make_task(
    y: Any, weights: Floats, folds: Folds, n_classes: int | None, n_jobs: int | None
) -> Task:
    weights = np.maximum(weights / weights.max(), 1e-12)
    # Merged rows count as the rows that they stand for, in any unit of weight.
    merged = int(weights.sum() / np.median(weights))
    counts = len(y) > SMALL and is_huge(merged, n_classes)
    n_rows = max(merged, len(y)) if counts else len(y)
    if folds.trains is None:
        # Joining folds only takes training rows away, so it cannot leak.
        dealt = np.unique(folds.of, return_inverse=True)[1]
        most = 2 if is_huge(n_rows, n_classes) else 3 if n_rows > 50_000 else 5
        folds = Folds(dealt % most)
    splits = [(np.sort(folds.train(at)), folds.test(at)) for at in range(len(folds))]
    splits = [(train, test) for train, test in splits if len(train) and len(test)]
    return Task(
        y if n_classes else np.clip(y, -1e6, 1e6, dtype=np.float64),
        weights / weights.mean(),
        n_rows,
        n_classes,
        [train for train, _ in splits],
        [test for _, test in splits],
        folds.trains is None,
        n_jobs,
    )
