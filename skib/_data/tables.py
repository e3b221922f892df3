"""Accept X in any of its forms, and take rows of it in the same form."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from sklearn.utils import check_array

from skib._utils.information import Indices

# What `pandas.api.types.infer_dtype` calls objects that are all numbers.
_NUMBERS = ("integer", "floating", "mixed-integer-float", "boolean", "complex")
# A batch has about 16 MB of floats. The bounds on its rows keep the cost of a call
# small for a wide table, and the model's own arrays small for a narrow one.
_BATCH_CELLS = 2**21
_MIN_BATCH_ROWS = 64
_MAX_BATCH_ROWS = 2**15
_COLLECT = (
    ".collect() in Polars, .df() in DuckDB, .compute() in Dask or .toPandas() in Spark."
)
_FOR_CHUNKS = (
    "Collect the chunks, with pandas.concat(X) or an Arrow reader's .read_all(). If "
    "they do not fit in memory, give skib.lazy.fit a lazy frame such as "
    "polars.scan_csv(path), or pass each chunk to the partial_fit of "
    "CategoryBottleneck or FeatureBottleneck. transform takes one chunk at a time."
)


def is_frame(X: Any) -> bool:
    """Tell whether X is an eager frame, of pandas, Polars, PyArrow or the like."""
    return nw.dependencies.is_into_dataframe(X)


def refuse_lazy(X: Any, name: str = "X") -> None:
    """Refuse a table whose rows are not yet in memory, without reading any of them."""
    if isinstance(X, np.ndarray | list | tuple | pd.DataFrame) or sparse.issparse(X):
        return
    is_lazy = _is_lazy(X)
    if is_lazy and name == "X":
        raise TypeError(
            "X is a lazy frame, and this method needs its rows in memory. Use "
            "skib.lazy.fit(estimator, frame, target) and skib.lazy.transform(fitted, "
            f"frame), which leave them on the engine. Or collect it first: {_COLLECT}"
        )
    if is_lazy:
        raise TypeError(
            f"{name} is a lazy frame, and its rows are needed in memory. Pass "
            f"skib.lazy.fit the name of its column, or collect it first: {_COLLECT}"
        )
    if _is_stream(X) and name == "X":
        raise TypeError(
            f"X is a {type(X).__name__}, which gives its rows in chunks, and this "
            f"method needs one table. {_FOR_CHUNKS}"
        )


def _is_lazy(X: Any) -> bool:
    # narwhals warns of a Dask frame, and does not know Spark's copy of the pandas API.
    library = type(X).__module__.partition(".")[0]
    if library in ("dask", "dask_expr", "pyspark") and hasattr(type(X), "columns"):
        return True
    return isinstance(nw.from_native(X, pass_through=True), nw.LazyFrame)


def _is_stream(X: Any) -> bool:
    """Tell whether X is an iterator, or a reader, scanner or dataset of Arrow."""
    if is_frame(X):
        return False
    gives_batches = hasattr(type(X), "read_next_batch") or hasattr(
        type(X), "to_batches"
    )
    return isinstance(X, Iterator) or gives_batches


def check_table(X: Any, *, min_rows: int = 1) -> Any:
    """Return X as a frame, an array or a CSR matrix, without converting its values."""
    refuse_lazy(X)
    if is_frame(X):
        if X.shape[0] < min_rows or not X.shape[1]:
            raise ValueError(f"X has shape {X.shape}; it needs a row and a column.")
        return X
    if isinstance(X, list | tuple):
        X = _from_rows(X)
    if np.ma.is_masked(X):
        X = X.astype(float if X.dtype.kind == "f" else object).filled(np.nan)
    if sparse.issparse(X) and X.ndim == 2:
        X = X.tocsr()
    return check_array(
        X,
        accept_sparse="csr",
        dtype=None,
        ensure_all_finite=False,
        ensure_min_samples=min_rows,
    )


def _from_rows(rows: Sequence[Any]) -> NDArray[Any]:
    """Return a list of rows as an array, keeping mixed types and tuples as they are."""
    if any(isinstance(row, str | bytes) for row in rows):
        # NumPy would pad each text to the length of the longest.
        raise ValueError(
            "Expected 2D array, got a list of texts. Put documents through a "
            "vectorizer such as TfidfVectorizer first. Reshape your data to one list "
            "per row if the texts are the cells of a table."
        )
    if rows and is_frame(rows[0]):
        raise TypeError(f"X is a list of frames, not one table. {_FOR_CHUNKS}")
    if not rows or not all(isinstance(row, list | tuple) for row in rows):
        return np.asarray(rows)
    if len({len(row) for row in rows}) > 1:
        raise ValueError("The rows of X differ in length. Fill the gaps with None.")
    cells = np.fromiter(chain.from_iterable(rows), dtype=object)
    return narrow(cells).reshape(len(rows), len(rows[0]))


def narrow(objects: NDArray[Any]) -> NDArray[Any]:
    """Return an array of objects in a numeric dtype, if one holds them all exactly."""
    kind = pd.api.types.infer_dtype(objects, skipna=False)
    if objects.dtype != object or kind not in _NUMBERS:
        return objects
    numbers = np.array(objects.tolist())
    # Integers that became floats are exact only under 2**53.
    became_floats = kind != "floating" and numbers.dtype.kind == "f"
    if became_floats and (np.abs(numbers) >= 2**53).any():
        return objects
    return numbers


def in_native_order(values: Any) -> Any:
    """Return an array or a Series in this machine's byte order, as pandas needs it."""
    is_swapped = _is_swapped(values.dtype)
    return values.astype(values.dtype.newbyteorder()) if is_swapped else values


