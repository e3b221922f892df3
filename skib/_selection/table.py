"""Turn some training rows into the dense features that the rankings read."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.stats import rankdata

from skib._blend.integer_codes import find_integer_codes
from skib._blend.training import observations_per_row
from skib._data.cells.spellings import Kind
from skib._data.folds.merged import MergedSamples
from skib._data.matrix import Matrix
from skib._data.samples import Samples
from skib._data.schema import learn_schema
from skib._data.target_bins import location_and_scale, standardise
from skib._selection.candidates import Candidates
from skib._utils.information import Floats, Indices, normalize

Numbers: TypeAlias = Floats | sparse.csr_array

# The cells of a table bound the time and the memory of a ranking. A wide table keeps
# the first number of rows, and a narrow one needs no more than the second.
_CELLS, _ROWS = 8_000_000, (4000, 15_000)
# So many of a sparse table's columns are made dense.
_SPARSE_COLUMNS = 500
# More classes are mixed at random into this many outputs. A column with more levels is
# described by its effect on the outputs, which then takes no more features.
_MOST_OUTPUTS = 16
# A level's effect comes from the other folds, shrunk as if by so many neutral rows.
_EFFECT_FOLDS, _EFFECT_PRIOR_ROWS = 5, 5


@dataclass(frozen=True)
class Rows:
    """The merged samples of a fit, in random order.

    Attributes
    ----------
    columns : ndarray
        The position in X of each of the matrix's numbers and then of its codes.
    samples, sample_weights : ndarray
        One of the samples behind each row, and the total weight of them all.
    y : ndarray
        Class codes, or standardised numbers if `n_classes` is None.
    weights : ndarray
        The same weights, scaled to at most 1.
    observations : ndarray
        How many separate observations each row stands for.
    groups : ndarray
        Each row's group. Without groups, each row is one.
    """

    matrix: Matrix
    columns: Indices
    samples: Indices
    sample_weights: Floats
    y: NDArray[Any]
    n_classes: int | None
    weights: Floats
    observations: Floats
    groups: Indices


def read_rows(samples: Samples, merged: MergedSamples, *, finds_codes: bool) -> Rows:
    """Read the merged samples as the default model does.

    `finds_codes` tells whether whole numbers may also be read as levels.
    """
    target, cells = samples.target, samples.cells.take(merged.firsts)
    y = target.numbers[merged.firsts]
    n_classes: int | None = len(target.classes)
    if target.values is not None:
        y = standardise(y, *location_and_scale(y, merged.weights))
        n_classes = None
    integer_codes: dict[int, Kind] = {}
    if finds_codes:
        integer_codes, _ = find_integer_codes(
            samples.reader, cells, y, merged.weights, merged.folds.of, n_classes
        )
    observations = observations_per_row(samples, merged)
    schema = learn_schema(samples.reader, cells, observations, integer_codes)
    groups = samples.groups
    return Rows(
        matrix=schema.matrix(cells),
        columns=np.array([*schema.numeric, *schema.vocabularies], dtype=np.intp),
        samples=merged.firsts,
        sample_weights=merged.weights,
        y=y,
        n_classes=n_classes,
        weights=np.maximum(merged.weights / merged.weights.max(), 1e-12),
        observations=observations,
        groups=np.arange(len(y)) if groups is None else groups[merged.firsts],
    )


@dataclass(frozen=True)
class RankingTable:
    """Features without gaps, and the outputs that they should explain.

    Attributes
    ----------
    features : ndarray of shape (n_features, n_rows)
    values : ndarray of shape (n_features, n_rows)
        The same, but with each number on its own scale in place of its rank.
    owners : ndarray of shape (n_features,)
        The candidate that each feature describes.
    is_rank : ndarray of shape (n_features,)
        Whether a feature is the rank of a number, from 0 to 1.
    outputs : ndarray of shape (n_rows, n_outputs)
        The centred one-hot labels, or the number.
    weights, observations, groups : ndarray of shape (n_rows,)
        As in `Rows`. The weights sum to 1.
    screened : ndarray
        The candidates of the numbers that did not fit in, the most promising first.
    """

    features: NDArray[np.float32]
    values: NDArray[np.float32]
    owners: Indices
    is_rank: NDArray[np.bool_]
    outputs: Floats
    weights: Floats
    observations: Floats
    groups: Indices
    screened: Indices

    def of(self, candidates: Indices) -> "RankingTable":
        """Return the table of only some candidates."""
        is_used = np.isin(self.owners, candidates)
        return replace(
            self,
            features=self.features[is_used],
            values=self.values[is_used],
            owners=self.owners[is_used],
            is_rank=self.is_rank[is_used],
        )


def make_table(
    rows: Rows, train: Indices, candidates: Candidates, rng: np.random.Generator
) -> RankingTable:
    """Describe the candidates on the training rows, or on a sample of them."""
    matrix, n_numbers = rows.matrix, rows.matrix.numbers.shape[1]
    outputs = _outputs(rows, train, rng)
    # The candidate, or -1, of each of the matrix's numbers and then of its codes.
    owner_of = candidates.owners()[rows.columns]
    used = np.flatnonzero(owner_of[:n_numbers] >= 0)
    width = _SPARSE_COLUMNS if sparse.issparse(matrix.numbers) else len(used)
    n_rows = min(len(train), int(np.clip(_CELLS // max(width, 1), *_ROWS)))
    width = min(width, _CELLS // n_rows)
    if len(used) > width:
        scores = _linear_scores(matrix.numbers[train], outputs, rows.weights[train])
        used = used[np.argsort(-scores[used], kind="stable")]
    used, screened = used[:width], used[width:]

    sample, emphasis = _sample(rows, train, n_rows)
    train, outputs = train[sample], outputs[sample]
    weights = normalize(rows.weights[train] * emphasis)
    outputs -= weights @ outputs
    groups = np.unique(rows.groups[train], return_inverse=True)[1]

    numbers = matrix.numbers[train][:, used]
    numbers = numbers.toarray() if sparse.issparse(numbers) else numbers
    ranks, gaps = _ranks(numbers.T), np.isnan(numbers.T)
    has_gaps = gaps.any(axis=1)
    features = [ranks, gaps[has_gaps]]
    owners = [owner_of[used], owner_of[used[has_gaps]]]
    for codes, owner in zip(matrix.codes.T, owner_of[n_numbers:], strict=True):
        if owner >= 0:
            features.append(_level_features(codes[train], outputs, weights, groups))
            owners.append(np.full(len(features[-1]), owner))
    stacked = np.concatenate(features, dtype=np.float32)
    varies = np.ptp(stacked, axis=1) > 0
    values = stacked.copy()
    values[: len(ranks)] = np.hstack(list(_scaled_blocks(numbers))).T
    return RankingTable(
        features=stacked[varies],
        values=values[varies],
        owners=np.concatenate(owners)[varies],
        is_rank=np.flatnonzero(varies) < len(ranks),
        outputs=outputs,
        weights=weights,
        observations=rows.observations[train],
        groups=groups,
        screened=owner_of[screened],
    )


def _outputs(rows: Rows, train: Indices, rng: np.random.Generator) -> Floats:
    """Return what a ranking should explain, of shape (n_rows, n_outputs)."""
    y, n_classes = rows.y[train], rows.n_classes
    if n_classes is None or n_classes <= 2:
        return np.array(y[:, None], dtype=np.float64)
    if n_classes <= _MOST_OUTPUTS:
        return np.eye(n_classes)[y]
    return rng.normal(size=(n_classes, _MOST_OUTPUTS))[y]


def _sample(rows: Rows, train: Indices, count: int) -> tuple[Indices, Floats]:
    """Return about `count` places in `train`, and how many rows each stands for.

    Each class gets an equal part of the count, so that a rare one keeps all its rows.
    """
    if count == len(train):
        return np.arange(count), np.ones(count)
    labels = rows.y[train] if rows.n_classes else np.zeros_like(train)
    sizes = np.bincount(labels)
    chances = np.minimum(count / np.count_nonzero(sizes) / sizes[labels], 1)
    # The rows are in random order, so the first ones are a fair sample.
    sample = np.flatnonzero(np.arange(len(train)) < chances * len(train))
    return sample, 1 / chances[sample]


def _linear_scores(numbers: Numbers, outputs: Floats, weights: Floats) -> Floats:
    """Return the variance of the outputs that each column explains by a line."""
    weights = normalize(weights)
    centred = weights[:, None] * (outputs - weights @ outputs)
    scores = []
    for block in _scaled_blocks(numbers):
        variances = weights @ block**2 - (weights @ block) ** 2
        scores.append(((block.T @ centred) ** 2).sum(axis=1) / (variances + 1e-12))
    return np.concatenate(scores)


def _scaled_blocks(numbers: Numbers) -> Iterator[Numbers]:
    """Yield the columns in blocks, without gaps and at most 1 in size."""
    if sparse.issparse(numbers):
        numbers = sparse.csr_array(numbers, copy=True)
        numbers.data = np.nan_to_num(numbers.data)
        sizes = abs(numbers).max(axis=0).toarray().ravel()
        numbers.data /= np.where(sizes > 0, sizes, 1)[numbers.indices]
        yield numbers
        return
    for block in np.array_split(numbers, numbers.size // _CELLS + 1, axis=1):
        block = np.nan_to_num(block - np.fmin.reduce(block))
        yield block / np.where(block.any(axis=0), block.max(axis=0), 1)


def _ranks(numbers: Floats) -> Floats:
    """Rank each row of an array from 0 to 1. A missing value stands in the middle."""
    gaps = np.isnan(numbers)
    ranks = rankdata(np.where(gaps, np.inf, numbers), axis=1) - 0.5
    ranks /= np.maximum((~gaps).sum(axis=1, keepdims=True), 1)
    return np.where(gaps, 0.5, ranks)


def _level_features(
    codes: Indices, outputs: Floats, weights: Floats, groups: Indices
) -> Floats:
    """Return an indicator of each level, or for many levels their effects on y."""
    levels, codes = np.unique(codes, return_inverse=True)
    if len(levels) <= _MOST_OUTPUTS:
        indicators = codes == np.arange(len(levels))[:, None]
        return (indicators[:1] if len(levels) == 2 else indicators).astype(np.float64)
    # A row's effect comes from other groups, so a level that names its group has none.
    effects = np.empty_like(outputs)
    folds = groups % _EFFECT_FOLDS
    for fold in range(_EFFECT_FOLDS):
        known = weights * (folds != fold)
        sums = [np.bincount(codes, known * output) for output in outputs.T]
        sizes = np.bincount(codes, known) + _EFFECT_PRIOR_ROWS / len(codes)
        effects[folds == fold] = (np.array(sums) / sizes).T[codes[folds == fold]]
    return effects.T
