"""Turn any table into bytes, for the members that grow trees."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from sklearn.utils import gen_batches

from skib._blend import tuning
from skib._blend.arrays import Bytes, Numbers, Rows
from skib._data.cells.keys import find
from skib._data.matrix import Matrix
from skib._utils.information import Floats, Indices
from skib._utils.records import stored_as

# The largest value of a byte.
LAST_BIN = 255


@dataclass(frozen=True)
class BinnedRows:
    """Binned rows.

    Attributes
    ----------
    numbers : uint8 ndarray of shape (n_rows, n_numeric)
    levels : ndarray of shape (n_rows, n_categorical)
        Each level's rank, from the commonest. Levels that were seen once or never
        share the last rank.
    n_levels : tuple of int
        The number of ranks of each categorical column.
    ids : ndarray of shape (n_rows, n_id_columns)
        For numbers that may be IDs, 1 plus the place among the known ones, or 0.
    """

    numbers: Bytes
    levels: Indices
    n_levels: tuple[int, ...]
    ids: Indices

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, rows: Rows) -> "BinnedRows":
        numbers, levels, ids = self.numbers[rows], self.levels[rows], self.ids[rows]
        return BinnedRows(numbers, levels, self.n_levels, ids)

    def codes(self, column: int) -> Indices:
        """Return a column of `levels`, or past their end one of `ids`."""
        at = column - len(self.n_levels)
        return np.asarray(self.levels[:, column] if at < 0 else self.ids[:, at])


@stored_as("Binner")
@dataclass(frozen=True)
class Binner:
    """Quantile bins of numbers, and ranks of levels.

    Attributes
    ----------
    columns : ndarray
        The numeric column behind each feature. One with missing values gives two
        features, so that a split can send these either way.
    edges : ndarray of shape (n_features, a power of two)
        Padded with infinity. A value's bin is 1 plus the number of edges below it.
    missing : ndarray
        Each feature's bin for a missing value.
    ranks : tuple of ndarray
        The rank of each level of each categorical column, then that of a new level.
    ids : dict of ndarray
        The sorted values that recur in a column with many whole numbers.
    """

    columns: Indices
    edges: Floats
    missing: Bytes
    ranks: tuple[Indices, ...]
    ids: dict[int, Floats]

    def __call__(self, matrix: Matrix) -> BinnedRows:
        numbers = np.empty((len(matrix), len(self.columns)), dtype=np.uint8)
        features = np.arange(len(self.columns))
        if sparse.issparse(matrix.numbers):
            stored = matrix.numbers[:, self.columns].tocoo()
            numbers[:] = self._search(np.zeros(len(features)), features)
            numbers[stored.row, stored.col] = self._search(stored.data, stored.col)
        else:
            # Batches of 16,000 values stay in the cache.
            for rows in gen_batches(len(matrix), 2**14 // (len(features) + 1) + 1):
                values = matrix.numbers[rows].take(self.columns, axis=1)
                numbers[rows] = self._search(values, features)
        levels = np.empty(matrix.codes.shape, dtype=np.int32)
        for column, ranks in enumerate(self.ranks):
            levels[:, column] = ranks[matrix.codes[:, column]]
        ids = np.empty((len(matrix), len(self.ids)), dtype=np.int32)
        for at, (column, known) in enumerate(self.ids.items()):
            ids[:, at] = find(known, matrix.numbers[:, column]) + 1
        n_levels = tuple(int(ranks[-1]) + 1 for ranks in self.ranks)
        return BinnedRows(numbers, levels, n_levels, ids)

    def _search(self, values: Floats, features: Indices) -> Indices:
        """Return the values' bins, by a binary search in all the features at once."""
        step = self.edges.shape[1]
        starts = features.astype(np.intp) * step
        places = np.broadcast_to(starts, values.shape).copy()
        while step := step // 2:
            places += (values > self.edges.ravel()[step - 1 :].take(places)) * step
        return np.where(np.isnan(values), self.missing[features], places - starts + 1)


