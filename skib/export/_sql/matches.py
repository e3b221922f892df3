"""List the texts and numbers that SQL must match in a column, and the row of each.

This module only proposes values. The fitted estimator says which row each one takes, so
none of its rules for matching cells is repeated here.
"""

import datetime as dt
import string
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any
from unicodedata import normalize
from uuid import UUID

import numpy as np
import pandas as pd

from skib._data.cells.keys import as_single
from skib._data.cells.notation import Notation
from skib._data.cells.text import MISSING, Date, Duration, Number, fold, spelled
from skib._data.cells.values import value_of
from skib.export._columns import ColumnTable

_NUMBERS = (Real, Decimal, np.bool_, dt.date, dt.timedelta, np.datetime64)
# A database holds these as the text that they print.
_TEXTS = (str, pd.Interval, pd.Period, dt.time, UUID)
# A double tells whole numbers apart only below this. Larger ones are matched as text.
_EXACT_WHOLE = 2**53
# It tells the instants of these centuries apart only down to this many decimals.
_TIME_DECIMALS = 6
# Words that can stand for a value in any column.
_COMMON_WORDS = MISSING | {"true", "false"}
# No level is taken to equal this, or to have these outer spaces.
_UNSEEN, _PADDING = "\0 unseen", "\t \t \t"
LOWER_ASCII = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)


@dataclass(frozen=True)
class Matches:
    """The row of `ColumnTable.outputs` for each value, in the order that SQL tries.

    Attributes
    ----------
    codes : dict
        Numbers that match only a cell that is not text. Beside the levels "007" and
        "other", the integer 7 is the first, but the text "7" is new.
    exact : dict
        Texts, as they are.
    numbers : dict
        Numbers and times, whether a cell holds them or spells them.
    folded : dict
        Texts without their case and outer spaces.
    other : int
        The row of a cell that matches nothing.
    kind : {"number", "date", "duration"}
        How to read a cell for `codes` and `numbers`.
    """

    codes: dict[float, int]
    exact: dict[str, int]
    numbers: dict[float, int]
    folded: dict[str, int]
    other: int
    kind: str


def find_matches(table: ColumnTable) -> Matches:
    """Return what to match in a column, or raise if SQL cannot match its levels."""
    if table.odd_time is not None:
        cause = f"databases do not read a time such as {table.odd_time!r} as skib does"
        raise cannot_export(table, cause, "a pandas date or duration")
    if table.odd_amount is not None:
        cause = f"databases do not read an amount such as {table.odd_amount!r}"
        raise cannot_export(table, cause, "numbers")
    texts, values = _texts_and_values(table)
    (other,) = _rows(table, [_UNSEEN])

    words = sorted(_COMMON_WORDS.union(*map(_loose_forms, texts)))
    loose = dict(zip(words, _rows(table, (_PADDING + w for w in words)), strict=True))
    folded = {word: row for word, row in loose.items() if row != other}
    # A database changes no letter of a folded ASCII text, whatever its locale is.
    # But it may misread the amount "1.250" or the season "2003-04", so list those.
    has_notation = table.spellings.notation != Notation()
    exact = {
        text: row
        for text, row in texts.items()
        if has_notation or not text.isascii() or loose.get(text) != row
    }

    numbers = _numbers(table, values, texts)
    if table.is_cut:
        return Matches({}, exact, numbers, folded, other, table.kind)
    # Levels that were text in training may be stored as the values that they spell.
    spelled_values = table.spelled(texts)
    kind = _kind_of(table, [value for value, _ in values], spelled_values)
    codes: dict[float, int] = {}
    if kind == "date":
        numbers = _spelled_dates(table, spelled_values) | numbers
    elif kind == "number":
        codes, more_numbers = _number_codes(table, spelled_values, numbers, other)
        numbers |= more_numbers
    return Matches(codes, exact, numbers, folded, other, kind)


def _texts_and_values(
    table: ColumnTable,
) -> tuple[dict[str, int], list[tuple[Number, int]]]:
    """Part a column's listed values into texts and others, each with its row."""
    texts: dict[str, int] = {}
    values: list[tuple[Number, int]] = []
    for level, row in zip(table.values, table.value_rows.tolist(), strict=True):
        if not isinstance(level, _NUMBERS + _TEXTS):
            raise cannot_export(table, f"SQL has no value like its level {level!r}")
        value: Any = value_of(level)
        if isinstance(value, str):
            texts[value] = row
            # A special value may be given as text, such as a date.
            if table.is_cut:
                values += [(number, row) for number in table.spelled([value])]
        elif isinstance(level, int | np.integer) and abs(int(level)) >= _EXACT_WHOLE:
            texts[str(level)] = row
        elif value is not None:
            values.append((value, row))
    return texts, values