def _is_swapped(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and not dtype.isnative


def is_table(X: Any) -> bool:
    """Tell whether X has rows and columns, unlike a list of texts or of images."""
    # Asking a lazy frame for its shape would run its query.
    refuse_lazy(X)
    if hasattr(X, "shape"):
        return len(X.shape) == 2
    if not isinstance(X, list | tuple):
        return hasattr(X, "__array__") and np.asarray(X).ndim == 2
    are_rows = all(isinstance(row, list | tuple | np.ndarray) for row in X)
    return are_rows and len({len(row) for row in X}) <= 1


def check_sequence(X: Any, *, min_rows: int) -> Any:
    """Return samples that form no table, such as texts or images, as they are."""
    refuse_lazy(X)
    is_sized = hasattr(X, "__len__") and not sparse.issparse(X)
    if isinstance(X, str | bytes | dict | set) or not is_sized or is_frame(X):
        raise TypeError(
            f"X must be a sequence of samples, in the form that `fit` was given; got "
            f"{type(X).__name__}. Put a single sample in a list."
        )
    if len(X) < min_rows:
        raise ValueError("X has no samples. It needs at least one.")
    return X


def as_one_column(X: Any) -> Any:
    """Return a table with a cell for each item of a sequence, whatever it is."""
    if isinstance(X, np.ndarray) and X.ndim > 2:
        return X.reshape(len(X), np.prod(X.shape[1:]))
    items = X.to_pylist() if hasattr(X, "to_pylist") else X
    return np.fromiter(items, dtype=object, count=len(X))[:, None]


def n_rows(X: Any) -> int:
    """Return the number of samples in a table or a sequence."""
    return X.shape[0] if hasattr(X, "shape") else len(X)


def take(X: Any, rows: slice | Indices) -> Any:
    """Return some rows of a table or a sequence, in its own form."""
    if isinstance(rows, slice) and rows.indices(n_rows(X)) == (0, n_rows(X), 1):
        return X
    if isinstance(X, pd.Series):
        return in_native_order(X).iloc[rows]
    if isinstance(X, pd.DataFrame):
        if any(map(_is_swapped, X.dtypes)):
            X = X.apply(in_native_order)
        return X.iloc[rows]
    if isinstance(X, list | tuple):
        return X[rows] if isinstance(rows, slice) else [X[row] for row in rows]
    if sparse.issparse(X):
        return X.tocsr()[rows].asformat(X.format)
    frame = nw.from_native(X, pass_through=True, allow_series=True)
    return nw.to_native(frame[rows], pass_through=True)


def column_name(X: Any, position: int) -> str:
    """Return what an error or a warning calls a column."""
    return repr(nw.from_native(X).columns[position] if is_frame(X) else position)


def row_batches(count: int, width: int) -> Iterator[slice]:
    """Yield slices of rows whose working arrays stay near 16 MB each."""
    size = _BATCH_CELLS // max(width, 1)
    size = min(max(size, _MIN_BATCH_ROWS), _MAX_BATCH_ROWS)
    return (slice(start, start + size) for start in range(0, count, size))
