"""Fit `CategoryBottleneck` from the counts of all the rows, by level and label."""

import numpy as np
import pandas as pd

from skib._data.cells.columns import as_column
from skib._groups.levels import CountedCells
from skib.category import CategoryBottleneck
from skib.lazy._counts import Counter, check_one_target, draw_pilot
from skib.lazy._survey import Survey
from skib.lazy._table import LazyTable


def fit_groups(
    estimator: CategoryBottleneck, table: LazyTable, survey: Survey
) -> CategoryBottleneck:
    """Fit the estimator as `fit` would on all the rows."""
    check_one_target(table, survey)
    y, weights = _some_labels(table, survey)
    # The estimator checks its parameters and reads y, and needs only the names of X.
    blank = np.broadcast_to(0.0, (len(y), len(table.inputs)))
    X = pd.DataFrame(blank, columns=list(table.inputs.values()), copy=False)
    with estimator._fitting():
        estimator._checked_goal()
        _, batch = estimator._read_batch(X, y, weights, reset=True)
        counter = Counter(table, survey, batch.target)
        counts = counter.by_value(list(table.inputs))
        counter.complete(counts[0])
        estimator._fit_counted(
            [
                CountedCells(
                    as_column(cells["value"], "X"),
                    counter.as_batch(cells),
                    cells["rows"].to_numpy(float),
                    survey.weights_are_whole,
                )
                for cells in counts
            ]
        )
    return estimator


def _some_labels(
    table: LazyTable, survey: Survey
) -> tuple[pd.Series, pd.Series | None]:
    """Return values of y and their weights, which stand for those of all the rows."""
    if survey.classes is not None:
        # Each class comes twice, as labels that never recur are taken for IDs.
        rows = pd.concat([survey.classes] * 2)
    else:
        rows = draw_pilot(table.without_inputs(), survey)
    return rows["y"], rows.get("weight")
