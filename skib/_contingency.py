"""Count a joint table from samples."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skib._checks import check_weights
from skib._data.labels import as_vector, factorize, sort_levels
from skib._information import Floats, Indices
from skib._joint import check_size


def contingency(x: Any, y: Any, sample_weight: ArrayLike | None = None) -> pd.DataFrame:
    """Count how often each level of `x` occurs with each label in `y`.

    Parameters
    ----------
    x : array-like of shape (n_samples,)
        Hashable values. Missing values, in any spelling, are one level: the last.
    y : array-like of shape (n_samples,)
        Labels, none missing. They are paired with `x` by position, not by index.
    sample_weight : array-like of shape (n_samples,), default=None
        What each sample counts for.

    Returns
    -------
    DataFrame
        The sorted levels in rows and the sorted labels in columns.

    Examples
    --------
    >>> import skib
    >>> skib.contingency(["a", "b", None, "a"], [0, 1, 1, 1])
         0  1
    a    1  1
    b    0  1
    NaN  0  1
    """
    rows, levels = sort_levels(*factorize(as_vector(x, "x")))
    columns, labels = sort_levels(*factorize(as_vector(y, "y")))
    if len(rows) != len(columns) or not len(rows):
        raise ValueError(
            f"x and y must have the same length, above 0; got {len(rows)} and "
            f"{len(columns)}."
        )
    if (columns < 0).any():
        raise ValueError(
            "y contains NaN or other missing labels. Drop those samples, or give them "
            "a label of their own."
        )
    index = pd.Index(levels, tupleize_cols=False)
    if (rows < 0).any():
        rows = np.where(rows < 0, len(levels), rows)
        index = pd.Index([*index, np.nan], dtype=object, tupleize_cols=False)
    weights = None if sample_weight is None else check_weights(sample_weight, len(rows))
    return pd.DataFrame(
        count_pairs(rows, columns, weights, (len(index), len(labels))),
        index=index.rename(getattr(x, "name", None)),
        columns=pd.Index(labels, name=getattr(y, "name", None), tupleize_cols=False),
    )


def count_pairs(
    rows: Indices, columns: Indices, weights: Floats | None, shape: tuple[int, int]
) -> Any:
    """Return the dense table of the total weight of each pair of codes."""
    check_size(*shape)
    cells = rows.astype(np.intp, copy=False) * shape[1] + columns
    return np.bincount(cells, weights, shape[0] * shape[1]).reshape(shape)
