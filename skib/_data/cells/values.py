"""Read a cell by its value, whatever type holds it."""

import dataclasses
import datetime as dt
import math
from collections.abc import Mapping, Set
from decimal import Decimal
from enum import Enum
from numbers import Complex, Integral, Real
from typing import Any, TypeAlias
from uuid import UUID

import joblib
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skib._data.cells.text import Date, Duration, Number, from_integer, midnight
from skib._utils.information import Floats

# A number, a text, or None for missing.
Value: TypeAlias = Number | str | None

_NESTED = (list, tuple, np.ndarray, pd.Series, pd.Index, Set, Mapping)
# Below this, a float and its remainder hold an integer exactly. Others become text.
_MAX_INTEGER = 10**30


def value_of(cell: Any, *, any_object: bool = False) -> Value:
    """Return a cell's value. One that has none is an error, unless `any_object`."""
    if isinstance(cell, str):
        return str.__str__(cell)
    if isinstance(cell, bytes | bytearray):
        return cell.decode(errors="surrogateescape")
    if isinstance(cell, _NESTED):
        return _nested_text(cell, any_object)
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return None
    if isinstance(cell, dt.date | np.datetime64):
        return Date(_seconds(cell))
    if isinstance(cell, dt.timedelta | np.timedelta64):
        return Duration(_seconds(cell))
    if isinstance(cell, Real | Decimal | np.bool_):
        return _number(cell)
    if isinstance(cell, Enum | dt.time | pd.Period | pd.Interval | UUID):
        return str(cell)
    if any_object:
        return str(joblib.hash(cell))
    if isinstance(cell, Complex):
        raise ValueError("Complex data not supported. Split it into two columns.")
    if dataclasses.is_dataclass(cell):
        fields = dataclasses.fields(cell)
        return _nested_text([getattr(cell, field.name) for field in fields], any_object)
    # An object that compares by value, such as a path, is the text that it prints.
    by_value = pd.api.types.is_hashable(cell) and type(cell).__eq__ is not object.__eq__
    if by_value and " at 0x" not in (text := str(cell)):
        return text
    raise TypeError(
        "Each value in the argument must be a string, a number, a date, or a list, set "
        f"or dict of those; got {type(cell).__name__}. Convert it, or drop the column."
    )


def _number(cell: Any) -> Value:
    fits_exactly = isinstance(cell, Decimal) and abs(cell) < _MAX_INTEGER
    if isinstance(cell, Integral | np.bool_) or (fits_exactly and cell == int(cell)):
        integer = int(cell)
        if abs(integer) < _MAX_INTEGER:
            return from_integer(integer)
        # Python refuses to print an integer of thousands of digits in decimal.
        return str(integer) if integer.bit_length() < 10_000 else hex(integer)
    number = float(cell)
    # Adding zero turns -0.0 into 0.0.
    return None if math.isnan(number) else (number + 0.0, 0.0)


def _seconds(cell: Any) -> Number:
    if isinstance(cell, pd.Timestamp) and not dt.MINYEAR <= cell.year <= dt.MAXYEAR:
        cell = cell.to_datetime64()
    if isinstance(cell, np.generic):
        whole, fraction = split_times(np.array([cell]))
        return float(whole[0]), float(fraction[0])
    if isinstance(cell, dt.timedelta):
        nanoseconds = 1000 * cell.microseconds + getattr(cell, "nanoseconds", 0)
        return 86400.0 * cell.days + cell.seconds, nanoseconds / 1e9
    if not isinstance(cell, dt.datetime):
        return midnight(cell), 0.0
    clock = 3600 * cell.hour + 60 * cell.minute + cell.second
    offset = (cell.utcoffset() or dt.timedelta()).total_seconds()
    nanoseconds = 1000 * cell.microsecond + getattr(cell, "nanosecond", 0)
    return midnight(cell) + clock - offset, nanoseconds / 1e9


def _nested_text(cell: Any, any_object: bool) -> str:
    """Spell out every item of a collection. Sets and dicts have no order."""

    def spell(item: Any) -> str:
        if isinstance(item, _NESTED):
            return _nested_text(item, any_object)
        return ascii(value_of(item, any_object=any_object))

    if isinstance(cell, Mapping):
        # A struct column fills in the keys that a dict leaves out, with nulls.
        pairs = ((spell(key), spell(item)) for key, item in cell.items())
        entries = (f"{key}:{item}" for key, item in pairs if item != "None")
        return "{" + ",".join(sorted(entries)) + "}"
    if isinstance(cell, Set):
        return "{" + ",".join(sorted(map(spell, cell))) + "}"
    items = np.atleast_1d(np.asarray(cell)) if isinstance(cell, np.ndarray) else cell
    return "[" + ",".join(map(spell, items)) + "]"


def split_times(times: NDArray[Any]) -> tuple[Floats, Floats]:
    """Return NumPy dates or durations as whole seconds, and the fractions left."""
    whole = times.astype(f"{times.dtype.kind}8[s]")
    missing = np.isnat(times)
    nanoseconds = (times - whole).astype("m8[ns]").astype(np.int64)
    return (
        np.where(missing, np.nan, whole.astype(np.int64)),
        np.where(missing, 0, nanoseconds / 1e9),
    )


def split_integers(integers: NDArray[np.integer[Any]]) -> tuple[Floats, Floats]:
    """Return 64-bit integers as floats, and what those floats leave out."""
    # Without its lowest 11 bits, any 64-bit integer fits the 53 bits of a float.
    low = integers & integers.dtype.type(0x7FF)
    numbers = integers.astype(np.float64)
    return numbers, ((integers - low).astype(np.float64) - numbers) + low
