"""Make room for an output, and refuse one that is too large to be dense."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse
from sklearn import get_config

from skib._utils.information import Floats, Indices

# The next step usually copies its input, and two copies of this fill a laptop. The
# limit is fixed so that a call behaves alike on all machines that have the room.
_MAX_BYTES = 4 * 10**9
# How to get a narrower output, for each one that can be too large.
_WAYS_OUT = {
    "woe": 'Pass output="ordinal", or merge rare classes',
    "membership": "Lower I, or set n_clusters",
}


def dense_output(
    n_rows: int,
    width: int,
    way_out: str = "Lower I, or set n_clusters",
    *,
    dtype: DTypeLike = np.float64,
) -> Floats:
    """Return an array of zeros, or raise an error that ends with `way_out`."""
    n_bytes = np.dtype(dtype).itemsize * int(n_rows) * int(width)
    if n_bytes <= _MAX_BYTES:
        with suppress(MemoryError):
            return np.zeros((n_rows, width), dtype)
    raise ValueError(
        f"A dense output of {n_rows:,} rows by {width:,} columns needs "
        f"{n_bytes / 1e9:.1f} GB, which is over the limit of {_MAX_BYTES / 1e9:g} GB "
        f"or of the free memory. {way_out}."
    )


def one_hot_output(
    codes: Indices,
    widths: Sequence[int] | Indices,
    sparse_output: bool,
    dtype: DTypeLike = np.float64,
) -> Any:
    """Return the indicators of each column of `codes`, side by side.

    `codes` has shape (n_rows, n_inputs), and column j runs from 0 to widths[j] - 1.
    """
    # Input j has the output columns from ends[j] - widths[j] up to ends[j].
    ends = np.cumsum(widths)
    shape = len(codes), int(ends[-1])
    # columns[i, j] is the output column in which input j puts the 1 of row i.
    columns = codes + (ends - widths)
    if not sparse_output:
        way_out = "Pass sparse_output=True, or set n_clusters"
        result = dense_output(*shape, way_out, dtype=dtype)
        np.put_along_axis(result, columns, 1.0, axis=1)
        return result
    # Each row has one entry per input, so the rows start at even steps.
    starts = np.arange(0, codes.size + 1, codes.shape[1])
    ones = np.ones(codes.size, dtype)
    # A matrix picks 32-bit indices where they do, as liblinear and the trees need.
    matrix = sparse.csr_matrix((ones, columns.ravel(), starts), shape)
    wants_array = get_config().get("sparse_interface") == "sparray"
    return sparse.csr_array(matrix) if wants_array else matrix


@dataclass(frozen=True)
class OutputForm:
    """The features that were asked of a transformer that encodes each column alone.

    Attributes
    ----------
    output, sparse_output
        The estimator's parameters of these names.
    dtype : dtype
        That of the features, unless they are ordinal.
    """

    output: str
    sparse_output: bool
    dtype: DTypeLike

    @property
    def needs_codes(self) -> bool:
        """Whether the features are made of the numbers of bins or groups."""
        return self.output in ("onehot", "ordinal")

    def blank(
        self, n_rows: int, widths: Sequence[int] | Indices
    ) -> tuple[Any, list[Any]]:
        """Return room for the output, and a view of it for each input column to fill.

        A view has shape (n_rows,) for codes, and else (n_rows, the column's width).
        """
        # The transposes keep each column in one piece of memory, as it is written.
        if self.needs_codes:
            codes = np.empty((len(widths), n_rows), dtype=np.int64)
            return codes.T, list(codes)
        ends = np.cumsum(widths)
        if ends[-1] == len(widths):
            # One column per input is no larger than X, so it needs no limit.
            result = np.empty((len(widths), n_rows), self.dtype).T
        else:
            way_out = _WAYS_OUT[self.output]
            result = dense_output(n_rows, ends[-1], way_out, dtype=self.dtype)
        return result, np.hsplit(result, ends[:-1])

    def finish(self, filled: Any, n_codes: Sequence[int] | Indices) -> Any:
        """Return the features, given the filled room and the codes per column."""
        if self.output == "onehot":
            return one_hot_output(filled, n_codes, self.sparse_output, self.dtype)
        return filled
