"""Accept X in any of its forms, and read its values as numbers or text."""

import datetime as dt
from dataclasses import dataclass
from decimal import Decimal
from itertools import chain
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from sklearn.utils import check_array

from skib._data.labels import NUMBERS
from skib._information import Floats, Indices


def check_table(X: Any) -> Any:
    """Return X as a frame, an array or a CSR matrix, without converting its values."""
    if is_frame(X):
        if 0 in X.shape:
            raise ValueError(f"X has shape {X.shape}; it needs a row and a column.")
        return X
    if isinstance(X, list | tuple):
        X = _from_rows(X)
    if np.ma.is_masked(X):
        X = X.astype(float if X.dtype.kind in "biuf" else object).filled(np.nan)
    if sparse.issparse(X) and X.ndim == 2:
        X = X.tocsr()
    return check_array(X, accept_sparse="csr", dtype=None, ensure_all_finite=False)


def _from_rows(rows: Any) -> Any:
    """Return a list of rows as an array, keeping mixed types and tuples as they are."""
    if not rows or not all(isinstance(row, list | tuple) for row in rows):
        return np.asarray(rows)
    if len({len(row) for row in rows}) > 1:
        raise ValueError("The rows of X differ in length. Fill the gaps with None.")
    cells = np.fromiter(chain.from_iterable(rows), dtype=object)
    if pd.api.types.infer_dtype(cells, skipna=False) in NUMBERS:
        cells = np.array(cells.tolist())
    return cells.reshape(len(rows), len(rows[0]))


def is_frame(X: Any) -> bool:
    """Tell whether X is a pandas or a Polars frame."""
    return isinstance(X, pd.DataFrame) or hasattr(type(X), "get_columns")


def take(X: Any, rows: slice | Indices) -> Any:
    """Return some rows of a checked table, in its own form."""
    return X.iloc[rows] if isinstance(X, pd.DataFrame) else X[rows]


def column_of(X: Any, position: int) -> Any:
    """Return one column of a dense checked table, as a pandas or NumPy array."""
    if isinstance(X, pd.DataFrame):
        column = X.iloc[:, position]
        return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
    if is_frame(X):
        series = X.to_series(position)
        if series.dtype.is_nested():
            return np.fromiter(series.to_list(), dtype=object)
        return series.to_numpy()
    return X[:, position]


@dataclass(frozen=True)
class Cells:
    """A table's values, whatever their dtypes were.

    Attributes
    ----------
    numbers : ndarray or CSR matrix
        Numbers, booleans, and times in seconds. NaN where a cell is missing or text.
    texts : dict
        For each column with text: a code per row, -1 if the cell is not text, and
        the text of each code.
    """

    numbers: Any
    texts: dict[int, tuple[Indices, NDArray[Any]]]

    def take(self, rows: slice | Indices) -> "Cells":
        """Return some of the rows."""
        texts = {
            position: (codes[rows], levels)
            for position, (codes, levels) in self.texts.items()
        }
        return Cells(self.numbers[rows], texts)


def read_cells(X: Any) -> Cells:
    """Read a checked table. Each cell is read by its value, not by its dtype."""
    texts = {}
    if sparse.issparse(X):
        numbers = sparse.csr_array(X, dtype=np.float64, copy=True)
        numbers.sum_duplicates()
    elif isinstance(X, np.ndarray) and X.dtype.kind in "biuf":
        numbers = X
    else:
        numbers = np.empty(X.shape, order="F")
        for position in range(X.shape[1]):
            numbers[:, position], text = _read_column(column_of(X, position))
            if text is not None:
                texts[position] = text
    if np.isinf(numbers.data if sparse.issparse(numbers) else numbers).any():
        raise ValueError(
            "X contains infinity. Replace it with NaN, which counts as missing, or "
            "with a large finite number."
        )
    return Cells(numbers, texts)


def _read_column(column: Any) -> tuple[Floats, tuple[Indices, NDArray[Any]] | None]:
    kind = column.dtype.kind
    if kind in "biuf":
        return pd.Series(column).to_numpy(dtype=np.float64, na_value=np.nan), None
    if kind in "mM" and isinstance(column, np.ndarray):
        return seconds(column), None
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return seconds(column.tz_convert(None).to_numpy()), None
    try:
        codes, uniques = pd.factorize(column)
    except (TypeError, NotImplementedError):
        cells = [
            cell if pd.api.types.is_hashable(cell) else str(cell) for cell in column
        ]
        codes, uniques = pd.factorize(np.fromiter(cells, dtype=object))
    levels = np.fromiter(uniques, dtype=object, count=len(uniques))
    values = np.full(len(levels) + 1, np.nan)
    if pd.api.types.infer_dtype(levels) != "string":
        values[:-1] = [_as_number(level) for level in levels]
        levels[:] = [str(level) for level in levels]
    # A categorical can hold NaN as a level.
    is_text = np.append(np.isnan(values[:-1]) & ~pd.isna(uniques), False)
    if not is_text.any():
        return values[codes], None
    return values[codes], (np.where(is_text[codes], codes, -1), levels)


def _as_number(value: Any) -> float:
    """Return a cell's number, or NaN if it counts as text."""
    if isinstance(value, dt.timedelta | np.timedelta64):
        return float(seconds(pd.Timedelta(value).to_timedelta64()))
    if isinstance(value, Real | Decimal | np.bool_):
        return float(value)
    if isinstance(value, dt.date | np.datetime64):
        return float(seconds(pd.Timestamp(value).to_datetime64()))
    if isinstance(value, pd.Period):
        return float(value.ordinal)
    if isinstance(value, complex | np.complexfloating):
        raise ValueError("Complex data not supported. Split it into two columns.")
    return np.nan


def seconds(times: Any) -> Floats:
    """Return NumPy dates or durations in seconds, whatever their resolution."""
    micro = times.astype(f"{times.dtype.kind}8[us]")
    return np.where(np.isnat(micro), np.nan, micro.astype(np.int64) / 1e6)
