"""Read and key rows as format 1 did, since its keys and its trees rest on that."""

import datetime as dt
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from skib._data.cells.columns import columns_of, distinct
from skib._data.cells.keys import Keys, column_salts, find, hash_floats, sum_hashes
from skib._data.cells.levels import LevelIndex
from skib._data.cells.read import Cells, read_cells, refuse_infinity
from skib._data.cells.text import MISSING, fold, spelled, spelled_date, spelled_number
from skib._utils.information import Floats, Indices
from skib._utils.records import stored_as

# The codes of cells that have no place in a vocabulary.
_NOT_TEXT, _NEW_TEXT = -1, -2


@dataclass(frozen=True)
class CellsV1:
    """A table's values.

    Attributes
    ----------
    numbers : ndarray or CSR array
        Typed numbers, booleans and times in seconds. NaN for text and missing cells.
    codes : dict of ndarray
        For columns with text, each cell's place in the vocabulary, or else below 0.
    spelled : dict of ndarray
        For those columns, the number or the date that each text spells, or NaN.
    """

    numbers: Any
    codes: dict[int, Indices]
    spelled: dict[int, Floats]

    def __len__(self) -> int:
        return self.numbers.shape[0]

    def take(self, rows: Any) -> "CellsV1":
        """Return some of the rows."""
        codes = {at: column[rows] for at, column in self.codes.items()}
        spells = {at: column[rows] for at, column in self.spelled.items()}
        return CellsV1(self.numbers[rows], codes, spells)

    def keys(self) -> Keys:
        """Return each row's key, in which every column counts."""
        salts = column_salts(self.numbers.shape[1])
        keys = sum_hashes(self.numbers, lambda cells, at: hash_floats(cells, salts[at]))
        for position, codes in self.codes.items():
            keys += hash_floats(codes + 1, ~salts[position])
        return keys


@stored_as("VocabularyV1")
@dataclass(frozen=True)
class VocabularyV1:
    """The sorted texts that each column held in training, and an index of each."""

    levels: dict[int, NDArray[Any]]
    indexes: dict[int, LevelIndex]

    def read(self, X: Any, *, respell: bool) -> CellsV1:
        """Read a checked table. `respell` puts cells in the form that training had."""
        if sparse.issparse(X):
            cells = CellsV1(read_cells(X, {}, edition=1)[0].numbers, {}, {})
        elif isinstance(X, np.ndarray) and X.dtype.kind in "biuf" and not self.levels:
            cells = CellsV1(X, {}, {})
        else:
            cells = CellsV1(np.empty(X.shape, order="F"), {}, {})
            for position, column in enumerate(columns_of(X)):
                self._read_column(column, position, respell, cells)
        refuse_infinity(Cells(cells.numbers, {}, {}), X)
        return cells

    def _read_column(
        self, column: Any, position: int, respell: bool, cells: CellsV1
    ) -> None:
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            column = column.tz_convert(None).to_numpy()
        is_typed = isinstance(column, np.ndarray) and column.dtype.kind in "biufmM"
        if is_typed and not (respell and position in self.levels):
            cells.numbers[:, position] = _typed_numbers(column)
            return
        rows, values = distinct(column)
        if values.dtype.kind in "biufmM":
            numbers = _typed_numbers(values)
        else:
            numbers = np.array([_number_of(value) for value in values], dtype=float)
        is_text, texts = np.isnan(numbers), np.array(list(map(str, values)), object)
        levels = self.levels.get(position, texts[:0])
        places = np.where(is_text, find(levels, texts), -1)
        if respell:
            if position in self.indexes:
                places = np.where(
                    places < 0, self.indexes[position].find(values), places
                )
            numbers[places >= 0], is_text[places >= 0] = np.nan, True
            texts[places >= 0] = levels[places[places >= 0]]
            for at in np.flatnonzero(is_text & (places < 0)):
                if (number := _respelled(texts[at])) is not None:
                    numbers[at], is_text[at] = number, False
        cells.numbers[:, position] = np.append(numbers, np.nan)[rows]
        if is_text.any():
            codes = np.where(
                is_text, np.where(places < 0, _NEW_TEXT, places), _NOT_TEXT
            )
            spells = np.where(is_text, list(map(_spelled_number, texts)), np.nan)
            cells.codes[position] = np.append(codes, _NOT_TEXT)[rows]
            cells.spelled[position] = np.append(spells, np.nan)[rows]


def _typed_numbers(values: Any) -> Floats:
    if values.dtype.kind not in "mM":
        return values.astype(np.float64)
    micro = values.astype(f"{values.dtype.kind}8[us]")
    return np.where(np.isnat(micro), np.nan, micro.astype(np.int64) / 1e6)


def _number_of(value: Any) -> float:
    """Return a cell's number, or NaN if it counts as text."""
    if isinstance(value, dt.timedelta | np.timedelta64):
        return float(_typed_numbers(pd.Timedelta(value).to_timedelta64()))
    if isinstance(value, Real | Decimal | np.bool_):
        return float(value)
    if isinstance(value, dt.date | np.datetime64):
        return float(_typed_numbers(pd.Timestamp(value).to_datetime64()))
    return float(value.ordinal) if isinstance(value, pd.Period) else np.nan


def _spelled_number(text: str) -> float:
    """Return the number, or the date with a day, that a text spells."""
    # Format 1 parsed 400 characters, and took no month or quarter for a date.
    folded = fold(text[:400])
    parts = spelled_number(folded) or (len(folded) >= 10 and spelled_date(folded))
    return sum(parts) if parts else np.nan


def _respelled(text: str) -> float | None:
    """Return what a text that is not in the vocabulary stands for, if anything."""
    folded = fold(text)
    if folded in MISSING:
        return np.nan
    return sum(parts) if (parts := spelled(folded)) else None
