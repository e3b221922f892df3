"""The folds of the transformers that count a table, and fit no model to its rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from skib._data.cells.columns import columns_of, distinct
from skib._data.cells.keys import column_salts, hash_floats, training_keys
from skib._data.cells.levels import level_order
from skib._data.cells.read import Cells
from skib._data.folds.copies import Observations, count_observations
from skib._data.folds.deal import Folds, deal_groups, deal_rows
from skib._data.folds.sorting import dense_ranks
from skib._data.folds.splits import read_cv, read_groups
from skib._data.folds.splitter import splitter_folds
from skib._data.tables import narrow
from skib._data.targets import Target
from skib._utils.checks import Seed, make_rng
from skib._utils.information import Floats, Indices

# A fold's test samples, and the weight with which it learns from each of all samples.
Fold: TypeAlias = tuple[Indices, Floats]

# This many columns show whether chance would repeat a row. The rest share one code.
_FULL_COLUMNS = 16
# The significant bits of a float64.
_DOUBLE_BITS = 53


@dataclass(frozen=True)
class TableSamples:
    """The samples of a table, as the folds see them. Their weights may be 0.

    Attributes
    ----------
    matrix : ndarray or CSR matrix of shape (n_samples, n_columns)
        Numbers or codes, with equal rows where the samples have equal rows.
    """

    matrix: Any
    target: Target
    weights: Floats

    @cached_property
    def present(self) -> Indices:
        """The samples with a positive weight."""
        return np.flatnonzero(self.weights)

    @cached_property
    def observations(self) -> Observations:
        """The separate observations that the present samples stand for."""
        matrix, target = self.matrix, self.target
        if len(self.present) < len(self.weights):
            matrix, target = matrix[self.present], target.take(self.present)
        cells = Cells(matrix, {}, {})
        keys = training_keys(cells, np.ones(matrix.shape[1], dtype=bool))[0]
        weights = self.weights[self.present]
        return count_observations(cells, dense_ranks(keys), target, weights)

    def observations_per_sample(self) -> Floats:
        """Share each pair's observations among its samples, by their repeats."""
        pairs, repeats = self.observations.pairs, self.observations.repeats
        shares = repeats / np.bincount(pairs, repeats)[pairs]
        result = np.zeros(len(self.weights))
        result[self.present] = self.observations.counts[pairs] * shares
        return result


@dataclass(frozen=True)
class WeightedFolds:
    """The folds that test any samples. Each pass over them makes their weights anew."""

    folds: Folds
    weights: Floats

    def __len__(self) -> int:
        return int(np.count_nonzero(np.bincount(self.folds.of)))

    def __iter__(self) -> Iterator[Fold]:
        for fold in np.flatnonzero(np.bincount(self.folds.of)).tolist():
            train, kept = self.folds.training_set(fold, self.weights)
            weights = np.zeros(len(self.weights))
            weights[train] = kept
            yield self.folds.test(fold), weights


def table_folds(
    samples: TableSamples, cv: Any, X: Any, y: Any, groups: Any, random_state: Seed
) -> WeightedFolds:
    """Return the folds that a user's `cv` and `groups` ask for.

    X and y are only passed on to a splitter.
    """
    labels, weights = samples.target.labels, samples.weights
    group_codes = read_groups(groups, weights > 0)
    cv = read_cv(cv, X, y, labels, groups)
    rng = make_rng(random_state)
    if isinstance(cv, list):
        folds = splitter_folds(cv, np.ones(len(labels), dtype=bool), group_codes, rng)
    elif group_codes is not None:
        folds = deal_groups(labels, group_codes, cv, rng)
    else:
        folds = _deal_present(samples, cv, rng)
    return WeightedFolds(folds, weights)


def _deal_present(
    samples: TableSamples, n_folds: int, rng: np.random.Generator
) -> Folds:
    """Deal the samples with a weight. The others teach nothing, and join fold 0."""
    present, labels = samples.present, samples.target.labels
    weights = samples.weights[present]
    dealt = deal_rows(samples.observations, labels[present], weights, n_folds, rng)
    folds = np.zeros_like(labels)
    folds[present] = dealt.of
    if dealt.parts is None:
        return Folds(folds)
    spread = sparse.eye_array(len(labels), format="csc")[:, present]
    return Folds(folds, parts=spread @ dealt.parts)


def sketch_rows(table: Any) -> Floats:
    """Return a narrow matrix whose rows are equal where those of a mixed table are."""
    n_rows, n_columns = table.shape
    sketch = np.empty((n_rows, min(n_columns, _FULL_COLUMNS + 1)), order="F")
    salts = column_salts(n_columns)
    rest = np.zeros(n_rows, dtype=np.uint64)
    for position, column in enumerate(columns_of(table)):
        numbers = _numbers_or_ranks(column)
        if position < _FULL_COLUMNS:
            sketch[:, position] = numbers
        else:
            rest += hash_floats(numbers, salts[position])
    if n_columns > _FULL_COLUMNS:
        sketch[:, -1] = rest >> np.uint64(64 - _DOUBLE_BITS)
    return sketch


def _numbers_or_ranks(column: Any) -> Any:
    """Return numbers as they are, and the rank of any other value."""
    if isinstance(column, np.ndarray) and column.dtype.kind in "biuf":
        return column
    codes, values = distinct(column)
    values = narrow(values)
    if values.dtype.kind not in "biuf":
        values = np.argsort(level_order(values))
    return np.append(values, np.nan)[codes]
