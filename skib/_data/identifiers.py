"""Tell which columns name or number the rows.

Both rules look at one column at a time, and not at y or at the order of the rows. Both
leave room for some missing, repeated or dirty cells. Give them each distinct row once,
as a copy of a row repeats its ID too.
"""

import numpy as np
import pandas as pd
from scipy import sparse

from skib._data.cells.keys import value_keys
from skib._data.cells.read import Cells
from skib._utils.information import Floats, Indices

# An ID has at least this many distinct values per row.
_DISTINCT_SHARE = 0.9
# In fewer rows, the values of any column may differ by chance.
_LEAST_ROWS = 20
# So many rows rule out most columns, before any is read in full. They hold a chance
# share of the flawed cells, so they are asked for fewer distinct values.
_SCREENED_ROWS, _SCREENED_SHARE = 200, 0.75
# A row number has at least this many values that are followed by the next one, and at
# most this share as many repeats. Numbers that were drawn at random have half as many.
_LEAST_STEPS, _REPEATS_PER_STEP = 40, 0.05


def id_columns(cells: Cells, rows: Indices) -> Indices:
    """Return the columns of text, whole numbers or times that hardly ever repeat.

    An amount in cents passes too, so this alone is no reason to drop a column.
    """
    if len(rows) < _LEAST_ROWS:
        return np.empty(0, dtype=np.intp)
    screened = _screen(cells.take(rows[:_SCREENED_ROWS]))
    is_id = [
        len(pd.unique(value_keys(cells.column(position))[rows]))
        >= _DISTINCT_SHARE * len(rows)
        for position in screened.tolist()
    ]
    return screened[np.array(is_id, dtype=bool)]


def row_number_columns(cells: Cells, rows: Indices) -> Indices:
    """Return the ID columns whose numbers count up, in any order of the rows.

    A real cause can count up too, as a day or a rank does, and no table shows which it
    is. So whoever acts on this must name the column in a warning. Dates are left out.
    """
    ids = np.setdiff1d(id_columns(cells, rows), list(cells.dated)).astype(np.intp)
    is_counter = [
        _counts_up(cells.column(position).numbers[rows, 0]) for position in ids.tolist()
    ]
    return ids[np.array(is_counter, dtype=bool)]


def _screen(sample: Cells) -> Indices:
    """Return the columns that may be IDs, as far as a few rows show."""
    numbers, least = sample.numbers, _SCREENED_SHARE * len(sample)
    positions = np.arange(numbers.shape[1])
    if sparse.issparse(numbers):
        positions = np.flatnonzero(np.bincount(numbers.tocsr().indices) >= least)
        numbers = numbers[:, positions].toarray()
    ordered = np.sort(numbers, axis=0).astype(np.float64)
    is_new_and_whole = (ordered[1:] > ordered[:-1]) & (ordered == np.floor(ordered))[1:]
    passed = positions[is_new_and_whole.sum(axis=0) >= least]
    # `numbers` leaves out words, and the last digits of long integers and of times.
    others = [
        position
        for position in {*sample.words, *sample.remainders}
        if len(pd.unique(value_keys(sample.column(position)))) >= least
    ]
    return np.union1d(passed, others).astype(np.intp)


def _counts_up(numbers: Floats) -> bool:
    """Tell whether numbers often follow each other, and yet hardly ever repeat.

    Of ages or prices, about half as many pairs are equal as differ by one step. Row
    numbers have no equal pairs, however many of the rows were left out.
    """
    gaps = np.diff(np.sort(numbers[np.isfinite(numbers)].astype(np.float64)))
    n_steps = np.unique(gaps[gaps > 0], return_counts=True)[1].max(initial=0)
    n_repeats = np.count_nonzero(gaps == 0)
    return bool(n_steps >= _LEAST_STEPS and n_repeats <= _REPEATS_PER_STEP * n_steps)
