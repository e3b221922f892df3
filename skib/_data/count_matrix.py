"""Read a table whose cells are amounts to add up, such as word counts."""

from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse

from skib._data.cells.columns import columns_of
from skib._data.cells.notation import Notation
from skib._data.cells.read import (
    naming_column,
    read_cells,
    read_column,
    refuse_infinity,
)
from skib._data.cells.spellings import EDITION, Spellings
from skib._data.tables import column_name


def learn_notations(table: Any, earlier: Mapping[int, Notation]) -> dict[int, Notation]:
    """Return how each column writes its amounts, if they are texts such as "1.243,56".

    A column keeps the notation that an `earlier` batch showed.
    """
    notations = dict(earlier)
    is_numeric_array = isinstance(table, np.ndarray) and table.dtype.kind in "biuf"
    if is_numeric_array or sparse.issparse(table):
        return notations
    for position, column in enumerate(columns_of(table)):
        if position in earlier or column.dtype.kind in "biuf":
            continue
        with naming_column(table, position):
            spellings = read_column(column, None, any_object=False)[1]
            if spellings.doubt:
                raise ValueError(f"It {spellings.doubt}.")
        if spellings.notation.decimal_marks:
            notations[position] = spellings.notation
    return notations


def read_counts(table: Any, notations: Mapping[int, Notation] | None = None) -> Any:
    """Return a checked table's numbers. They are sparse if it is a sparse matrix."""
    spellings = {
        position: Spellings(edition=EDITION, notation=notation)
        for position, notation in (notations or {}).items()
    }
    cells = read_cells(table, spellings)[0]
    refuse_infinity(cells, table)
    for position, words in cells.words.items():
        column = next(islice(columns_of(table), position, None))
        with naming_column(table, position):
            # NumPy's own error tells which cell is no number.
            np.asarray(column[words != 0], dtype=float)
    counts = cells.numbers
    is_sparse = sparse.issparse(counts)
    values = counts.data if is_sparse else counts
    if (gaps := np.isnan(values)).any():
        position = counts.indices[gaps][0] if is_sparse else gaps.any(axis=0).argmax()
        raise ValueError(
            f"X contains NaN, in column {column_name(table, int(position))}, "
            "but it must hold counts. Fill the gaps with 0."
        )
    if values.min(initial=0) < 0:
        raise ValueError(
            "Negative values in data passed to FeatureBottleneck, which sums counts. "
            "Do not centre X first, and give HashingVectorizer alternate_sign=False."
        )
    return sparse.csr_matrix(counts) if sparse.isspmatrix(table) else counts
