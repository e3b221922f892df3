"""Give each distinct row a 64-bit key, the same in whatever form the row comes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.utils import gen_batches

from skib._data.tables import Cells
from skib._information import Indices

Keys = NDArray[np.uint64]


def find(ordered: NDArray[Any], values: NDArray[Any]) -> Indices:
    """Return each value's place in a sorted array, or -1 if it is not there."""
    if not len(ordered):
        return np.full(len(values), -1)
    places = np.minimum(np.searchsorted(ordered, values), len(ordered) - 1)
    return np.where(ordered[places] == values, places, -1)


@dataclass(frozen=True)
class Vocabulary:
    """The sorted texts that each column held in training."""

    levels: dict[int, NDArray[Any]]

    @classmethod
    def of(cls, cells: Cells) -> "Vocabulary":
        """Collect the texts that occur."""
        levels = {
            position: np.array(sorted(set(texts[np.unique(codes[codes >= 0])])), object)
            for position, (codes, texts) in cells.texts.items()
        }
        return cls(
            {position: found for position, found in levels.items() if len(found)}
        )

    def codes(self, cells: Cells, position: int) -> Indices:
        """Return a column's codes: -1 where it has no text, and -2 for a new text."""
        if position not in cells.texts:
            return np.full(cells.numbers.shape[0], -1)
        codes, texts = cells.texts[position]
        used, inverse = np.unique(codes, return_inverse=True)
        places = find(self.levels.get(position, texts[:0]), texts[used])
        return np.where(used < 0, -1, np.where(places < 0, -2, places))[inverse]

    def keys(self, cells: Cells) -> Keys:
        """Return each row's key: the sum of a hash of each cell that is not zero.

        Stored estimators hold these keys, so the hash is part of their format.
        """
        numbers = cells.numbers
        n_rows, n_columns = numbers.shape
        salts = _mix(np.arange(1, n_columns + 1, dtype=np.uint64))
        if sparse.issparse(numbers):
            totals = np.zeros(numbers.nnz + 1, dtype=np.uint64)
            np.cumsum(_hash(numbers.data, salts[numbers.indices]), out=totals[1:])
            return np.diff(totals[numbers.indptr])
        keys = np.empty(n_rows, dtype=np.uint64)
        for rows in gen_batches(n_rows, max(1, 2**16 // n_columns)):
            keys[rows] = _hash(numbers[rows], salts).sum(axis=1)
        for position in cells.texts:
            keys += _hash(self.codes(cells, position) + 1, ~salts[position])
        return keys


def _hash(values: NDArray[Any], salts: Any) -> Keys:
    floats = np.where(np.isnan(values), np.nan, values).astype(np.float64)
    return _mix(floats.view(np.uint64) ^ salts) * (floats != 0)


def _mix(bits: Keys) -> Keys:
    """Scramble 64 bits with the finaliser of SplitMix64."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
