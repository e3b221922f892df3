"""Judge from their cells whether rows could recur by chance, or be learnt."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.stats import rankdata

from skib._data.cells.read import Cells
from skib._data.folds.pairs import Pairs
from skib._utils.information import Floats, Indices

# A held-out row loses little if each of its values occurs in this many rows.
_WELL_SHARED = 10
# Rows are judged by a sample of about this many cells, with rows in these bounds.
_SAMPLE_CELLS, _SAMPLE_ROWS = 10**6, (100, 1000)


def chance_repeats(cells: Cells, pairs: Pairs, ignored: Indices | None = None) -> float:
    """Return how often chance would draw a recurring row again, column by column.

    Only the rows that recur are compared. Chance repeats those with common values, so
    they are alike, where copying repeats any.
    """
    distinct = pairs.row_samples
    others, is_measured = _count_matches(cells, distinct[pairs.row_totals > 1], ignored)
    # A code can be drawn again even if no other row has it. A measurement cannot.
    matches = others.mean(axis=0) / len(others) + ~is_measured / len(distinct)
    with np.errstate(under="ignore"):
        return float(len(distinct) * matches.prod())


def is_learnable(cells: Cells, pairs: Pairs) -> bool:
    """Tell whether each value of a typical row is common among the other rows."""
    distinct = pairs.row_samples
    others = _count_matches(cells, distinct, None)[0]
    rarest = others.min(axis=1, initial=len(others))
    return bool(np.median(rarest) * len(distinct) / len(others) >= _WELL_SHARED)


def _count_matches(
    cells: Cells, rows: Indices, ignored: Indices | None
) -> tuple[Floats, NDArray[np.bool_]]:
    """Count, for each cell of a sample of the rows, the other rows with its value.

    Also tell which columns hold measurements, and so numbers that are not whole.
    """
    n_rows = np.clip(_SAMPLE_CELLS // cells.numbers.shape[1], *_SAMPLE_ROWS)
    sample = cells.take(rows[:n_rows])
    table, columns = sample.numbers, np.arange(sample.numbers.shape[1])
    if sparse.issparse(table):
        columns = np.unique(table.indices)
        table = table[:, columns].toarray()
    table = np.nan_to_num(table.astype(np.float64), nan=np.finfo(np.float64).max)
    is_measured = (table != np.floor(table)).any(axis=0)
    for position, words in sample.words.items():
        table[words != 0, position] = words[words != 0]
    if ignored is not None:
        is_kept = np.isin(columns, ignored, invert=True)
        table, is_measured = table[:, is_kept], is_measured[is_kept]
    return rankdata(table, "max", axis=0) - rankdata(table, "min", axis=0), is_measured
