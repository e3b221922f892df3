"""Everything that a fit learns before it looks at the threshold."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skib._data.keys import Keys, Vocabulary, find
from skib._data.samples import Samples
from skib._data.splits import Folds, bundle_folds, sample_folds, splitter_folds
from skib._data.tables import read_cells, take
from skib._encoding.quantize import quantize
from skib._estimators.calibration import Calibration, calibrate
from skib._estimators.forest import CalibratedForest, row_batches
from skib._information import Floats, Indices, normalize
from skib._joint import Joint, Table, reduce_joint
from skib._model.given import class_scores, cross_fit, seeded_clone
from skib._progress import Progress

# The (row, class) pairs of P(Y|x) that one step may hold as a dense array.
_DENSE_CELLS = 1_000_000


@dataclass(frozen=True)
class Beliefs:
    """P(Y|x) for some rows, and where it came from.

    Attributes
    ----------
    counted : ndarray of bool
        True where it was counted from samples with the same row, not predicted.
    table_rows : ndarray
        The row's place among the merged rows of the solved table, or -1.
    """

    conditional: Floats
    counted: NDArray[np.bool_]
    table_rows: Indices


@dataclass(frozen=True)
class Memory:
    """The distinct training rows of an empirical joint, and their P(Y|x)."""

    vocabulary: Vocabulary
    keys: Keys
    table_rows: Indices
    conditional: Any


@dataclass(frozen=True)
class Reader:
    """Gives P(Y|x) for any row: from memory if it is there, else from the model."""

    estimator: Any
    calibration: Calibration
    classes: NDArray[Any]
    memory: Memory | None

    def beliefs(self, X: Any) -> Beliefs:
        """Read one batch of a checked table."""
        cells = read_cells(X)
        conditional = np.empty((X.shape[0], len(self.classes)))
        table_rows = np.full(len(conditional), -1)
        if memory := self.memory:
            symbols = find(memory.keys, memory.vocabulary.keys(cells))
            table_rows = np.where(symbols < 0, -1, memory.table_rows[symbols])
            seen = table_rows >= 0
            conditional[seen] = memory.conditional[table_rows[seen]].toarray()
        if len(new := np.flatnonzero(table_rows < 0)):
            if isinstance(self.estimator, CalibratedForest):
                conditional[new] = self.estimator._predict_cells(cells.take(new))
            else:
                scores = class_scores(self.estimator, take(X, new), self.classes)
                conditional[new] = self.calibration(scores)
        return Beliefs(conditional, table_rows >= 0, table_rows)


@dataclass(frozen=True)
class Evidence:
    """The table to solve, and each training sample's P(Y|x) without its own label.

    Attributes
    ----------
    joint : Joint
        Its rows are the distinct rows in order of appearance, or the smoothed cells.
    confusion : ndarray or None
        True against predicted labels, if most rows determine their label.
    units, scores : ndarray
        Each sample's unit, and each unit's uncalibrated out-of-sample scores.
    twins : sparse array or None
        Each sample's label counts among the equal rows that it may learn from.
    """

    reader: Reader
    joint: Joint
    confusion: Floats | None
    units: Indices
    scores: Floats
    twins: Any

    def beliefs(self, rows: slice) -> Beliefs:
        """Return the out-of-sample beliefs of some training samples."""
        conditional = self.reader.calibration(self.scores[self.units[rows]])
        counted = np.zeros(len(conditional), dtype=bool)
        if self.twins is not None:
            twins = self.twins[rows]
            counted = np.diff(twins.indptr) > 0
            conditional[counted] = normalize(twins[counted].toarray())
        return Beliefs(conditional, counted, np.full(len(counted), -1))


def gather(
    samples: Samples,
    *,
    estimator: Any,
    splits: int | list[Any],
    smoothed: bool,
    n_jobs: int | None,
    seed: int,
    progress: Progress,
) -> Evidence:
    """Fit the model of P(Y|x) and build the table. This reports two subtasks."""
    fold_rng, rng = np.random.default_rng(seed).spawn(2)
    if isinstance(splits, list):
        folds = model_folds = splitter_folds(
            splits, samples.present, samples.groups, fold_rng
        )
    else:
        folds = model_folds = sample_folds(samples, splits, fold_rng)
        if not smoothed and samples.groups is None:
            # Here the model serves only new rows, so it is judged on new rows.
            model_folds = bundle_folds(samples, samples.symbols, splits, rng)
    out_of_bag = estimator is None and not isinstance(splits, list)
    # A unit is the samples with one row that are left out together.
    apart = model_folds.of
    if out_of_bag and samples.groups is not None:
        apart = samples.groups
    pairs = samples.symbols * (apart.max() + 1) + apart
    units = np.unique(pairs, return_inverse=True)[1]
    counts = samples.counts(units, int(units.max()) + 1)
    if estimator is None:
        fitted = CalibratedForest(may_couple=smoothed, n_jobs=n_jobs, random_state=seed)
        scores = fitted._cross_fit(
            samples, units, None if out_of_bag else model_folds, progress
        )
        calibration = fitted._calibration
    else:
        fitted, scores = cross_fit(
            seeded_clone(estimator, seed), samples, units, model_folds, n_jobs, progress
        )
        calibration = calibrate(scores, counts, rng, may_couple=smoothed)

    if smoothed:
        reader = Reader(fitted, calibration, samples.classes, None)
        joint = _smoothed_joint(calibration, scores, counts.sum(axis=1), rng)
        return Evidence(reader, joint, None, units, scores, None)
    joint, memory = _empirical_joint(samples)
    table, confusion = joint.merged, None
    if table.mass[np.count_nonzero(table.joint, axis=1) == 1].sum() > 0.5:
        confusion = np.zeros((len(table.prior), len(table.prior)))
        for rows in row_batches(*scores.shape):
            confusion += counts[rows].T @ calibration(scores[rows])
        confusion /= confusion.sum()
    reader = Reader(fitted, calibration, samples.classes, memory)
    twins = _twins(samples, folds)
    if confusion is not None and twins is not None:
        # Copies of a row that contradict each other would teach the next step noise.
        most = _DENSE_CELLS // len(confusion)
        copies = np.flatnonzero(np.diff(twins.indptr))[:most]
        predicted = calibration(scores[units[copies]])
        if _misleading(twins[copies], predicted, samples.labels[copies]):
            twins = None
    return Evidence(reader, joint, confusion, units, scores, twins)


def _empirical_joint(samples: Samples) -> tuple[Joint, Memory]:
    joint = reduce_joint(samples.counts(samples.symbols, len(samples.keys)))
    memory = Memory(
        samples.vocabulary,
        samples.keys,
        joint.rows.astype(np.int32),
        sparse.csr_array(joint.merged.conditional),
    )
    return replace(joint, rows=joint.rows[np.argsort(samples.firsts)]), memory


def _smoothed_joint(
    calibration: Calibration, scores: Floats, mass: Floats, rng: np.random.Generator
) -> Joint:
    size = max(10 * scores.shape[1], _DENSE_CELLS // max(scores.shape[1], 10))
    if len(scores) > size:
        rows = rng.choice(len(scores), size, replace=False)
        scores, mass = scores[rows], mass[rows]
    table = Table(calibration(scores) * normalize(mass)[:, None])
    return reduce_joint(quantize(table, rng))


def _misleading(twins: Any, predicted: Floats, labels: Indices) -> bool:
    """Tell whether equal rows give the true labels less mass than the model does."""
    each = np.arange(len(labels))
    counted = normalize(twins.toarray())
    return bool(counted[each, labels].sum() < predicted[each, labels].sum())


def _twins(samples: Samples, folds: Folds) -> Any:
    """Count by folds: leave-one-out counts would give a sample's label away."""
    n_symbols = len(samples.keys)
    if n_symbols == len(samples):
        return None
    tests = [np.flatnonzero(folds.of == fold) for fold in range(len(folds))]
    parts = []
    for fold, test in enumerate(tests):
        counts = samples.counts(samples.symbols, n_symbols, folds.train(fold))
        parts.append(counts[samples.symbols[test]])
    return sparse.vstack(parts, format="csr")[np.argsort(np.concatenate(tests))]
