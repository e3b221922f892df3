"""Count a joint table from samples."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from skib._data.cells.columns import as_column
from skib._data.cells.levels import as_objects, sorted_levels
from skib._data.cells.read import naming
from skib._utils.checks import check_count, check_weights
from skib._utils.information import Floats, Indices
from skib._utils.joint import check_size


def contingency(
    x: Any,
    y: Any,
    sample_weight: ArrayLike | None = None,
    *,
    window_x: int = 1,
    window_y: int = 1,
) -> pd.DataFrame:
    """Count how often each level of `x` occurs with each label in `y`.

    Parameters
    ----------
    x : array-like of shape (n_samples,)
        Values of any kind. None, NaN and their like are one level: the last.
    y : array-like of shape (n_samples,)
        Labels, none missing. They are paired with `x` by position, not by index.
    sample_weight : array-like of shape (n_samples,), default=None
        What each sample, or each step t of a sequence, counts for.
    window_x, window_y : int, default=1
        The lengths of a past window of `x` and a future window of `y`. Windows of 3
        and 2 pair ``x[t-2], x[t-1], x[t]`` with ``y[t], y[t+1]``, at each t where
        both fit.

    Returns
    -------
    DataFrame
        The sorted levels in rows and the sorted labels in columns. A window longer
        than 1 is labelled by the tuple of its values, and only those that occur are
        listed.

    See Also
    --------
    solve : Find the best soft encoder of the table.
    partition : Put each row of the table in one group.

    References
    ----------
    N. Tishby, F. C. Pereira and W. Bialek, "The Information Bottleneck Method",
    Proc. 37th Allerton Conference, 1999.

    Examples
    --------
    >>> import skib
    >>> skib.contingency(["a", "b", None, "a"], [0, 1, 1, 1])
         0  1
    a    1  1
    b    0  1
    NaN  0  1

    The last two steps of a sequence against its next one:

    >>> steps = [0, 0, 1, 0, 0, 1, 0, 0]
    >>> skib.contingency(steps[:-1], steps[1:], window_x=2)
            0  1
    (0, 0)  0  2
    (0, 1)  2  0
    (1, 0)  2  0
    """
    check_count("window_x", window_x)
    check_count("window_y", window_y)
    rows, levels = _codes_and_levels(x, "x")
    columns, labels = _codes_and_levels(y, "y")
    if len(rows) != len(columns) or not len(rows):
        raise ValueError(
            f"x and y must have the same length, above 0; got {len(rows)} and "
            f"{len(columns)}."
        )
    if pd.isna(labels[-1:]).any():
        raise ValueError(
            "y contains NaN or other missing labels. Drop those samples, or give them "
            "a label of their own."
        )
    # Both windows fit at the steps from `first` up to `stop`.
    first = window_x - 1
    stop = len(rows) - window_y + 1
    if first >= stop:
        raise ValueError(
            f"Windows of {window_x} and {window_y} need {window_x + window_y - 1} "
            f"steps, but there are {len(rows)}. Shorten the windows."
        )
    weights = None
    if sample_weight is not None:
        weights = check_weights(sample_weight, len(rows))[first:stop]
    past = _Windows(rows[:stop], window_x)
    future = _Windows(columns[first:], window_y)
    shape = len(past.starts), len(future.starts)
    return pd.DataFrame(
        count_pairs(past.codes, future.codes, weights, shape),
        index=past.index(levels, x),
        columns=future.index(labels, y),
    )


def _codes_and_levels(values: Any, name: str) -> tuple[Indices, NDArray[Any]]:
    column = as_column(values, name)
    with naming(name):
        return sorted_levels(column)[:2]


class _Windows:
    """The windows of a sequence of codes, numbered in sorted order."""

    def __init__(self, steps: Indices, length: int) -> None:
        self.steps = steps
        self.length = length
        codes = pd.factorize(steps, sort=True)[0]
        reached = 1
        # Two shorter windows, which may overlap, make one of up to twice the length.
        while reached < length:
            shift = min(reached, length - reached)
            pairs = codes[:-shift] * (codes.max() + 1) + codes[shift:]
            codes = pd.factorize(pairs, sort=True)[0]
            reached += shift
        self.codes = codes
        # One step at which each distinct window starts.
        self.starts = np.empty(codes.max() + 1, dtype=np.intp)
        self.starts[codes] = np.arange(len(codes))

    def index(self, levels: NDArray[Any], source: Any) -> pd.Index:
        """Label each distinct window by its values."""
        if self.length == 1:
            labels = levels[self.steps[self.starts]]
        else:
            check_size(len(self.starts), self.length)
            steps = self.steps[self.starts[:, None] + np.arange(self.length)]
            windows = map(tuple, as_objects(levels)[steps].tolist())
            labels = np.fromiter(windows, dtype=object)
        dtype = object if pd.isna(labels[-1:]).any() else None
        name = getattr(source, "name", None)
        return pd.Index(labels, dtype, name=name, tupleize_cols=False)


def count_pairs(
    rows: Indices, columns: Indices, weights: Floats | None, shape: tuple[int, int]
) -> Any:
    """Return the dense table of the total weight of each pair of codes."""
    check_size(*shape)
    cells = rows.astype(np.intp, copy=False) * shape[1] + columns
    return np.bincount(cells, weights, shape[0] * shape[1]).reshape(shape)
