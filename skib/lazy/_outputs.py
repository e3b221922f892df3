"""The names and types of an estimator's results, which an engine needs beforehand."""

import datetime as dt
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import types
from scipy import sparse

from skib._data.cells.columns import columns_of
from skib._data.tables import is_frame
from skib._estimators.base import SupervisedTransformer
from skib.lazy._engines.batches import to_pandas


def describe_outputs(
    fitted: Any, method: str, call: Callable[[pd.DataFrame], Any], inputs: pa.Schema
) -> tuple[list[str], pa.Schema]:
    """Return the names of the results, and their types under aliases.

    No row of the table may be read yet, so the estimator is tried on none, or on a
    made-up one if it may need any. If it refuses that, as an encoder does a new level,
    its results are taken for floats.
    """
    classes = None if method == "transform" else getattr(fitted, "classes_", None)
    names = _declared_names(fitted, method, classes)
    if method == "predict" and isinstance(classes, np.ndarray):
        kinds = [_portable(pa.array(classes.tolist()).type)]
    else:
        takes_no_rows = isinstance(fitted, SupervisedTransformer)
        try:
            with warnings.catch_warnings(action="ignore"):
                trial = call(_made_up_row(inputs)[: 0 if takes_no_rows else 1])
        except Exception as error:
            if names is None:
                raise ValueError(
                    f"{type(fitted).__name__} does not tell how many features it "
                    "gives. Give each step a get_feature_names_out method, such as by "
                    "FunctionTransformer's feature_names_out."
                ) from error
            kinds = [pa.float64()] * len(names)
        else:
            kinds = list(map(_type_of, _columns(trial)))
            if names is None or len(names) != len(kinds):
                names = _found_names(trial, method, len(kinds))
    assert names is not None
    return names, pa.schema([(f"f{at}", kind) for at, kind in enumerate(kinds)])


def to_arrow(result: Any, schema: pa.Schema, n_rows: int) -> pa.Table:
    """Return an estimator's result for a batch, in the types that were declared."""
    columns = _columns(result)
    if len(columns) != len(schema) or any(len(part) != n_rows for part in columns):
        raise ValueError(
            f"The estimator gave a result of shape {np.shape(result)} where "
            f"{(n_rows, len(schema))} was expected. Each row must give the same "
            "features, whatever the other rows are."
        )
    return pa.table(list(map(_as_type, columns, schema.types)), schema=schema)


def _declared_names(fitted: Any, method: str, classes: Any) -> list[str] | None:
    if method == "predict":
        return ["prediction"]
    if method == "predict_proba":
        return (
            None if classes is None else [f"probability_{label}" for label in classes]
        )
    # A pipeline has this method even if one of its steps does not.
    with suppress(AttributeError):
        named = getattr(fitted, "best_estimator_", fitted)
        return list(map(str, named.get_feature_names_out()))
    return None


def _found_names(result: Any, method: str, width: int) -> list[str]:
    if is_frame(result):
        return list(map(str, result.columns))
    stem = {"transform": "x", "predict": "prediction_", "predict_proba": "probability_"}
    return [f"{stem[method]}{at}" for at in range(width)]


def _made_up_row(schema: pa.Schema) -> pd.DataFrame:
    cells = {field.name: _made_up_cell(field.type) for field in schema}
    return to_pandas(pa.table(cells))


def _made_up_cell(kind: pa.DataType) -> pa.Array:
    if types.is_dictionary(kind):
        return _made_up_cell(kind.value_type).dictionary_encode()
    if types.is_date(kind) or types.is_timestamp(kind):
        return pa.array([dt.datetime(2000, 1, 1)]).cast(kind)
    # Dask shows a column of Python objects as null. Those are nearly always text.
    if types.is_null(kind):
        return pa.array(["1"])
    with suppress(pa.ArrowException):
        return pa.array(["1"] if types.is_decimal(kind) else [1]).cast(kind)
    return pa.nulls(1, kind)


def _columns(result: Any) -> list[Any]:
    if is_frame(result):
        return list(columns_of(result))
    array = result.toarray() if sparse.issparse(result) else np.asarray(result)
    return list(array.T) if array.ndim > 1 else [array]


def _type_of(column: Any) -> pa.DataType:
    kind = pa.array(column, from_pandas=True).type
    # Among mixed objects, a whole number is no sign that the next one will be whole.
    if column.dtype == object and types.is_integer(kind):
        return pa.float64()
    return _portable(kind)


def _portable(kind: pa.DataType) -> pa.DataType:
    """Return the nearest of the few types that all the engines have."""
    if types.is_dictionary(kind):
        return _portable(kind.value_type)
    if types.is_boolean(kind) or types.is_float32(kind):
        return kind
    if types.is_integer(kind):
        return pa.int64()
    if types.is_floating(kind) or types.is_decimal(kind) or types.is_null(kind):
        return pa.float64()
    if types.is_date(kind) or types.is_timestamp(kind):
        return pa.timestamp("us", "UTC" if getattr(kind, "tz", None) else None)
    return pa.duration("us") if types.is_duration(kind) else pa.string()


def _as_type(column: Any, kind: pa.DataType) -> pa.Array:
    if isinstance(column, pd.Categorical):
        column = np.asarray(column)
    try:
        return pa.array(column, from_pandas=True).cast(kind)
    except pa.ArrowException as error:
        raise TypeError(
            f"A feature was expected to have the type {kind}, but does not ({error}). "
            "Make the last step return numbers, and pass other columns on with keep=."
        ) from error
