"""Warn of what the IDs of a table show about its rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from skib._data.cells.read import Cells
from skib._data.identifiers import row_number_columns
from skib._data.tables import column_name
from skib._utils.information import Floats, Indices
from skib._utils.warnings import warn

# Labels are sorted if they change at most this share as often as in a random order.
_SORTED_SHARE = 0.02
# Labels that would change less often than this can stand in order by chance.
_LEAST_CHANGES = 20
# A warning names this many columns.
_NAMES_SHOWN = 3


def warn_of_hidden_copies(X: Any, ids: Sequence[int]) -> None:
    """Say that rows which differ only in these columns are taken for copies."""
    if not len(ids):
        return
    names = ", ".join(column_name(X, position) for position in ids[:_NAMES_SHOWN])
    if len(ids) > _NAMES_SHOWN:
        names += f" and {len(ids) - _NAMES_SHOWN} more"
    warn(
        f"Some rows are equal, and have the same y, apart from the column {names}, "
        "which looks like an ID. They are taken for copies of one observation, and "
        "kept in one fold. Drop the ID, or pass groups= to say which rows belong "
        "together: groups=range(len(y)) takes every row for a separate observation."
    )


def is_sorted_along(numbers: Floats, labels: Indices) -> bool:
    """Tell whether the labels stand in a few long runs, in the order of a column."""
    sizes = np.bincount(labels)
    # Even sorted labels change once from each label to the next.
    needed = np.count_nonzero(sizes) - 1
    changes = np.count_nonzero(np.diff(labels[np.argsort(numbers)])) - needed
    by_chance = len(labels) * (1 - ((sizes / len(labels)) ** 2).sum()) - needed
    return bool(by_chance >= _LEAST_CHANGES and changes <= _SORTED_SHARE * by_chance)


def warn_of_sorted_labels(X: Any, position: int) -> None:
    """Say that a row number gives y away. The column is still used as it was given."""
    warn(
        f"Column {column_name(X, position)} counts up like a row number, and y is "
        "sorted along it. It then tells y in this table, but nothing of new rows. Drop "
        "the column, unless it is a real cause of y."
    )


def warn_of_counted_row_numbers(X: Any, counts: Floats | sparse.csr_array) -> None:
    """Warn of a row number in a matrix of counts, where it outweighs the true ones."""
    rows = np.arange(counts.shape[0])
    for position in row_number_columns(Cells(counts, {}, {}), rows)[:1].tolist():
        warn(
            f"Column {column_name(X, position)} counts up like a row number, but is "
            "summed as a count, and can outweigh the other columns. Drop it."
        )