def cannot_export(
    table: ColumnTable, cause: str, way_out: str = "plain numbers or to text"
) -> ValueError:
    """Return the error for a column that has no translation."""
    return ValueError(
        f"Column {table.name!r} cannot be exported to SQL: {cause}. Convert it to "
        f"{way_out}, and fit again."
    )


def _loose_forms(text: str) -> set[str]:
    """Return what a database may make of a text's other spellings, once it folds them.

    Some databases lower only ASCII letters, so the usual cases of the others are
    listed, with accents joined to their letters and apart. An integer too long for a
    double is matched by its digits.
    """
    forms = {fold(text)}
    if not text.isascii():
        text = text.strip()
        cases = text, text.lower(), text.upper(), text.title(), text.capitalize()
        for case in cases:
            variants = case, normalize("NFC", case), normalize("NFD", case)
            forms.update(variant.translate(LOWER_ASCII) for variant in variants)
    elif (number := spelled(fold(text))) and abs(number[0]) >= _EXACT_WHOLE:
        forms.add(str(int(number[0]) + int(number[1])))
    return forms


def _rows(table: ColumnTable, cells: Iterable[Any]) -> list[int]:
    return table.rows_of(np.fromiter(cells, dtype=object)).tolist()


def _kind_of(
    table: ColumnTable, levels: list[Number], spelled_values: list[Number]
) -> str:
    """Return the kind of a column's typed levels, or else of what its texts spell."""
    names: dict[type, str] = {Date: "date", Duration: "duration"}
    kinds = sorted({names.get(type(level), "number") for level in levels})
    if len(kinds) > 1:
        raise cannot_export(table, f"its levels mix a {kinds[0]} with a {kinds[1]}")
    if kinds:
        return kinds[0]
    return "date" if set(map(type, spelled_values)) == {Date} else "number"


def _numbers(
    table: ColumnTable, values: list[tuple[Number, int]], texts: dict[str, int]
) -> dict[float, int]:
    """Return the row of each listed number or time, if SQL can tell them apart."""
    rows: dict[float, int] = {}
    for value, row in values:
        number = sum(value)
        if isinstance(value, Date | Duration):
            if round(value[1], _TIME_DECIMALS) != value[1]:
                raise cannot_export(table, "it has a level with nanoseconds")
            number = round(number, _TIME_DECIMALS)
        digits = repr(number)
        twins = {texts.get(text, row) for text in (digits, digits.removesuffix(".0"))}
        if twins | {rows.setdefault(number, row)} != {row}:
            raise cannot_export(table, f"two of its levels both read as {number!r}")
    return rows


def _number_codes(
    table: ColumnTable,
    spelled_values: list[Number],
    known: dict[float, int],
    other: int,
) -> tuple[dict[float, int], dict[float, int]]:
    """Return the further numbers that match a level: only if typed, and in any form."""
    plain = (value[0] for value in spelled_values if type(value) is tuple)
    exact = [*known, *(number for number in plain if abs(number) < _EXACT_WHOLE)]
    # A level can pass through float32, and come back widened or by its shortest digits.
    singles = as_single(exact)
    rounded = {*singles.tolist(), *singles.astype(str).astype(float).tolist()}
    numbers = sorted(rounded.union(exact) - known.keys())
    if not numbers:
        return {}, {}
    typed_rows = _rows(table, numbers)
    # No level is taken to be written with this many digits.
    text_rows = _rows(table, (f"{number:.20e}" for number in numbers))
    codes, any_form = {}, {}
    exact_set = set(exact)
    for number, row, text_row in zip(numbers, typed_rows, text_rows, strict=True):
        if row == text_row != other:
            any_form[number] = row
        elif row != other or number in exact_set:
            # A code may take the row of a new level, as 7 does beside "7" and "07".
            codes[number] = row
    return codes, any_form


def _spelled_dates(
    table: ColumnTable, spelled_values: list[Number]
) -> dict[float, int]:
    """Return the row of each date that a level spells, to the microsecond."""
    dates = [sum(value) for value in spelled_values if type(value) is Date]
    dates = [round(date, _TIME_DECIMALS) for date in dates]
    cells = (np.datetime64(round(date * 1e6), "us") for date in dates)
    return dict(zip(dates, _rows(table, cells), strict=True)) if dates else {}
