"""The default model of P(Y|x): a calibrated forest that reads any table."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import gen_batches
from sklearn.utils.validation import check_is_fitted, validate_data

from skib._checks import Seed, make_rng
from skib._data.samples import Samples, read_samples
from skib._data.splits import Folds
from skib._data.tables import Cells, check_table, read_cells, take
from skib._estimators.base import all_or_nothing, check_input
from skib._estimators.calibration import calibrate
from skib._estimators.design import Design
from skib._estimators.trees import Trees, grow_trees
from skib._information import Floats, Indices
from skib._progress import Progress


def row_batches(n_rows: int, width: int) -> Iterator[slice]:
    """Yield slices of rows whose working arrays stay near 16 MB each."""
    return gen_batches(n_rows, int(np.clip(2**21 // width, 64, 2**15)))


class CalibratedForest(ClassifierMixin, BaseEstimator):
    """A random forest, calibrated on its out-of-bag votes.

    This is `InformationBottleneck.estimator_` by default. It takes X in the same
    forms as the transformer.

    Parameters
    ----------
    may_couple : bool, default=False
        Whether calibration may let a vote for one class count for others.
    n_jobs : int or None, default=None
        The threads that grow and read the trees.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the trees.
    """

    def __init__(
        self,
        *,
        may_couple: bool = False,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.may_couple = may_couple
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Grow and calibrate the forest."""
        with all_or_nothing(self):
            samples = read_samples(check_table(X), y, sample_weight, None)
            self._cross_fit(samples, samples.symbols, None, Progress())
        return self

    def _cross_fit(
        self, samples: Samples, units: Indices, folds: Folds | None, progress: Progress
    ) -> Floats:
        """Fit, and return uncalibrated out-of-sample votes for each unit.

        They are out of bag, with groups drawn whole, unless `folds` are given.
        """
        rng = make_rng(self.random_state)
        validate_data(self, samples.X, skip_check_array=True)
        self.classes_ = samples.classes
        n_symbols, n_units = len(samples.keys), int(units.max()) + 1
        distinct = samples.cells.take(samples.firsts)
        weights = np.bincount(samples.symbols, samples.weights).astype(np.float64)
        self._design = Design(distinct, weights, samples.vocabulary)
        matrix = self._design.matrix(distinct)
        del distinct
        member = np.empty(n_units, dtype=np.intp)
        member[units] = np.arange(len(samples))
        rows, counts = samples.symbols[member], samples.counts(units, n_units)

        def grow_on(chosen: Any, progress: Progress) -> Trees:
            table = samples.counts(samples.symbols, n_symbols, chosen)
            filled = np.flatnonzero(np.diff(table.indptr))
            bundles = np.arange(len(filled))
            return grow_trees(
                matrix, filled, table[filled], bundles, rng, self.n_jobs, progress
            )[0]

        if folds is None:
            groups = samples.groups
            bundles = np.arange(n_units) if groups is None else groups[member]
            self._trees, in_bag = grow_trees(
                matrix, rows, counts, bundles, rng, self.n_jobs, progress
            )
            with progress.task("out of sample"):
                votes = self._trees.votes(matrix[rows], self.n_jobs, in_bag)
        else:
            self._trees = grow_on(slice(None), progress)
            votes = np.zeros(counts.shape, dtype=np.float32)
            with progress.task("out of sample", len(folds)) as steps:
                for fold in range(len(folds)):
                    with steps.task("fold"):
                        tested = folds.of[member] == fold
                        if len(train := folds.train(fold)):
                            trees = grow_on(train, Progress())
                            part = matrix[rows[tested]]
                            votes[tested] = trees.votes(part, self.n_jobs)
        self._calibration = calibrate(votes, counts, rng, may_couple=self.may_couple)
        return votes

    def _predict_cells(self, cells: Cells) -> Floats:
        votes = self._trees.votes(self._design.matrix(cells), self.n_jobs)
        return self._calibration(votes)

    def predict_proba(self, X: Any) -> Floats:
        """Return P(Y|x), with one column per class in `classes_`."""
        check_is_fitted(self)
        table = check_input(self, X, reset=False)
        result = np.empty((table.shape[0], len(self.classes_)))
        for rows in row_batches(len(result), result.shape[1]):
            result[rows] = self._predict_cells(read_cells(take(table, rows)))
        return result

    def predict(self, X: Any) -> Any:
        """Return the likeliest class of each row."""
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]
