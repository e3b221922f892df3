"""Fitted state to plain data, and back.

Plain data is arrays, builtins, estimators and skib's public classes. Anything else of
ours becomes a dict that names its kind, so a stored model names no private module. A
record gets its stored name from `skib._utils.records.stored_as`.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skib._storage.scalars import scalar_from_plain, scalar_to_plain
from skib._utils.records import put_together, take_apart

_KIND = "__skib__"
_BUILTINS = (str, int, float, bool, bytes, type(None))
_PLAIN_OBJECTS = ("string", "integer", "floating", "boolean", "empty")


def to_plain(value: Any) -> Any:
    """Return a value as plain data. Objects of the user's stay as they are."""
    kind = type(value)
    if kind in _BUILTINS:
        return value
    if kind in (list, tuple):
        return kind(map(to_plain, value))
    if kind is dict:
        return {key: to_plain(item) for key, item in value.items()}
    if kind in (set, frozenset):
        return {_KIND: kind.__name__, "items": [to_plain(item) for item in value]}
    if kind is np.ndarray:
        return _array_to_plain(value)
    if isinstance(value, sparse.sparray):
        # skops stores only the older matrix classes.
        rows = value.tocsr()
        arrays = rows.data, rows.indices, rows.indptr
        shape = tuple(map(int, value.shape))
        return {_KIND: "sparse", "csr": arrays, "shape": shape, "format": value.format}
    if record := take_apart(value):
        return {_KIND: "record", "name": record[0], "fields": to_plain(record[1])}
    if scalar := scalar_to_plain(value):
        return {_KIND: "scalar", "name": scalar[0], "parts": to_plain(scalar[1])}
    return value


def _array_to_plain(array: Any) -> Any:
    if array.dtype != object or not array.size:
        return array
    cells = array.ravel()
    is_plain = pd.api.types.infer_dtype(cells, skipna=False) in _PLAIN_OBJECTS
    if is_plain and array.ndim == 1:
        return array
    return {_KIND: "objects", "items": to_plain(cells.tolist()), "shape": array.shape}


def from_plain(value: Any) -> Any:
    """Undo `to_plain`."""
    if type(value) in (list, tuple):
        return type(value)(map(from_plain, value))
    if type(value) is not dict:
        return value
    parts = {key: from_plain(item) for key, item in value.items()}
    match parts.get(_KIND):
        case "set":
            return set(parts["items"])
        case "frozenset":
            return frozenset(parts["items"])
        case "objects":
            return np.fromiter(parts["items"], dtype=object).reshape(parts["shape"])
        case "sparse":
            rows = sparse.csr_array(parts["csr"], shape=parts["shape"])
            return rows.asformat(parts["format"])
        case "record":
            return put_together(parts["name"], parts["fields"])
        case "scalar":
            return scalar_from_plain(parts["name"], parts["parts"])
    return parts
