"""Dates and the other values that a level can be, as builtins.

Stored like this, they open under skops, and under any version of pandas.
"""

import datetime as dt
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd


def _zone(moment: Any) -> str | float | None:
    """Return the name of a time's zone, or else its offset in seconds."""
    if moment.tzinfo is None:
        return None
    name = getattr(moment.tzinfo, "key", None) or getattr(moment.tzinfo, "zone", None)
    return name or moment.utcoffset().total_seconds()


def _tzinfo(zone: str | float) -> dt.tzinfo:
    if isinstance(zone, str):
        return ZoneInfo(zone)
    return dt.timezone(dt.timedelta(seconds=zone))


def _timestamp(count: int, unit: Any, zone: str | float | None) -> pd.Timestamp:
    moment = pd.Timestamp(np.datetime64(count, unit))
    if zone is None:
        return moment
    zoned = zone if isinstance(zone, str) else _tzinfo(zone)
    return moment.tz_localize("UTC").tz_convert(zoned)


def _datetime(text: str, zone: str | float | None) -> dt.datetime:
    moment = dt.datetime.fromisoformat(text)
    return moment if zone is None else moment.astimezone(_tzinfo(zone))


def _count(value: Any) -> int:
    return int(value.asm8.astype(np.int64))


# By stored name: the class, the parts of a value, and the value of those parts.
_SCALARS: dict[
    str, tuple[type, Callable[[Any], tuple[Any, ...]], Callable[..., Any]]
] = {
    "Timestamp": (pd.Timestamp, lambda v: (_count(v), v.unit, _zone(v)), _timestamp),
    "Timedelta": (
        pd.Timedelta,
        lambda v: (_count(v), v.unit),
        lambda count, unit: pd.Timedelta(np.timedelta64(count, unit)),
    ),
    "Period": (
        pd.Period,
        lambda v: (int(v.ordinal), v.freqstr),
        lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    ),
    "Interval": (pd.Interval, lambda v: (v.left, v.right, v.closed), pd.Interval),
    "NaT": (type(pd.NaT), lambda v: (), lambda: pd.NaT),
    "NA": (type(pd.NA), lambda v: (), lambda: pd.NA),
    "datetime": (dt.datetime, lambda v: (v.isoformat(), _zone(v)), _datetime),
    "date": (dt.date, lambda v: (v.isoformat(),), dt.date.fromisoformat),
    "time": (dt.time, lambda v: (v.isoformat(),), dt.time.fromisoformat),
    "timedelta": (
        dt.timedelta,
        lambda v: (v.days, v.seconds, v.microseconds),
        dt.timedelta,
    ),
    "Decimal": (Decimal, lambda v: (str(v),), Decimal),
    "Fraction": (Fraction, lambda v: (v.numerator, v.denominator), Fraction),
    "UUID": (UUID, lambda v: (v.hex,), UUID),
}
_NAMES = {entry[0]: name for name, entry in _SCALARS.items()}


def scalar_to_plain(value: Any) -> tuple[str, tuple[Any, ...]] | None:
    """Return the name of a value's kind and its parts, or None for another kind."""
    name = _NAMES.get(type(value))
    return None if name is None else (name, _SCALARS[name][1](value))


def scalar_from_plain(name: str, parts: tuple[Any, ...]) -> Any:
    """Undo `scalar_to_plain`."""
    return _SCALARS[name][2](*parts)
