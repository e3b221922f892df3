"""Give P(Y|x) from the lookup and the model of format 1."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skib._crossfit.given import predict_given
from skib._crossfit.predictor import Posteriors, RowLookup
from skib._data.tables import check_table, take
from skib._storage.format1.cells import VocabularyV1
from skib._storage.format1.forest import CalibrationV1
from skib._utils.information import Floats
from skib._utils.records import stored_as


@stored_as("PredictorV1", lookup="memory")
@dataclass(frozen=True)
class PredictorV1:
    """A forest, or else a classifier of the user's with its calibration."""

    forest: Any
    given: tuple[Any, Any] | None
    calibration: CalibrationV1
    vocabulary: VocabularyV1 | None
    lookup: RowLookup | None

    def posteriors(self, X: Any, n_jobs: int | None = None) -> Posteriors:
        """Read one batch. A row that is new as it stands may be known, respelled."""
        X = check_table(X)
        table_rows = np.full(X.shape[0], -1)
        if self.lookup is not None and self.vocabulary is not None:
            for respell in (False, True):
                if len(new := np.flatnonzero(table_rows < 0)):
                    cells = self.vocabulary.read(take(X, new), respell=respell)
                    table_rows[new] = self.lookup.find(cells.keys())
        new = np.flatnonzero(table_rows < 0)
        conditional: Any = self._predict(take(X, new)) if len(new) else None
        if self.lookup is not None:
            conditional = self.lookup.complete(table_rows, conditional)
        return Posteriors(conditional, table_rows >= 0, table_rows)

    def _predict(self, X: Any) -> Floats:
        if self.given is not None:
            return self.calibration(predict_given(*self.given, X))
        model = self.forest._model
        return model.predict(model.read(X), None)
