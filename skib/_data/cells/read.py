"""The one reader: a table of any backend in, numbers and words out."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from skib._data.cells.columns import ColumnArray, columns_of, distinct
from skib._data.cells.spellings import (
    EDITION,
    Hashes,
    Kind,
    Spellings,
    learn_spellings,
    of_times,
    read_values,
)
from skib._data.cells.text import Date
from skib._data.cells.values import split_integers, split_times, value_of
from skib._data.tables import column_name, narrow
from skib._utils.information import Floats, Indices


@dataclass(frozen=True)
class Cells:
    """A table's values, whatever their dtypes and spellings were.

    Attributes
    ----------
    numbers : ndarray or CSR array
        Numbers, booleans, and times in seconds, whether typed or spelled as text. It
        is NaN for a word or a missing cell.
    remainders : dict of ndarray
        By column, what `numbers` leaves out of large integers and of times.
    words : dict of ndarray
        By column, a hash of each cell that is a word, and 0 for any other. Both dicts
        leave out the columns that would be all 0.
    texts : dict of ndarray
        By column, the distinct texts of a training table, as they were written.
    dated : set of int
        The columns that held a date.
    """

    numbers: Any
    remainders: dict[int, Floats]
    words: dict[int, Hashes]
    texts: dict[int, NDArray[Any]] = field(default_factory=dict)
    dated: set[int] = field(default_factory=set)

    def __len__(self) -> int:
        return self.numbers.shape[0]

    def take(self, rows: slice | Indices) -> "Cells":
        """Return some of the rows."""
        remainders = {key: part[rows] for key, part in self.remainders.items()}
        words = {key: part[rows] for key, part in self.words.items()}
        return Cells(self.numbers[rows], remainders, words, self.texts, self.dated)

    def column(self, position: int) -> "Cells":
        """Return one column, as a dense table."""
        numbers = self.numbers[:, position : position + 1]
        numbers = numbers.toarray() if sparse.issparse(numbers) else numbers
        remainders = self.remainders.get(position, ())
        return _one_column(numbers[:, 0], remainders, self.words.get(position, ()))

    def set_column(self, position: int, column: "Cells") -> None:
        """Fill one column of a dense table from a table of one column."""
        self.numbers[:, position] = column.numbers[:, 0]
        if column.remainders:
            self.remainders[position] = column.remainders[0]
        if column.words:
            self.words[position] = column.words[0]
        if column.texts:
            self.texts[position] = column.texts[0]
        if column.dated:
            self.dated.add(position)


def read_cells(
    table: Any,
    spellings: dict[int, Spellings] | None,
    *,
    edition: int = EDITION,
    any_object: bool = False,
) -> tuple[Cells, dict[int, Spellings]]:
    """Read a checked table, and return the spellings used. None learns them from it.

    The spellings leave out the columns of plain numbers.
    """
    if _is_sparse_frame(table):
        # pandas finds no common type for booleans and numbers.
        if len(subtypes := {dtype.subtype for dtype in table.dtypes}) > 1:
            table = table.astype(pd.SparseDtype(np.result_type(*subtypes), 0))
        table = table.sparse.to_coo().tocsr()
    if sparse.issparse(table):
        return _read_sparse(table, keeps_zeros=edition == 1), {}
    has_dates = any(known.span for known in (spellings or {}).values())
    if _are_plain_numbers(table) and not has_dates:
        return Cells(table, {}, {}), {}
    cells = Cells(np.empty(table.shape, order="F"), {}, {})
    used = {}
    plain = Spellings(edition=edition)
    for position, column in enumerate(columns_of(table)):
        known = None if spellings is None else spellings.get(position, plain)
        with naming_column(table, position):
            column_cells, known = read_column(column, known, any_object=any_object)
        cells.set_column(position, column_cells)
        if known != plain:
            used[position] = known
    return cells, used


def read_column(
    column: ColumnArray,
    spellings: Spellings | None,
    *,
    start: Spellings | None = None,
    any_object: bool = True,
) -> tuple[Cells, Spellings]:
    """Read one column as a table, and return the spellings used. None learns them.

    Learning goes on from `start`, which by default holds what the dtype declares.
    """
    is_training = spellings is None
    if spellings is None:
        spellings = start or Spellings(edition=EDITION, kind=_declared_kind(column))
    if isinstance(column, pd.arrays.DatetimeArray):
        column = (column if column.tz is None else column.tz_convert(None)).to_numpy()
    # These dtypes are read as they are. In a column of dates only dates are, since a
    # plain number there may stand for a date.
    typed = "biufmM" if spellings.span is None else "M"
    if isinstance(column, np.ndarray) and column.dtype.kind in typed:
        numbers, remainders = _split(column)
        are_dates = column.dtype.kind == "M"
        if is_training and column.dtype.kind in "mM":
            spellings = of_times(spellings, numbers, are_dates=are_dates)
        return _one_column(numbers, remainders, is_dated=are_dates), spellings
    codes, uniques = distinct(column)
    uniques = narrow(uniques)
    # A missing cell has the code -1, so it takes the value that is appended last.
    if uniques.dtype.kind in typed:
        known = None if is_training else spellings
        present, spellings = read_column(uniques, known, start=spellings)
        remainders = np.append(present.remainders.get(0, ()), 0)
        numbers = np.append(present.numbers, np.nan)
        cells = _one_column(numbers, remainders, is_dated=bool(present.dated))
        return cells.take(codes), spellings
    values = [value_of(cell, any_object=any_object) for cell in uniques]
    if (codes < 0).any():
        values.append(None)
    if is_training:
        counts = np.bincount(codes[codes >= 0], minlength=len(values))
        spellings, forms = learn_spellings(values, counts, spellings)
    else:
        forms = spellings.forms(values)
    is_dated = Date in set(map(type, forms))
    cells = _one_column(*read_values(values, forms, spellings), is_dated=is_dated)
    if is_training:
        texts = [value for value in values if isinstance(value, str)]
        if texts:
            cells.texts[0] = np.array(texts, dtype=object)
    return cells.take(codes), spellings


def _declared_kind(column: ColumnArray) -> Kind:
    if not isinstance(column, pd.Categorical):
        return "number"
    return "ordered" if column.ordered else "categorical"


@contextmanager
def naming(place: str | Callable[[], str]) -> Iterator[None]:
    """Say in an error about a cell where it stands."""
    try:
        yield
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"In {place() if callable(place) else place}: {error}") from error


def naming_column(table: Any, position: int) -> AbstractContextManager[None]:
    """Put the column's name in an error about one of its cells."""
    return naming(lambda: f"column {column_name(table, position)}")


