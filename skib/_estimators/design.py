"""Turn a table's cells into the float32 matrix that decision trees read."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import gen_batches

from skib._data.keys import Vocabulary
from skib._data.tables import Cells, seconds
from skib._information import Floats

_ONE_HOT_LEVELS = 32
_SCALE_ROWS = 20_000


class Design:
    """The features of a table, chosen from its distinct training rows.

    Numbers stay numbers, and so does text that spells a number or an ISO date. Other
    text gives one column per common level, and where there are many levels also its
    rank and its frequency. Text that is new in nearly every row is an ID, and gives
    nothing. Nor does a constant column.
    """

    def __init__(self, cells: Cells, weights: Floats, vocabulary: Vocabulary) -> None:
        self.vocabulary = vocabulary
        self.is_sparse = sparse.issparse(cells.numbers)
        if self.is_sparse:
            self._fit_sparse(cells.numbers)
            return
        self.frequencies = {}
        n_samples = max(len(weights), weights.sum())
        for position, levels in vocabulary.levels.items():
            if len(levels) <= max(_ONE_HOT_LEVELS, 0.9 * n_samples):
                codes = vocabulary.codes(cells, position)
                totals = np.bincount(codes + 1, weights)[1:]
                is_word = np.isnan(_spelled_numbers(levels))
                if is_word.any():
                    self.frequencies[position] = is_word * totals / weights.sum()
        self._fit_dense(cells)

    def _fit_sparse(self, numbers: Any) -> None:
        top = np.zeros(numbers.shape[1])
        np.fmax.at(top, numbers.indices, np.abs(numbers.data))
        filled = sparse.csr_array(numbers, copy=True)
        filled.data[np.isnan(filled.data)] = np.inf
        varies = filled.max(axis=0).toarray() != filled.min(axis=0).toarray()
        self.kept = _at_least_one(varies.ravel())
        self.exponents = np.frexp(top[self.kept])[1]

    def _fit_dense(self, cells: Cells) -> None:
        n_rows = cells.numbers.shape[0]
        first = self._raw(cells.take(slice(1)))
        varies = np.zeros(first.shape[1], dtype=bool)
        for rows in gen_batches(n_rows, max(1, 2**21 // len(varies))):
            raw = self._raw(cells.take(rows))
            varies |= ((raw != first) & ~(np.isnan(raw) & np.isnan(first))).any(axis=0)
        self.kept = _at_least_one(varies)
        # Trees read float32, and take values within 1e-7 as equal. So columns are
        # scaled by a power of two, and shifted if they sit far from zero, as dates do.
        sample = self._raw(cells.take(slice(0, None, n_rows // _SCALE_ROWS + 1)))
        sample = np.sort(sample[:, self.kept], axis=0)
        last = np.maximum((~np.isnan(sample)).sum(axis=0) - 1, 0)
        places = (np.array([[0], [0.25], [0.75], [1]]) * last).astype(int)
        quantiles = np.nan_to_num(np.take_along_axis(sample, places, 0))
        # Halves, so that no difference overflows.
        least, low, high, most = quantiles / 2
        spread = np.where(high > low, high - low, most - least)
        self.offsets = np.where(np.abs(low) / 100 > spread, 2 * low, 0)
        self.exponents = np.frexp(spread)[1]

    def _raw(self, cells: Cells) -> Floats:
        numbers = cells.numbers
        numbers = np.array(
            numbers.toarray() if sparse.issparse(numbers) else numbers, float
        )
        parts: list[Any] = [numbers]
        for position, frequencies in self.frequencies.items():
            codes = self.vocabulary.codes(cells, position)
            n_words = np.count_nonzero(frequencies)
            ranked = np.argsort(-frequencies, kind="stable")
            common = ranked[: min(n_words, _ONE_HOT_LEVELS)]
            parts += [
                codes[:, None] == common,
                (codes == -1) & np.isnan(numbers[:, position]),
            ]
            if n_words > _ONE_HOT_LEVELS:
                parts += [codes, np.append(frequencies, [0, 0])[codes]]
        _fill_spelled(numbers, cells)
        return np.column_stack(parts) if len(parts) > 1 else numbers

    def matrix(self, cells: Cells) -> Any:
        """Return the features: sparse if and only if the training table was."""
        if self.is_sparse:
            matrix = sparse.csr_array(cells.numbers, dtype=np.float64)[:, self.kept]
            # Trees take no NaN in sparse input, so it goes below every scaled value.
            values = _shrink(matrix.data, self.exponents[matrix.indices] - 10)
            arrays = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
            values = np.nan_to_num(values, nan=-2048)
            return sparse.csr_array((values, *arrays), shape=matrix.shape)
        matrix = np.empty((cells.numbers.shape[0], len(self.kept)), dtype=np.float32)
        for rows in gen_batches(len(matrix), max(1, 2**21 // len(self.kept))):
            raw = self._raw(cells.take(rows))[:, self.kept]
            matrix[rows] = _shrink(raw - self.offsets, self.exponents - 10)
        return matrix


def _at_least_one(varies: Any) -> Any:
    return np.flatnonzero(varies) if varies.any() else np.array([0])


def _shrink(values: Floats, exponents: Any) -> Floats:
    with np.errstate(over="ignore", under="ignore"):
        return np.clip(np.ldexp(values, -exponents), -1e30, 1e30).astype(np.float32)


def _fill_spelled(numbers: Floats, cells: Cells) -> None:
    """Write the numbers that texts spell into `numbers`."""
    for position, (codes, texts) in cells.texts.items():
        used, inverse = np.unique(codes[codes >= 0], return_inverse=True)
        numbers[codes >= 0, position] = _spelled_numbers(texts[used])[inverse]


def _spelled_numbers(texts: Any) -> Floats:
    """Return the number or the ISO date that each text spells, or NaN."""
    series = pd.Series(texts, dtype=object)
    values = np.array(pd.to_numeric(series, errors="coerce"), dtype=np.float64)
    is_date = series.str.match(r"\d{4}-\d\d-\d\d").to_numpy(dtype=bool)
    if is_date.any():
        dates = pd.to_datetime(
            series[is_date], format="ISO8601", errors="coerce", utc=True
        )
        values[is_date] = seconds(dates.dt.tz_convert(None).to_numpy())
    return np.where(np.isfinite(values), values, np.nan)
