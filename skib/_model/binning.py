"""Turn any table into bytes, for the members that grow trees."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import gen_batches

from skib._data.matrix import Matrix
from skib._information import Floats, Indices

LAST_BIN = 255
_MAX_EDGES = 131_072
_MAX_SPARSE_COLUMNS = 256
_SAMPLE_CELLS = 1_000_000


@dataclass(frozen=True)
class Bins:
    """Binned rows.

    Attributes
    ----------
    numbers : uint8 ndarray of shape (n_rows, n_numeric)
    levels : ndarray of shape (n_rows, n_categorical)
        Each level's rank, from the commonest. Levels that were seen once or never
        share the last rank.
    n_levels : tuple of int
        The number of ranks of each categorical column.
    """

    numbers: Any
    levels: Any
    n_levels: tuple[int, ...]

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, rows: Any) -> "Bins":
        return Bins(self.numbers[rows], self.levels[rows], self.n_levels)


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
    """

    columns: Indices
    edges: Floats
    missing: Any
    ranks: tuple[Any, ...]

    def __call__(self, matrix: Matrix) -> Bins:
        numbers = np.empty((len(matrix), len(self.columns)), dtype=np.uint8)
        features = np.arange(len(self.columns))
        if sparse.issparse(matrix.numbers):
            cells = matrix.numbers[:, self.columns].tocoo()
            numbers[:] = self._search(np.zeros(len(features)), features)
            numbers[cells.row, cells.col] = self._search(cells.data, cells.col)
        else:
            for rows in gen_batches(len(matrix), 2**14 // (len(features) + 1) + 1):
                values = matrix.numbers[rows].take(self.columns, axis=1)
                numbers[rows] = self._search(values, features)
        levels = np.empty(matrix.codes.shape, dtype=np.int32)
        for column, ranks in enumerate(self.ranks):
            levels[:, column] = ranks[matrix.codes[:, column]]
        return Bins(numbers, levels, tuple(int(ranks[-1]) + 1 for ranks in self.ranks))

    def _search(self, values: Floats, features: Indices) -> Any:
        """Bisect all the features at once."""
        step = self.edges.shape[1]
        starts = features.astype(np.intp) * step
        places = np.broadcast_to(starts, values.shape).copy()
        while step := step // 2:
            places += (values > self.edges.ravel()[step - 1 :].take(places)) * step
        return np.where(np.isnan(values), self.missing[features], places - starts + 1)


def fit_binner(matrix: Matrix) -> Binner:
    """Choose the bins from the rows alone, without their targets."""
    numbers = matrix.numbers
    columns = np.arange(numbers.shape[1])
    if sparse.issparse(numbers):
        filled = np.bincount(numbers.indices, minlength=len(columns))
        # The bytes of the fullest columns take less room than the sparse table.
        room = int(np.clip(8 * numbers.nnz / len(matrix), 32, _MAX_SPARSE_COLUMNS))
        columns = np.sort(np.argsort(-filled, kind="stable")[:room])
    count = max(4000, _SAMPLE_CELLS // max(len(columns), 20))
    most = int(np.clip(_MAX_EDGES // max(len(columns), 1), 8, 256))
    most = 2 ** int(np.log2(most)) - 3
    features = []
    for column, values in zip(columns, _values(numbers[:count], columns), strict=True):
        known = np.sort(values[~np.isnan(values)]).astype(np.float64)
        edges = _edges(known, most)
        if len(known) < len(values):
            features += [(column, edges, 0), (column, edges, len(edges) + 2)]
        else:
            middle = np.searchsorted(edges, known[len(known) // 2]) + 1
            features.append((column, edges, int(middle)))
    longest = max((len(edges) for _, edges, _ in features), default=0)
    padded = np.full((len(features), 2 ** longest.bit_length()), np.inf)
    for row, (_, edges, _) in zip(padded, features, strict=True):
        row[: len(edges)] = edges
    return Binner(
        np.array([feature[0] for feature in features], dtype=np.intp),
        padded,
        np.array([feature[2] for feature in features], dtype=np.uint8),
        tuple(map(_ranks, matrix.codes.T, matrix.n_levels)),
    )


def _values(numbers: Any, columns: Indices) -> Any:
    """Yield the values of each column, in any order."""
    if not sparse.issparse(numbers):
        yield from numbers.T
        return
    chosen = numbers[:, columns].tocsc()
    for stored in np.split(chosen.data, chosen.indptr[1:])[:-1]:
        yield np.append(stored, np.zeros(chosen.shape[0] - len(stored)))


def _edges(ordered: Floats, most: int) -> Floats:
    """Return cuts between neighbouring values, at even steps of their ranks."""
    steps = np.flatnonzero(ordered[1:] > ordered[:-1])
    if len(steps) > most:
        # Mixing the ranks of rows and of distinct values spends no cut inside a tie.
        ranks = steps / len(ordered) + np.linspace(0, 1, len(steps))
        wanted = np.linspace(ranks[0], ranks[-1], most + 2)[1:-1]
        steps = steps[np.unique(np.searchsorted(ranks, wanted))]
    below, above = ordered[steps], ordered[steps + 1]
    middle = below / 2 + above / 2
    return np.where(middle < above, middle, below)


def _ranks(codes: Indices, n_levels: int) -> Any:
    counts = np.bincount(codes[codes >= 0], minlength=n_levels + 1)
    ranks = np.argsort(np.argsort(-counts, kind="stable"))
    last = np.count_nonzero(counts > 1)
    return np.minimum(ranks, last).astype(np.min_scalar_type(last))