def fit_binner(matrix: Matrix, *, finds_ids: bool = True) -> Binner:
    """Choose the bins from the rows alone, without their targets."""
    numbers = matrix.numbers
    columns = np.arange(numbers.shape[1])
    if sparse.issparse(numbers):
        filled = np.bincount(numbers.indices, minlength=len(columns))
        # The bytes of the fullest columns take less room than the sparse table.
        room = int(np.clip(8 * numbers.nnz / len(matrix), *tuning.SPARSE_COLUMNS))
        columns = np.sort(np.argsort(-filled, kind="stable")[:room])
    sample = numbers[: max(1000, tuning.SAMPLE_ENTRIES // max(len(columns), 20))]
    size = 2 ** int(np.log2(np.clip(tuning.BIN_EDGES // max(len(columns), 1), 8, 256)))
    # There is one bin more than edges, and a bin at each end for missing values.
    most, edges = size - 3, np.full((len(columns), size), np.inf)
    middles, has_gaps = np.zeros(len(columns)), np.zeros(len(columns), dtype=bool)
    step = 2**16 // sample.shape[0] + 1
    for at in (slice(start, start + step) for start in range(0, len(columns), step)):
        block = sample[:, columns[at]].T
        block = block.toarray() if sparse.issparse(block) else block
        # Shape: (n_block_columns, n_sample_rows). Missing values sort last.
        ordered = np.sort(np.array(block, dtype=np.float64, order="C"), axis=1)
        _fill_edges(edges[at], ordered, most)
        middles[at] = ordered[:, sample.shape[0] // 2]
        has_gaps[at] = np.isnan(ordered[:, -1])
    counts = np.count_nonzero(edges < np.inf, axis=1)
    # A missing value goes below all bins in a column's first feature, and above them
    # in its second. If the sample had none, it goes with the median.
    missing = np.where(has_gaps, 0, 1 + (edges < middles[:, None]).sum(axis=1))
    features = np.append(np.arange(len(columns)), np.flatnonzero(has_gaps))
    return Binner(
        columns=columns[features],
        edges=edges[features, : 2 ** int(counts.max(initial=0)).bit_length()],
        missing=np.append(missing, counts[has_gaps] + 2).astype(np.uint8),
        ranks=tuple(map(_ranks, matrix.codes.T, matrix.n_levels)),
        ids=_find_ids(numbers, columns[counts > most / 2]) if finds_ids else {},
    )


def _find_ids(numbers: Numbers, candidates: Indices) -> dict[int, Floats]:
    """Find columns such as user numbers, with more values than bins can tell apart."""
    ids: dict[int, Floats] = {}
    if sparse.issparse(numbers) or len(numbers) < tuning.ID_ROWS:
        return ids
    first = numbers[:100, candidates]
    whole = candidates[~(np.floor(first) < first).any(axis=0)]
    for column in whole[: tuning.ID_CANDIDATES].tolist():
        values, counts = np.unique(numbers[:200_000, column], return_counts=True)
        counts[np.isnan(values)] = 0
        common = np.argsort(-counts, kind="stable")[: tuning.IDS]
        # IDs are values that occur three times or more, and cover most of the rows.
        common = common[counts[common] > 2]
        if len(common) > LAST_BIN and counts[common].sum() > counts.sum() / 2:
            ids[column] = values[np.sort(common)].astype(np.float64)
        if len(ids) == tuning.ID_COLUMNS:
            break
    return ids


def _fill_edges(edges: Floats, ordered: Floats, most: int) -> None:
    """Cut each sorted row between neighbouring values, at even steps of their ranks."""
    is_step = ordered[:, 1:] > ordered[:, :-1]
    counts = is_step.sum(axis=1, keepdims=True)
    known = np.count_nonzero(~np.isnan(ordered), axis=1, keepdims=True)
    # Mixing the ranks of rows and of distinct values spends few cuts inside a tie.
    ranks = np.arange(1, ordered.shape[1]) / np.maximum(known, 1)
    ranks += is_step.cumsum(axis=1) / (counts + 1)
    rows, places = np.nonzero(is_step)
    # Keep the first step of each quantile, or every step of a row with few values.
    quantiles = (ranks[rows, places] * (most / 2)).astype(np.intp) + rows * (most + 1)
    kept = (np.diff(quantiles, prepend=-1) > 0) | (counts[rows, 0] <= most)
    rows, places = rows[kept], places[kept]
    below, above = ordered[rows, places], ordered[rows, places + 1]
    middle = below / 2 + above / 2
    slots = np.arange(len(rows)) - np.searchsorted(rows, rows)
    edges[rows, slots] = np.where(middle < above, middle, below)


def _ranks(codes: Indices, n_levels: int) -> Indices:
    """Rank the levels by count. A new level, and any seen once, get the last rank."""
    counts = np.bincount(codes[codes >= 0], minlength=n_levels + 1)
    ranks = np.argsort(np.argsort(-counts, kind="stable"))
    last = np.count_nonzero(counts > 1)
    return np.minimum(ranks, last).astype(np.min_scalar_type(last))
