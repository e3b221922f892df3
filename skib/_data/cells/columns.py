"""Take a column out of any backend, losing nothing, and find its distinct values."""

import datetime as dt
from collections.abc import Iterator
from typing import Any, TypeAlias

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skib._data.cells.values import value_of
from skib._data.tables import in_native_order, is_frame, refuse_lazy
from skib._utils.information import Indices

# One column of a table, whichever backend it came from.
ColumnArray: TypeAlias = NDArray[Any] | pd.api.extensions.ExtensionArray

_MASKED = (pd.arrays.IntegerArray, pd.arrays.BooleanArray)
# Texts are checked this many at a time, so that a long column is never copied whole.
_BLOCK = 4096
# This many cells show whether a column shares its objects. A shorter column is read
# quickly anyway.
_SAMPLE = 50_000
# Comparing addresses pays if at most this share of the sample are distinct objects.
_MAX_DISTINCT_SHARE = 0.95


def columns_of(table: Any) -> Iterator[ColumnArray]:
    """Yield each column of a dense table, as a NumPy or a pandas array."""
    if isinstance(table, pd.DataFrame):
        return (_from_pandas(column) for _, column in table.items())
    if is_frame(table):
        return map(_from_narwhals, nw.from_native(table).iter_columns())
    return map(in_native_order, table.T)


def as_column(values: Any, name: str, way_out: str = "Pass a single column.") -> Any:
    """Return a sequence with one value per sample, as a NumPy or a pandas array."""
    refuse_lazy(values, name)
    if is_frame(values) and values.shape[1] == 1:
        return next(columns_of(values))
    if isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        is_nested = isinstance(values, pd.MultiIndex)
        return _from_pandas(pd.Series(values.to_numpy() if is_nested else values))
    if hasattr(values, "to_pylist") and not hasattr(values, "shape"):
        # A PyArrow array, which narwhals takes only in chunks.
        return _from_pandas(pd.Series(pd.arrays.ArrowExtensionArray(values)))
    if nw.dependencies.is_into_series(values):
        return _from_narwhals(nw.from_native(values, series_only=True))
    if isinstance(values, list | tuple):
        if values and all(isinstance(row, list | np.ndarray) for row in values):
            values = np.array(values, dtype=object)
        else:
            values = np.fromiter(values, dtype=object, count=len(values))
    if np.ma.is_masked(values):
        values = values.astype(object).filled(np.nan)
    column = np.asarray(values)
    if column.ndim == 2 and column.shape[1] == 1:
        column = column[:, 0]
    if column.ndim != 1:
        raise ValueError(
            f"{name} should be a 1d array with one value per sample; got shape "
            f"{getattr(values, 'shape', column.shape)}. {way_out}"
        )
    return in_native_order(column)


def declared_order(column: ColumnArray) -> NDArray[Any] | None:
    """Return all the values of an ordered categorical column, in their order."""
    if isinstance(column, pd.Categorical) and column.ordered:
        return _to_numpy(column.categories.to_flat_index().array)
    return None


def _from_pandas(series: pd.Series) -> ColumnArray:
    dtype = series.dtype
    if isinstance(dtype, np.dtype | pd.SparseDtype):
        return in_native_order(series.to_numpy())
    if isinstance(dtype, pd.ArrowDtype):
        chunks = series.array.__arrow_array__()
        return _from_narwhals(nw.from_native(chunks, series_only=True))
    if dtype.kind == "f":
        return series.to_numpy(dtype.numpy_dtype, na_value=np.nan)
    return series.array


def _from_narwhals(series: Any) -> Any:
    dtype = series.dtype
    is_boolean = dtype == nw.Boolean
    if is_boolean or (dtype.is_integer() and dtype not in (nw.Int128, nw.UInt128)):
        if not series.null_count():
            return series.to_numpy()
        # NumPy would hold these as floats, which round 64-bit integers.
        filled = series.fill_null(False if is_boolean else 0).to_numpy()
        masked = pd.arrays.BooleanArray if is_boolean else pd.arrays.IntegerArray
        return masked(filled, series.is_null().to_numpy())
    if dtype == nw.Datetime and dtype.time_zone:
        instants = pd.DatetimeIndex(series.to_numpy()).tz_localize("UTC")
        return instants.tz_convert(dtype.time_zone).array
    if dtype.is_float() or dtype in (nw.String, nw.Date, nw.Datetime, nw.Duration):
        return series.to_numpy()
    if dtype in (nw.Categorical, nw.Enum):
        return _categorical(series)
    return np.fromiter(series.to_list(), dtype=object, count=len(series))


