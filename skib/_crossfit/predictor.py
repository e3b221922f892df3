"""Give P(Y|x) for any row: as counted if it is looked up, and else from the model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.base import BaseEstimator

from skib._blend.arrays import Rows
from skib._blend.calibration import Calibration
from skib._blend.model import FittedBlend
from skib._crossfit.given import predict_given, take_sample_columns
from skib._crossfit.residuals import Residuals
from skib._data.cells.keys import Keys, find
from skib._data.schema import RowReader
from skib._data.tables import n_rows, take
from skib._utils.information import Floats, Indices
from skib._utils.records import stored_as


@dataclass(frozen=True)
class Posteriors:
    """P(Y|x) for some rows, and where it came from.

    Attributes
    ----------
    conditional : ndarray of shape (n_rows, n_classes)
    is_counted : ndarray of bool
        True where it was counted from samples with the same row, and not predicted.
    table_rows : ndarray
        Each row's place among the merged rows of the solved table, or -1.
    unfamiliar : ndarray or 0
        By column, the number of cells that the model could not use.
    """

    conditional: Floats
    is_counted: NDArray[np.bool_]
    table_rows: Indices
    unfamiliar: Indices | int = 0


@stored_as("Memory")
@dataclass(frozen=True)
class RowLookup:
    """The keys of the distinct training rows, and their P(Y|x) as a sparse table.

    `recurs` tells whether any row was seen more than once. Formats 1 and 2 do not say.
    """

    keys: Keys
    table_rows: Indices
    conditional: sparse.csr_array
    recurs: bool = False

    def find(self, keys: Keys) -> Indices:
        """Return each row's place in the table, or -1 if it is new."""
        places = find(self.keys, keys)
        return np.where(places < 0, -1, self.table_rows[places])

    def complete(self, table_rows: Indices, predicted: Floats | None) -> Floats:
        """Return P(Y|x) for all rows, given what was predicted for the new ones."""
        is_known = table_rows >= 0
        conditional = np.empty((len(is_known), self.conditional.shape[1]))
        conditional[is_known] = self.conditional[table_rows[is_known]].toarray()
        conditional[~is_known] = predicted
        return conditional


@stored_as("Predictor")
@dataclass(frozen=True)
class Predictor:
    """The fitted model of P(Y|x), whichever learner it came from.

    Attributes
    ----------
    learner : FittedBlend, or a fitted estimator of the user's
    class_columns : ndarray or None
        For a classifier of the user's, the column of `predict_proba` that holds each
        class of y, or -1.
    link : Calibration, Residuals or None
        Turns the learner's output into P(Y|x). The blend's classes need none.
    lookup : RowLookup or None
        The training rows, if a served row that equals one takes its labels.
    sample_columns : ndarray or None
        The columns of a precomputed matrix that the learner takes, if not all.
    """

    reader: RowReader
    learner: FittedBlend | BaseEstimator
    class_columns: Indices | None
    link: Calibration | Residuals | None
    lookup: RowLookup | None = None
    sample_columns: Indices | None = None

    def posteriors(self, X: Any, n_jobs: int | None = None) -> Posteriors:
        """Return P(Y|x) for one batch of checked rows."""
        is_blend = isinstance(self.learner, FittedBlend)
        # An estimator of the user's gets X as it is, so only a lookup needs its cells.
        cells: Any = self.reader.read(X) if is_blend or self.lookup else None
        unfamiliar = self.learner.count_unfamiliar(cells) if is_blend else 0

        def predict(rows: Rows) -> Floats:
            if is_blend:
                predicted = self.learner.predict(cells.take(rows), n_jobs)
            else:
                batch = take_sample_columns(take(X, rows), self.sample_columns)
                predicted = predict_given(self.learner, self.class_columns, batch)
            return predicted if self.link is None else self.link(predicted)

        table_rows = np.full(n_rows(X), -1)
        if self.lookup:
            table_rows = self.lookup.find(self.reader.keys(cells))
        new = np.flatnonzero(table_rows < 0)
        if self.lookup and len(new) < len(table_rows):
            predicted = predict(new) if len(new) else None
            conditional = self.lookup.complete(table_rows, predicted)
        else:
            conditional = predict(slice(None))
        return Posteriors(conditional, table_rows >= 0, table_rows, unfamiliar)