def refuse_infinity(cells: Cells, table: Any) -> None:
    """Raise if any number is infinite."""
    numbers = cells.numbers
    if sparse.issparse(numbers):
        columns = numbers.indices[np.isinf(numbers.data)]
    else:
        columns = np.flatnonzero(np.isinf(numbers).any(axis=0))
    if len(columns):
        raise ValueError(
            f"X contains infinity, in column {column_name(table, int(columns[0]))}. "
            "Replace it with NaN, which counts as missing, or with a large finite "
            "number."
        )


def _one_column(
    numbers: NDArray[Any],
    remainders: ArrayLike,
    words: ArrayLike = (),
    *,
    is_dated: bool = False,
) -> Cells:
    cells = Cells(numbers[:, None], {}, {})
    if np.any(remainders):
        cells.remainders[0] = np.asarray(remainders)
    if np.any(words):
        cells.words[0] = np.asarray(words)
    if is_dated:
        cells.dated.add(0)
    return cells


def _split(column: NDArray[Any]) -> tuple[NDArray[Any], ArrayLike]:
    """Return typed numbers or times as numbers, and their remainders if any."""
    if column.dtype.kind in "mM":
        return split_times(column)
    return (column, ()) if _are_plain_numbers(column) else split_integers(column)


def _are_plain_numbers(values: Any) -> bool:
    """Tell whether this is an array of numbers that a float64 holds exactly."""
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "biuf":
        return False
    if values.dtype.kind in "bf" or not values.size:
        return True
    return max(int(values.max()), -int(values.min())) <= 2**53


def _is_sparse_frame(table: Any) -> bool:
    return isinstance(table, pd.DataFrame) and all(
        isinstance(dtype, pd.SparseDtype)
        and dtype.subtype.kind in "biuf"
        and dtype.fill_value == 0
        for dtype in table.dtypes
    )


def _read_sparse(matrix: sparse.csr_array, *, keeps_zeros: bool) -> Cells:
    numbers = sparse.csr_array(matrix, dtype=np.float64, copy=True)
    numbers.sum_duplicates()
    if not keeps_zeros:
        numbers.eliminate_zeros()
    if matrix.dtype.kind not in "iu" or _are_plain_numbers(matrix.data):
        return Cells(numbers, {}, {})
    # Keep what the floats lost of integers beyond 2**53.
    lost = sparse.csr_array(matrix, copy=True)
    lost.sum_duplicates()
    lost.data = split_integers(lost.data)[1]
    positions = np.unique(lost.indices[lost.data != 0]).tolist()
    remainders = {
        position: lost[:, [position]].toarray().ravel() for position in positions
    }
    return Cells(numbers, remainders, {})
