"""Take columns of a table, and fit an estimator that names columns to what is left."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.compose import ColumnTransformer

from skib._data.tables import is_frame
from skib._utils.information import Indices


def take_columns(X: Any, positions: Indices) -> Any:
    """Return a copy of some columns of a checked table, in its own form."""
    if isinstance(X, pd.DataFrame):
        return X.take(positions, axis=1)
    if is_frame(X):
        return nw.from_native(X)[:, positions.tolist()].to_native()
    return X[:, positions]


def narrow_estimator(estimator: Any, X: Any, positions: Indices) -> Any:
    """Return a clone whose `ColumnTransformer` steps name no other columns of X."""
    names = nw.from_native(X).columns if is_frame(X) else []
    dropped = set(names) - {names[position] for position in positions if names}
    estimator = clone(estimator)
    for step in estimator.get_params().values():
        if isinstance(step, ColumnTransformer):
            step.transformers = [
                (name, transformer, _without(columns, dropped))
                for name, transformer, columns in step.transformers
            ]
    return estimator


def _without(columns: Any, dropped: set[Any]) -> Any:
    if callable(columns):
        return columns
    listed = np.atleast_1d(np.array(columns, dtype=object)).tolist()
    if not all(isinstance(column, str) for column in listed):
        raise ValueError(
            f"estimator picks the columns {columns!r} by position, which changes as "
            "columns are dropped. Give its ColumnTransformer lists of names, or a "
            "make_column_selector."
        )
    remaining = [column for column in listed if column not in dropped]
    # A single name hands its transformer a 1-D column, and must stay as it is.
    return columns if remaining == listed else remaining
