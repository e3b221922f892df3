"""The transformers that rest on counts: groups of levels, bins, and sums of columns."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import groupby
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from skib._utils.warnings import warn
from skib.category import CategoryBottleneck
from skib.column import ColumnBottleneck
from skib.export._columns import ColumnTable, column_tables
from skib.export.onnx._cells import (
    HELD_WORDS,
    HOLDS_TIMES,
    by_number,
    by_text,
    printed,
    refuse_rounded,
    shifted,
    spelled_numbers,
)
from skib.export.onnx._graph import Tensor, hstack, look_up, refuse
from skib.export.onnx._inputs import Column, as_matrix
from skib.feature import FeatureBottleneck


def column_features(
    fitted: CategoryBottleneck | ColumnBottleneck, columns: list[Column]
) -> Tensor:
    """Translate the `transform` of a step that encodes each column on its own."""
    is_single = fitted.output == "woe" and all(
        column.tensor.dtype == np.float32 for column in columns
    )
    dtype = np.float32 if is_single else np.float64
    parts = []
    for _, run in groupby(zip(column_tables(fitted), columns, strict=True), _run_key):
        tables, neighbours = zip(*run, strict=True)
        parts.append(_table_outputs(tables, _table_rows(tables, neighbours), dtype))
    return hstack(parts)


def _run_key(pair: tuple[ColumnTable, Column]) -> str | int:
    """Join cut neighbours of one dtype, as each node costs a microsecond a run."""
    table, column = pair
    if table.is_cut and not column.is_text:
        return column.tensor.dtype.name
    return id(table)


def _table_outputs(
    tables: Sequence[ColumnTable], rows: Tensor, dtype: DTypeLike
) -> Tensor:
    """Return the rows of some tables' outputs, side by side."""
    outputs = [table.outputs for table in tables]
    widths = [output.shape[1] for output in outputs]
    if len(set(widths)) > 1:
        pairs = enumerate(outputs)
        return hstack([look_up(block, rows.columns(at), dtype) for at, block in pairs])
    rows = shifted(rows, [len(output) for output in outputs])
    return look_up(np.vstack(outputs), rows, dtype).reshape(-1, sum(widths))


def _table_rows(tables: Sequence[ColumnTable], columns: Sequence[Column]) -> Tensor:
    """Return each cell's row of its table's outputs. A column of text comes alone."""
    pairs = zip(tables, columns, strict=True)
    rules = [(table.rows_of, _marks(table, column)) for table, column in pairs]
    if not columns[0].is_text:
        return by_number(as_matrix(columns, columns[0].tensor.dtype), *rules)
    (table,), (column,) = tables, columns
    texts, numbers = _texts_and_numbers(table)
    if table.kind == "number":
        refuse_rounded(column)
        if table.odd_amount is not None:
            raise column.error(
                f"it holds amounts such as {table.odd_amount!r}, and the graph reads "
                "only plain decimals. Convert it to numbers."
            )
        if_number = by_number(spelled_numbers(column), *rules)
        return by_text(column, table.rows_of, texts, if_number)
    if twins := set(map(str, numbers)) & set(texts):
        raise column.error(
            f"it has {min(twins)!r} both as a number and as a text, which strings "
            "cannot tell apart. Turn it into strings, and fit again."
        )
    if numbers and not texts:
        refuse_rounded(column)
    return by_text(column, table.rows_of, [*texts, *printed(numbers)])


def _marks(table: ColumnTable, column: Column) -> list[Any]:
    """Return the numbers at which a column's row changes, if the graph can read it."""
    if table.kind in ("date", "duration") or table.odd_time is not None:
        raise column.error(HOLDS_TIMES)
    for value in table.values:
        if not isinstance(value, str | Real | Decimal | np.bool_):
            raise column.error(
                f"ONNX has only numbers and strings, but it has the level {value!r}. "
                "Turn it into strings, and fit again."
            )
    texts, numbers = _texts_and_numbers(table)
    span_ends = table.spans[~np.isnan(table.spans)]
    marks = [*numbers, *_numbers_in(table, texts), *table.edges, *span_ends]
    if texts and not marks and not table.is_cut and not column.is_text:
        raise column.error(HELD_WORDS)
    has_fractions = any(abs(number) < np.inf and number % 1 for number in numbers)
    if column.is_computed and has_fractions:
        warn(
            f"Column {column.name!r} is matched against fractions that an earlier step "
            "computes. ONNX can round them otherwise, and they are then new values. "
            "Give this step the column as it comes."
        )
    return marks


def _texts_and_numbers(table: ColumnTable) -> tuple[list[str], list[Any]]:
    texts = [value for value in table.values if isinstance(value, str)]
    return texts, [value for value in table.values if not isinstance(value, str)]


def _numbers_in(table: ColumnTable, texts: list[str]) -> Iterator[Any]:
    """Yield the numbers that match levels which were text in training."""
    for number, remainder in table.spelled(texts):
        yield int(number) + int(remainder) if number.is_integer() else number


def summed_counts(fitted: FeatureBottleneck, columns: list[Column]) -> Tensor:
    """Translate `FeatureBottleneck.transform`."""
    counts = as_matrix(columns)
    is_count = (counts >= 0) & (counts < np.inf)
    counts = refuse(
        is_count.apply("Not"), counts, "X must hold finite counts from 0 up"
    )
    labels = fitted.labels_
    ones = np.ones(len(labels), dtype=np.float32)
    places = np.arange(len(labels)), labels
    shape = len(labels), fitted.n_clusters_
    return counts @ sparse.coo_array((ones, places), shape=shape)
