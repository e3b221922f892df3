"""Hash data by its values, and the user's functions and classes by their code.

A pickle would not do as a key. It names a function without saying what it does, so an
edit in a notebook goes unseen. It also differs between equal tables that are laid out
differently in memory.
"""

import copyreg
import hashlib
from collections.abc import Iterable, Iterator
from functools import cached_property
from types import CodeType, MappingProxyType, MethodType
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from skib._crossfit.code import (
    Code,
    NoFingerprintError,
    bytecode_parts,
    code_parts,
    named_parts,
)
from skib._data.tables import is_frame

# The types whose `repr` tells their whole value.
_PLAIN = frozenset({str, bytes, int, float, complex, bool, type(None)})


def fingerprint(value: object) -> str:
    """Return a hash that changes whenever the value, or the code in it, does."""
    digest = hashlib.sha256()
    # The objects that are being read, and their depths. Meeting one again is a cycle.
    ancestors: dict[int, int] = {}
    # Functions, classes and modules name one another over and over. So each gets a
    # number where it is first met, and is read once, after the value.
    codes: list[Code] = []
    numbers: dict[int, int] = {}

    def add(value: Any) -> None:
        if isinstance(value, memoryview):
            digest.update(f"{value.nbytes} bytes:".encode())
            digest.update(value)
        elif type(value) in _PLAIN:
            digest.update(f"{value!a},".encode())
        elif type(value) in (list, tuple) and _PLAIN.issuperset(map(type, value)):
            digest.update(ascii(value).encode())
        elif isinstance(value, Code):
            if id(value) not in numbers:
                numbers[id(value)] = len(codes)
                codes.append(value)
            digest.update(f"#{numbers[id(value)]},".encode())
        elif id(value) in ancestors:
            digest.update(f"@{ancestors[id(value)]},".encode())
        else:
            ancestors[id(value)] = len(ancestors)
            add_all(type(value).__name__, _parts(value))
            del ancestors[id(value)]

    def add_all(title: str, parts: Iterable[object]) -> None:
        digest.update(f"{title}(".encode())
        for part in parts:
            add(part)
        digest.update(b")")

    try:
        add(value)
        # Reading one adds those that it names to the end of the list.
        for code in codes:
            add_all("code", code_parts(code))
    except RecursionError as error:
        raise NoFingerprintError("its objects are nested too deeply") from error
    return digest.hexdigest()


def _parts(value: Any) -> Iterable[object]:
    """Return the simpler values that together decide a value."""
    if type(value) in (list, tuple):
        return value
    if type(value) in (dict, MappingProxyType):
        return value.items()
    if type(value) in (set, frozenset):
        return sorted(map(fingerprint, value))
    if type(value) is np.ndarray:
        if value.dtype.hasobject:
            return value.shape, str(value.dtype), value.ravel().tolist()
        return value.shape, str(value.dtype), value.ravel().view(np.uint8).data
    if isinstance(value, pd.DataFrame | pd.Series):
        return _pandas_parts(value)
    if is_frame(value):
        return _frame_parts(value)
    if isinstance(value, CodeType):
        return bytecode_parts(value)
    return _state(value)


def _pandas_parts(table: pd.DataFrame | pd.Series) -> Iterator[object]:
    yield type(table), list(table.index.names), table.index.to_numpy(), table.attrs
    for name, column in pd.DataFrame(table).items():
        if isinstance(column.dtype, np.dtype):
            values = column.to_numpy()
        elif isinstance(column.dtype, pd.CategoricalDtype):
            values = column.array.codes
        elif isinstance(column.dtype, pd.DatetimeTZDtype):
            values = column.dt.tz_convert(None).to_numpy()
        else:
            values = column.dropna().to_numpy(object), column.isna().to_numpy()
        yield name, column.dtype, values


def _frame_parts(frame: Any) -> Iterator[object]:
    for column in nw.from_native(frame).iter_columns():
        # Beside a null, NumPy would turn whole numbers into rounded floats.
        values = column.drop_nulls().to_numpy(), column.is_null().to_numpy()
        yield column.name, str(column.dtype), values


def _state(value: object) -> Iterable[object]:
    """Return what pickle would store of an object, or the function that it wraps."""
    if isinstance(value, property):
        return value.fget, value.fset
    if isinstance(value, cached_property):
        return (value.func,)
    if isinstance(value, staticmethod | classmethod):
        return (value.__func__,)
    if isinstance(value, MethodType):
        return value.__func__, value.__self__
    try:
        reducer = copyreg.dispatch_table.get(type(value))
        recipe = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception as error:
        raise NoFingerprintError(f"it holds a {type(value).__name__}") from error
    if isinstance(recipe, str):
        return named_parts(value, recipe)
    parts = [list(part) if isinstance(part, Iterator) else part for part in recipe]
    return type(value), parts
