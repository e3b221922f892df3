"""The rows of a table as a model takes them."""

from dataclasses import dataclass
from typing import Any

from skib._utils.information import Indices


@dataclass(frozen=True)
class Matrix:
    """Numbers and category codes, for the columns that varied in training.

    Attributes
    ----------
    numbers : ndarray or CSR array of shape (n_rows, n_numeric)
        Floats of any scale, finite or NaN for missing. They are sparse if and only if
        the training table was. They may be the caller's own array: do not change it.
    codes : ndarray of shape (n_rows, n_categorical)
        Each cell's level, numbered in no meaningful order, or -1 for a new level.
        Missing is a level. A sparse table has no such columns.
    n_levels : tuple of int
        The number of levels of each categorical column.
    """

    numbers: Any
    codes: Indices
    n_levels: tuple[int, ...]

    def __len__(self) -> int:
        return len(self.codes)

    def take(self, rows: slice | Indices) -> "Matrix":
        """Return some of the rows."""
        return Matrix(self.numbers[rows], self.codes[rows], self.n_levels)
