"""Fit the linear member on thousands of features: a ridge by conjugate gradients."""

import numpy as np
from scipy import sparse
from sklearn.utils import gen_batches

from skib._blend import tuning
from skib._blend.arrays import Numbers
from skib._blend.linear.members import LinearMember, as_documents
from skib._blend.linear.ridge import ValidationRows, has_stalled
from skib._blend.training import Candidate, TrainingData, to_dense
from skib._utils.information import Floats, Indices


def fit_wide(data: TrainingData, entries_per_row: float) -> Candidate:
    """Read sparse rows as they are or as documents, whichever predicts better.

    The first fold chooses the reading and the number of steps for all the folds.
    """
    x = data.first_features(int(tuning.WIDE_ENTRIES / entries_per_row))
    rarities = [None]
    if not isinstance(x, np.ndarray):
        counts = np.bincount(x.indices, minlength=x.shape[1])
        rarity = np.log((x.shape[0] + 1) / (counts + 1)) + 1
        rarities.append((rarity**tuning.RARITY_POWER).astype(np.float16))
    trains = [train[train < x.shape[0]] for train in data.trains]
    n_at_once = tuning.WIDE_WORKING_ENTRIES // max(x.shape) + 1
    batches = list(gen_batches(data.n_outputs, n_at_once))
    tried = [
        (_held_out_errors(x, rarity, data, trains[0], batches[0]), rarity)
        for rarity in rarities
    ]
    errors, rarity = min(tried, key=lambda reading: min(reading[0]))
    x = as_documents(x, rarity)

    def fit(rows: Indices) -> LinearMember:
        parts, offsets, part = [], [], x[rows]
        for outputs in batches:
            descent = _Descent(part, data, rows, outputs)
            for _ in range(np.argmin(errors) + 1):
                descent.step()
            parts.append(_prune(descent.coefficients, data.n_outputs))
            offsets.append(-descent.centre @ parts[-1])
        is_pruned = sparse.issparse(parts[0])
        joined = sparse.hstack(parts, format="csr") if is_pruned else np.hstack(parts)
        return LinearMember(joined, np.concatenate(offsets), rarity=rarity)

    return Candidate(data.map(fit, trains))


def _held_out_errors(
    x: Numbers,
    rarity: Floats | None,
    data: TrainingData,
    train: Indices,
    outputs: slice,
) -> list[float]:
    """Return the first fold's error after each step, until it stops falling."""
    held = ValidationRows(data, data.tests[0][: tuning.WIDE_HELD_ROWS], outputs)
    test = as_documents(held.x, rarity)
    descent = _Descent(as_documents(x[train], rarity), data, train, outputs)
    errors: list[float] = []
    while len(errors) < tuning.WIDE_STEPS and not has_stalled(errors, tuning.TOLERANCE):
        descent.step()
        offsets = descent.mean - descent.centre @ descent.coefficients
        errors.append(held.error(test @ descent.coefficients + offsets))
    return errors


def _prune(coefficients: Floats, n_outputs: int) -> Numbers:
    """Return float32 coefficients: the largest of each column, if all are too many."""
    if len(coefficients) * n_outputs <= tuning.WIDE_COEFFICIENTS:
        return coefficients.astype(np.float32)
    count = tuning.WIDE_COEFFICIENTS // (2 * n_outputs)
    largest = np.argpartition(-np.abs(coefficients), count, axis=0)[:count].T
    values = np.take_along_axis(coefficients.T, largest, axis=1).astype(np.float32)
    bounds = np.arange(0, largest.size + 1, count, dtype=np.int32)
    parts = values.ravel(), largest.ravel().astype(np.int32), bounds
    return sparse.csc_array(parts, shape=coefficients.shape)


class _Descent:
    """Conjugate gradients on a ridge's normal equations, for some outputs at once.

    It solves (X' W X + penalty) b = X' W y for centred X and y. X is centred inside
    each product, so that it stays sparse. The coefficients, the residual and the
    direction have the shape (n_features, n_outputs).
    """

    def __init__(
        self, x: Numbers, data: TrainingData, rows: Indices, outputs: slice
    ) -> None:
        self.x, self.mass = x, data.weights[rows, None] / data.weights[rows].sum()
        y = to_dense(data.targets(rows)[:, outputs])
        self.centre, self.mean = (x.T @ self.mass).ravel(), (self.mass * y).sum(axis=0)
        stored = x if isinstance(x, np.ndarray) else x.data
        squared_length = np.vdot(stored, stored) / max(len(rows), 1)
        self.penalty = tuning.WIDE_RIDGE * squared_length / max(len(rows), 1)
        self.residual = x.T @ (self.mass * (y - self.mean))
        self.direction = self.residual.copy()
        self.coefficients = np.zeros(self.residual.shape)

    def step(self) -> None:
        """Go to the minimum along the direction, and find the next direction."""
        moved = self.x @ self.direction - self.centre @ self.direction
        curved = self.x.T @ (self.mass * moved) + self.penalty * self.direction
        before = _dots(self.residual, self.residual)
        length = before / (_dots(self.direction, curved) + 1e-30)
        self.coefficients += length * self.direction
        self.residual -= length * curved
        self.direction *= _dots(self.residual, self.residual) / (before + 1e-30)
        self.direction += self.residual


def _dots(left: Floats, right: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->j", left, right))
