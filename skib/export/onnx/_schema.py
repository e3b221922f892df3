"""The blend's reader: columns become a matrix of numbers, and codes of levels."""

from dataclasses import replace
from typing import Any

import numpy as np

from skib._data.schema import Schema
from skib._utils.information import Floats
from skib.export.onnx._cells import (
    HELD_WORDS,
    HOLDS_TIMES,
    Rule,
    by_number,
    by_text,
    printed,
    refuse_odd_numbers,
    refuse_rounded,
    spelled_numbers,
)
from skib.export.onnx._graph import Tensor, refuse
from skib.export.onnx._inputs import Column, as_matrix

# From here on, a double no longer tells neighbouring integers apart.
_EXACT_INTEGERS = 2**53
# The two parts of what `Schema.inputs_of` returns.
_NUMBERS, _CODES = 0, 1


def read_matrix(
    schema: Schema, columns: list[Column]
) -> tuple[Tensor | None, list[Tensor]]:
    """Return the numbers of `Schema.matrix`, if any, and each column of its codes."""
    for position in schema.times:
        raise columns[position].error(HOLDS_TIMES)
    codes = [_codes(schema, at, columns[at]) for at in schema.vocabularies]
    if not len(schema.numeric):
        return None, codes
    numbers = as_matrix([_as_numbers(schema, at, columns[at]) for at in schema.numeric])
    return refuse(abs(numbers) == np.inf, numbers, "X contains infinity"), codes


def _as_numbers(schema: Schema, position: int, column: Column) -> Column:
    if column.is_text:
        spelled = _spelled(schema, position, column)
        texts = _texts(schema, position, column) or ()
        numbers = by_text(column, _rule(schema, position, _NUMBERS), texts, spelled)
    elif position in schema.origins:
        cells = column.cells()
        numbers = cells.astype(np.float64) - schema.origins[position]
        if cells.dtype.kind in "iu":
            # The origin makes room for the digits that a double leaves out.
            rounded = cells.astype(np.float64).astype(cells.dtype).astype(np.int64)
            numbers = numbers + (cells.astype(np.int64) - rounded).astype(np.float64)
    else:
        return column
    return replace(column, tensor=numbers, place=0, width=1)


def _codes(schema: Schema, position: int, column: Column) -> Tensor:
    rule = _rule(schema, position, _CODES)
    marks = schema.coded.get(position, np.zeros(0))
    if column.is_text:
        texts = _texts(schema, position, column)
        if_number = None
        if position in schema.numeric:
            if_number = by_number(_spelled(schema, position, column), (rule, marks))
        elif texts is None and len(marks):
            refuse_rounded(column)
        numbers = printed(_exact_levels(marks, rule))
        return by_text(column, rule, [*(texts or ()), *numbers], if_number)
    has_numbers = position in schema.numeric or position in schema.coded
    if not has_numbers and position in (schema.texts or ()):
        raise column.error(HELD_WORDS)
    return by_number(column.cells(), (rule, _exact_levels(marks, rule)))


def _exact_levels(marks: Floats, rule: Rule) -> list[Any]:
    """Add the large integers that are levels. The model keeps them only as doubles."""
    levels = marks.tolist()
    for mark in marks[(abs(marks) >= _EXACT_INTEGERS) & (abs(marks) <= 2.0**64)]:
        limits = np.iinfo(np.int64 if mark < 0 else np.uint64)
        reach = int(np.spacing(abs(mark))) // 2
        low = max(int(mark) - reach, limits.min)
        high = min(int(mark) + reach, limits.max)
        near = np.array(range(low, high + 1), dtype=limits.dtype)
        levels += near[rule(near) >= 0].tolist()
    return levels


def _rule(schema: Schema, position: int, part: int) -> Rule:
    """Return what gives the numbers or the codes of any cells."""

    def rule(cells: Any) -> Any:
        return schema.inputs_of(position, cells)[part]

    return rule


def _spelled(schema: Schema, position: int, column: Column) -> Tensor:
    if position in schema.origins:
        raise column.error(
            "it holds integers beyond 2 ** 53 as text, which the graph would round. "
            "Pass it as int64."
        )
    texts = _texts(schema, position, column)
    if texts is None:
        refuse_rounded(column)
    refuse_odd_numbers(column, texts or (), _rule(schema, position, _NUMBERS))
    return spelled_numbers(column)


def _texts(schema: Schema, position: int, column: Column) -> list[str] | None:
    """Return a column's training texts, or None if it had none."""
    if schema.texts is None:
        raise column.error(
            "it holds text, and a model that was stored in format 2 keeps only hashes "
            "of its levels. Fit the model again."
        )
    if position not in schema.texts:
        return None
    if (texts := schema.texts[position]) is None:
        raise column.error(
            "it holds very many numbers as text. Convert it with pandas.to_numeric."
        )
    return texts.tolist()
