"""A fitted per-column transformer as plain lookup tables, for SQL and for ONNX."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.utils.validation import check_is_fitted

from skib._bins.binned import BinnedColumn, Kind
from skib._data.cells.spellings import Spellings
from skib._data.cells.text import Number
from skib._estimators.base import input_names
from skib._groups.grouped_column import GroupedColumn
from skib._utils.information import Floats, Indices
from skib.category import CategoryBottleneck
from skib.column import ColumnBottleneck


@dataclass(frozen=True)
class ColumnTable:
    """What `transform` gives for one input column: a row of `outputs` for each cell.

    A missing cell takes `missing_row`, and one that equals ``values[i]`` takes
    ``value_rows[i]``, as does a number in ``spans[i]``. Any other takes
    ``other_rows[n]``, where n of the `edges` are at or below it.

    Attributes
    ----------
    outputs : ndarray of shape (n_rows, n_output_columns)
        Integers for ordinal output, and else floats.
    values : ndarray of objects
        The levels of a categorical column, or the special values of a binned one.
    cuts : ndarray
        In rising order. A categorical column has none, so ``other_rows[0]`` is the
        row of a new level.
    edges : ndarray
        For each cut, the least double that lies above it. That allows for float32.
    spans : ndarray of shape (n_values, 2)
        For a column that is cut, the least and the greatest double that each special
        value stands for. NaN for a word.
    rows_of : callable
        Gives the rows of an array of any cells, by the fitted estimator's own rules.
    kind : {"number", "date", "duration", "ordered", "categorical"}
        The first three are cut into intervals. Times are in seconds, and dates count
        from 1970 in UTC.
    spellings : Spellings
        How training showed the column to write its numbers and times.
    """

    name: str
    outputs: NDArray[Any]
    values: NDArray[Any]
    other_rows: Indices
    rows_of: Callable[[NDArray[Any]], Indices]
    spellings: Spellings
    kind: Kind = "categorical"
    cuts: Floats = field(default_factory=lambda: np.zeros(0))
    edges: Floats = field(default_factory=lambda: np.zeros(0))
    spans: Floats = field(default_factory=lambda: np.zeros((0, 2)))

    @property
    def is_cut(self) -> bool:
        """Whether the column is cut into intervals, and has no levels."""
        return self.kind in ("number", "date", "duration")

    @property
    def odd_time(self) -> str | None:
        """In a column that is cut, a training time that was no ISO 8601 day."""
        return self.spellings.odd_time if self.is_cut else None

    @property
    def odd_amount(self) -> str | None:
        """In a column that is cut, an example of amounts that are no plain decimals."""
        notation = self.spellings.notation
        if not self.is_cut or not notation.decimal_marks:
            return None
        digits = "1.243,56" if notation.decimal_marks == "," else "1,243.56"
        return f"{digits} {notation.unit}".rstrip()

    def spelled(self, texts: Iterable[str]) -> list[Number]:
        """Return the numbers and times that some texts spell in this column."""
        numbers = map(self.spellings.spelled, map(self.spellings.fold, texts))
        return [number for number in numbers if number]

    @property
    def value_rows(self) -> Indices:
        """The row of each of the `values`."""
        return self.rows_of(self.values)

    @property
    def missing_row(self) -> int:
        """The row of a missing cell."""
        return int(self.rows_of(np.array([None]))[0])


def column_tables(fitted: Any) -> list[ColumnTable]:
    """Return a table for each input column. Their outputs stand side by side."""
    if not isinstance(fitted, CategoryBottleneck | ColumnBottleneck):
        raise TypeError(
            "Only a CategoryBottleneck or a ColumnBottleneck encodes each column on "
            f"its own; got {type(fitted).__name__}. From a pipeline, pass that step."
        )
    check_is_fitted(fitted)
    if isinstance(fitted, ColumnBottleneck):
        columns = zip(input_names(fitted), fitted._columns, strict=True)
        return [_binned_table(name, binned, fitted.output) for name, binned in columns]
    return [
        _grouped_table(name, fitted._column(position), fitted.output)
        for position, name in enumerate(input_names(fitted))
    ]


def _binned_table(name: str, binned: BinnedColumn, output: str) -> ColumnTable:
    slots = binned.slots
    outputs: NDArray[Any] = binned.woe
    if output == "ordinal":
        outputs = binned.codes[:, None]
    elif output == "onehot":
        outputs = np.eye(binned.n_bins)[binned.codes]
    if not isinstance(slots.reader, Spellings):
        return ColumnTable(
            name=name,
            outputs=outputs,
            values=slots.values,
            other_rows=binned.bins[-1:],
            rows_of=binned.rows_of,
            kind=slots.kind,
            spellings=slots.reader.spellings,
        )
    return ColumnTable(
        name=name,
        outputs=outputs,
        values=slots.values,
        other_rows=binned.bins[: slots.n_intervals],
        rows_of=binned.rows_of,
        kind=slots.kind,
        cuts=slots.cuts,
        edges=slots.edges,
        spans=np.column_stack(slots.special_spans),
        spellings=slots.reader,
    )


def _grouped_table(name: str, grouped: GroupedColumn, output: str) -> ColumnTable:
    levels, grouping = grouped.levels, grouped.grouping
    # Every level, and last a new one, whose place is -1.
    places = np.append(np.arange(len(levels.values)), -1)
    placed = grouped.place_levels(places, places)
    rows = placed.labels
    outputs: NDArray[Any] = np.eye(len(grouping.sums))
    if output == "ordinal":
        outputs = np.arange(len(outputs))[:, None]
    elif output == "membership":
        memberships = grouping.memberships(placed.conditional, placed.labels)
        outputs, rows = np.unique(memberships, axis=0, return_inverse=True)
        rows = rows.ravel()

    def rows_of(cells: NDArray[Any]) -> Indices:
        codes, level_places = levels.find(cells)
        return rows[level_places[codes]]

    values = levels.values[~pd.isna(levels.values)]
    return ColumnTable(
        name, outputs, values, rows[-1:], rows_of, levels.index.spellings
    )
