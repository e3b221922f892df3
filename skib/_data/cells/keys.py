"""Give each distinct row a 64-bit key, the same in whatever form the row comes.

A key is the sum of a hash of each cell that is not zero. Stored estimators hold keys,
so a change to any hash here would break them.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from skib._data.cells.read import Cells
from skib._utils.information import Indices

Keys: TypeAlias = NDArray[np.uint64]

# A float comes back from float32, or from a CSV, with other last digits. So keys use
# the fewest significant bits that keep the training rows apart: those of a float32, of
# the 12 decimal digits that survive most text formats, or of a float64.
_SINGLE = 24
_PRINTED = 40
_DOUBLE = 53
# From here on, a float32 skips whole numbers.
EXACT_SINGLES = 2.0**_SINGLE
# Hashing this many cells at a time keeps the temporary arrays in the CPU's cache.
_BLOCK_CELLS = 2**15


def find(ordered: NDArray[Any], values: NDArray[Any]) -> Indices:
    """Return each value's place in a sorted array, or -1 if it is not there."""
    if not len(ordered):
        return np.full(len(values), -1)
    places = np.minimum(np.searchsorted(ordered, values), len(ordered) - 1)
    return np.where(ordered[places] == values, places, -1)


def as_single(numbers: ArrayLike) -> NDArray[np.float32]:
    """Round to float32. A number outside its range becomes 0 or infinite."""
    with np.errstate(over="ignore", under="ignore"):
        return np.asarray(numbers).astype(np.float32)


def fits_single(singles: NDArray[np.float32]) -> NDArray[np.bool_]:
    """Tell which results of `as_single` neither overflowed nor underflowed."""
    return np.isfinite(singles) & (np.abs(singles) >= np.finfo(np.float32).tiny)


def training_keys(cells: Cells, counted: NDArray[np.bool_]) -> tuple[Keys, int]:
    """Return the keys of training rows, and the precision that they have."""
    if cells.numbers.dtype.kind in "biu":
        # Whole numbers stay exact at any precision.
        return row_keys(cells, counted, _SINGLE), _SINGLE
    singles = row_keys(cells, counted, _SINGLE)
    n_singles = _count(singles)
    if n_singles >= len(cells):
        return singles, _SINGLE
    # Some rows share a key. The exact keys tell whether those rows are really equal.
    doubles = row_keys(cells, counted, _DOUBLE)
    n_distinct = _count(doubles)
    if n_singles >= n_distinct:
        return singles, _SINGLE
    printed = row_keys(cells, counted, _PRINTED)
    if _count(printed) >= n_distinct:
        return printed, _PRINTED
    return doubles, _DOUBLE


def _count(keys: Keys) -> int:
    return int(np.count_nonzero(np.diff(np.sort(keys)))) + 1


def row_keys(cells: Cells, counted: NDArray[np.bool_], precision: int) -> Keys:
    """Return each row's key, over the `counted` columns."""
    salts = column_salts(len(counted))

    def hash_cells(values: NDArray[Any], columns: Indices | slice) -> Keys:
        hashes = hash_floats(_rounded(values, precision), salts[columns])
        return hashes * counted[columns]

    keys = sum_hashes(cells.numbers, hash_cells)
    for position, remainders in cells.remainders.items():
        if counted[position]:
            keys += hash_floats(remainders, ~salts[position])
    for position, words in cells.words.items():
        if counted[position]:
            keys += _mix(words ^ salts[position]) * (words != 0)
    return keys


def value_keys(cells: Cells, precision: int = _SINGLE) -> Keys:
    """Return the key of each value in a table of one column."""
    return row_keys(cells, np.ones(1, dtype=bool), precision)


def column_salts(n_columns: int) -> Keys:
    """Return what makes one value hash differently in each column."""
    return _mix(np.arange(1, n_columns + 1, dtype=np.uint64))


def sum_hashes(
    numbers: Any, hash_cells: Callable[[NDArray[Any], Indices | slice], Keys]
) -> Keys:
    """Sum `hash_cells(values, columns)` along the rows, dense or sparse."""
    if sparse.issparse(numbers):
        totals = np.zeros(numbers.nnz + 1, dtype=np.uint64)
        np.cumsum(hash_cells(numbers.data, numbers.indices), out=totals[1:])
        return np.diff(totals[numbers.indptr])
    keys = np.empty(len(numbers), dtype=np.uint64)
    size = max(1, _BLOCK_CELLS // numbers.shape[1])
    for start in range(0, len(keys), size):
        rows = slice(start, start + size)
        keys[rows] = hash_cells(numbers[rows], slice(None)).sum(axis=1)
    return keys


def hash_floats(values: NDArray[Any], salts: Keys | np.uint64) -> Keys:
    """Hash numbers as float64. Zero gives zero, so sparse and dense rows agree."""
    # NaN has many bit patterns, which must all hash alike.
    floats = np.where(np.isnan(values), np.nan, values).astype(np.float64, copy=False)
    return _mix(floats.view(np.uint64) ^ salts) * (floats != 0)


def _rounded(values: NDArray[Any], precision: int) -> NDArray[Any]:
    """Round to some significant bits. Whole numbers, such as IDs, stay exact."""
    is_exact = precision == _DOUBLE or values.dtype.kind in "biu"
    values = values.astype(np.float64, copy=False)
    if is_exact:
        return values
    fractions, exponents = np.frexp(values)
    bits: Any = precision
    if (exponents > _SINGLE).any():
        # Every float32 above 2^24 is whole, so a fraction there never was a float32.
        # A whole number beyond 2^64 is no ID, as no integer type holds it.
        is_whole = (values == np.floor(values)) & (exponents <= 64)
        bits_if_large = np.where(is_whole, _DOUBLE, _PRINTED)
        bits = np.where(exponents > _SINGLE, bits_if_large, precision)
    with np.errstate(over="ignore", under="ignore"):
        return np.ldexp(np.rint(np.ldexp(fractions, bits)), exponents - bits)


def _mix(bits: Keys) -> Keys:
    """Scramble 64 bits with the finaliser of SplitMix64."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
