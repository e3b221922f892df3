"""Take columns of a table, or leave them in place and remove their information."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse

from skib._data.tables import is_frame, take
from skib._utils.information import Indices


def take_columns(X: Any, positions: Indices) -> Any:
    """Return a copy of some columns of a checked table, in its own form."""
    if isinstance(X, pd.DataFrame):
        return X.take(positions, axis=1)
    if is_frame(X):
        return nw.from_native(X)[:, positions.tolist()].to_native()
    return X[:, positions]


def mix_rows(X: Any, rows: Indices, other_rows: Indices, positions: Indices) -> Any:
    """Return some rows of X, with the columns at `positions` taken from other rows."""
    return _replace(
        take(X, rows), take(take_columns(X, positions), other_rows), positions
    )


def make_constant(X: Any, rows: Indices, fillers: Mapping[int, int]) -> Any:
    """Return some rows of X, with some columns constant.

    `fillers` maps each of those columns to the row whose value fills it. In a sparse
    matrix they are zero.
    """
    table, positions = take(X, rows), np.array(list(fillers), dtype=np.intp)
    if sparse.issparse(X):
        table.data[np.isin(table.indices, positions)] = 0
        table.eliminate_zeros()
        return table
    if not is_frame(X):
        table[:, positions] = X[list(fillers.values()), positions]
        return table
    constants = [
        nw.from_native(
            _numbered(take(take_columns(X, np.array([at])), np.array([row])))
        )
        for at, row in fillers.items()
    ]
    one_row = nw.concat(constants, how="horizontal").to_native()
    return _replace(table, take(one_row, np.zeros_like(rows)), positions)


def as_library(X: Any, library: str) -> Any:
    """Return a frame as one of "pandas" or "polars", with the nearest dtypes."""
    if not is_frame(X) or library not in ("pandas", "polars"):
        return X
    frame = nw.from_native(X)
    try:
        return frame.to_pandas() if library == "pandas" else frame.to_polars()
    except ImportError:
        # Between pandas and Polars, those two need PyArrow.
        columns = {name: frame[name].to_numpy() for name in frame.columns}
        return import_module(library).DataFrame(columns)


def _replace(table: Any, new: Any, positions: Indices) -> Any:
    """Return a table with new columns at some positions."""
    order = np.arange(table.shape[1])
    order[positions] = table.shape[1] + np.arange(len(positions))
    if sparse.issparse(table):
        return sparse.hstack([table, new], format="csr")[:, order]
    if isinstance(table, pd.DataFrame):
        both = pd.concat([_numbered(table), _numbered(new)], axis=1)
        return both.take(order, axis=1).set_axis(table.index)
    if is_frame(table):
        columns = nw.from_native(new).iter_columns()
        return nw.from_native(table).with_columns(*columns).to_native()
    return np.hstack([table, new])[:, order]


def _numbered(frame: Any) -> Any:
    """Drop the index of a pandas frame, by which rows would be matched."""
    return frame.reset_index(drop=True) if isinstance(frame, pd.DataFrame) else frame