def _categorical(series: nw.Series[Any]) -> pd.Categorical:
    """Return a categorical column of Polars, or an Arrow dictionary, as pandas'."""
    native = series.to_native()
    order = []
    if series.implementation.is_pyarrow():
        plain = native.cast(native.type.value_type)
        if native.type.ordered:
            # Each chunk has a dictionary of its own.
            for chunk in native.chunks:
                order += chunk.dictionary.to_pylist()
    else:
        plain = series.cast(nw.String).to_native()
        if isinstance(series.dtype, nw.Enum):
            order = list(series.dtype.categories)
    codes, values = distinct(as_column(plain, "A column"))
    column = pd.Categorical.from_codes(codes, pd.Index(values, values.dtype))
    if not order:
        return column
    return column.set_categories(pd.Index(order).dropna().unique(), ordered=True)


def distinct(column: ColumnArray) -> tuple[Indices, NDArray[Any]]:
    """Return each cell's code, which is -1 if it is missing, and each code's value."""
    if not isinstance(column, np.ndarray):
        if getattr(column.dtype, "storage", None) == "python":
            return distinct(np.asarray(column, dtype=object))
        codes, values = pd.factorize(column)
        return codes, _to_numpy(values)
    if column.dtype.kind in "biufcmM":
        # pandas cannot hash float16.
        return pd.factorize(column.astype(float) if column.dtype == "f2" else column)
    if column.dtype == object and len(column) > _SAMPLE and _shares_objects(column):
        # Comparing addresses is three times faster, and leaves few cells to read.
        object_of_cell, addresses = pd.factorize(_addresses(column))
        cell_of_object = np.empty(len(addresses), dtype=np.intp)
        cell_of_object[object_of_cell] = np.arange(len(column))
        codes, values = _distinct_objects(column[cell_of_object])
        return codes[object_of_cell], values
    codes, values = _distinct_objects(column)
    return codes, values.astype(column.dtype, copy=False)


def _to_numpy(values: pd.api.extensions.ExtensionArray) -> NDArray[Any]:
    """Return a pandas array that has no missing values as a NumPy array."""
    if isinstance(values, pd.Categorical):
        return _to_numpy(values.categories.to_flat_index().array.take(values.codes))
    if isinstance(values, _MASKED):
        return values.to_numpy(values.dtype.numpy_dtype)
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        # A local time outside Python's calendar can crash the interpreter in pandas.
        years = values.tz_convert(None).year
        if ((years <= dt.MINYEAR) | (years >= dt.MAXYEAR)).any():
            values = values.tz_convert("UTC")
    return np.asarray(values)


def _addresses(objects: NDArray[Any]) -> NDArray[np.uintp]:
    return np.frombuffer(objects.tobytes(), dtype=np.uintp)


def _shares_objects(column: NDArray[Any]) -> bool:
    """Tell whether equal cells tend to be one object, as after `pandas.read_csv`."""
    sample = column[:: len(column) // _SAMPLE]
    sample = sample[~pd.isna(sample)]
    return len(pd.unique(_addresses(sample))) < _MAX_DISTINCT_SHARE * len(sample)


def _are_c_strings(column: NDArray[Any]) -> bool:
    """Tell whether all cells are texts that pandas' fast path tells apart.

    That path compares UTF-8 up to the first NUL.
    """
    blocks = (column[start : start + _BLOCK] for start in range(0, len(column), _BLOCK))
    try:
        return not any(b"\0" in "".join(block.tolist()).encode() for block in blocks)
    except (TypeError, UnicodeEncodeError):
        return False


def _distinct_objects(column: NDArray[Any]) -> tuple[Indices, NDArray[Any]]:
    if _are_c_strings(column):
        return pd.factorize(column.astype(object, copy=False))
    # A None in front makes pandas compare the cells as objects.
    cells = np.empty(len(column) + 1, dtype=object)
    cells[1:] = column
    try:
        codes, values = pd.factorize(cells)
    except TypeError:
        # Some cells, such as lists, have no hash, so compare their values.
        keys = (value_of(cell, any_object=True) for cell in cells)
        codes = pd.factorize(np.fromiter(keys, dtype=object))[0]
        used_codes, firsts = np.unique(codes, return_index=True)
        values = cells[firsts[used_codes >= 0]]
    return codes[1:], values
