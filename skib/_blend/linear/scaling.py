"""Put any table on one scale, for the members that measure distances."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from skib._blend import tuning
from skib._blend.arrays import Numbers
from skib._data.cells.read import Cells
from skib._data.identifiers import row_number_columns
from skib._data.matrix import Matrix
from skib._utils.information import Floats, Indices
from skib._utils.records import stored_as

# A scaled sparse value is clipped to this, so that an outlier cannot swamp its row.
_SPARSE_LIMIT = 100


@stored_as("DenseScaler")
@dataclass(frozen=True)
class DenseScaler:
    """Standardised numbers, flags for missing ones, and one-hot common levels.

    Attributes
    ----------
    low, high : ndarray
        Numbers are clipped to these, so that an outlier cannot swamp its column.
    flagged : ndarray
        The numeric columns with missing values.
    columns, levels : ndarray
        The categorical column and the level behind each one-hot feature.
    """

    low: Floats
    high: Floats
    centre: Floats
    scale: Floats
    flagged: Indices
    columns: Indices
    levels: Indices

    def __call__(self, matrix: Matrix) -> Floats:
        # Halving first keeps the difference of two huge numbers from overflowing.
        numbers = np.clip(matrix.numbers, self.low, self.high, dtype=np.float64) / 2
        numbers -= self.centre / 2
        numbers /= self.scale / 2
        missing = np.isnan(numbers)
        numbers[missing] = 0
        if not len(self.flagged) + len(self.columns):
            return np.asarray(numbers)
        # `take` keeps the rows contiguous, where an index would make a slow transpose.
        is_level = matrix.codes.take(self.columns, axis=1) == self.levels
        flags = missing.take(self.flagged, axis=1)
        features = np.hstack([numbers, flags, is_level])
        # A one-hot feature is weighed so that its variance is at most 1 / 2.
        features[:, features.shape[1] - len(self.columns) :] *= np.sqrt(2)
        return features


@stored_as("SparseScaler")
@dataclass(frozen=True)
class SparseScaler:
    """Each column over 2 to its exponent. Zeros stay, and a missing value becomes 0."""

    exponents: Indices

    def __call__(self, matrix: Matrix) -> Numbers:
        numbers = matrix.numbers
        with np.errstate(over="ignore", under="ignore"):
            values = np.ldexp(
                numbers.data.astype(np.float64), -self.exponents[numbers.indices]
            )
        values = np.nan_to_num(np.clip(values, -_SPARSE_LIMIT, _SPARSE_LIMIT))
        return sparse.csr_array(
            (values, numbers.indices, numbers.indptr), shape=numbers.shape
        )


def fit_scaler(matrix: Matrix) -> DenseScaler | SparseScaler:
    """Choose the scales from the rows alone, without their targets."""
    if sparse.issparse(matrix.numbers):
        return _fit_sparse(matrix.numbers)
    count = max(2000, tuning.SAMPLE_ENTRIES // max(matrix.numbers.shape[1], 50))
    sample = np.sort(np.asarray(matrix.numbers[:count], dtype=np.float64), axis=0)
    known = ~np.isnan(sample)
    low, high = _fences(sample, known.sum(axis=0))
    # Every later row has a larger row number, so a slope that chance gave that column
    # would grow without end. It is held to its training range, as it is in a tree.
    rows = np.arange(len(matrix.numbers))
    for column in row_number_columns(Cells(matrix.numbers, {}, {}), rows):
        low[column] = max(low[column], np.nanmin(matrix.numbers[:, column]))
        high[column] = min(high[column], np.nanmax(matrix.numbers[:, column]))
    # Moments are taken in units of each column's size, so that no square overflows.
    size = np.maximum(np.maximum(np.abs(low), np.abs(high)), 1e-300)
    sample = np.where(known, np.clip(sample, low, high) / size, 0)
    counts = np.maximum(known.sum(axis=0), 1)
    centre = sample.sum(axis=0) / counts
    spread = np.sqrt((known * (sample - centre) ** 2).sum(axis=0) / counts)
    scale = np.maximum(np.where(high > low, spread, 1) * size, 1e-300)
    flagged = np.flatnonzero(~known.all(axis=0))
    return DenseScaler(low, high, centre * size, scale, flagged, *_levels(matrix))


def _levels(matrix: Matrix) -> tuple[Indices, Indices]:
    """Return the columns and codes of the commonest levels that occur twice."""
    sizes = np.array(matrix.n_levels, dtype=np.intp)
    starts = np.cumsum(sizes) - sizes
    # A sample of the rows is enough to tell which levels are common.
    codes = matrix.codes[:50_000]
    counts = np.bincount((codes + starts)[codes >= 0], minlength=sizes.sum())
    most = np.clip(tuning.LEVELS_PER_COLUMN * len(sizes), *tuning.ONE_HOT_FEATURES)
    chosen = np.argsort(-counts, kind="stable")[:most]
    chosen = np.sort(chosen[counts[chosen] > 1])
    columns = np.searchsorted(starts, chosen, side="right") - 1
    return columns, chosen - starts[columns]


def _fences(ordered: Floats, counts: Indices) -> tuple[Floats, Floats]:
    """Return bounds far outside the bulk of each sorted column."""
    last = np.maximum(counts - 1, 0)
    largest = np.finfo(np.float64).max
    low, high = np.full(len(last), -largest), np.full(len(last), largest)
    for tail, reach in tuning.FENCES:
        inset = np.minimum(np.ceil(tail * last).astype(np.intp), last // 2)
        ends = np.take_along_axis(ordered, np.array([inset, last - inset]), axis=0)
        least, most = np.nan_to_num(ends)
        # A column that is constant between its tails, such as a rare flag, is spared.
        applies = (most > least) | (tail == 0)
        with np.errstate(over="ignore"):
            margin = reach * (most - least)
            low = np.where(applies, np.maximum(low, least - margin), low)
            high = np.where(applies, np.minimum(high, most + margin), high)
    return low, high


def _fit_sparse(numbers: sparse.csr_array) -> SparseScaler:
    """Bring each column's geometric mean near 1, by a power of two."""
    filled = np.abs(numbers.data) > 0
    columns = numbers.indices[filled]
    logs = np.log2(np.abs(numbers.data[filled]), dtype=np.float64)
    counts = np.bincount(columns, minlength=numbers.shape[1])
    typical = np.bincount(columns, logs, len(counts)) / np.maximum(counts, 1)
    usual = np.rint(np.median(typical[counts > 0])) if counts.any() else 0
    kept = np.clip(typical - usual, *tuning.KEPT_EXPONENTS)
    return SparseScaler(np.rint(typical - kept).astype(np.int16))
