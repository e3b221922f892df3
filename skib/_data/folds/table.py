"""The folds of the transformers that count a table, and fit no model to its rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from skib._data.cells.columns import columns_of, distinct
from skib._data.cells.keys import column_salts, hash_floats, training_keys
from skib._data.cells.levels import level_order
from skib._data.cells.read import Cells, read_column
from skib._data.folds.advice import (
    is_sorted_along,
    warn_of_hidden_copies,
    warn_of_sorted_labels,
)
from skib._data.folds.copies import (
    DOUBLE_BITS,
    Observations,
    count_observations,
)
from skib._data.folds.deal import Folds, deal_groups, deal_rows
from skib._data.folds.pairs import one_of_each
from skib._data.folds.splits import read_cv, read_groups
from skib._data.folds.splitter import splitter_folds
from skib._data.identifiers import id_columns, row_number_columns
from skib._data.tables import narrow
from skib._data.targets import Target
from skib._utils.checks import Seed, make_rng
from skib._utils.information import Floats, Indices

# A fold's test samples, and the weight with which it learns from each of all samples.
Fold: TypeAlias = tuple[Indices, Floats]

# This many columns show whether chance would repeat a row. As many later ones are
# kept if they look like IDs, and the rest share one code.
_FULL_COLUMNS = 16


@dataclass(frozen=True)
class TableSamples:
    """The samples of a table, as the folds see them. Their weights may be 0.

    Attributes
    ----------
    matrix : ndarray or CSR matrix of shape (n_samples, n_columns)
        Numbers or codes, with equal rows where the samples have equal rows.
    groups : ndarray or None
        Each sample's group.
    positions : tuple of int, or None
        If `matrix` is a sketch, the place in X of each column that it holds in full.
        Those stand first.
    """

    matrix: Floats | Indices | sparse.csr_array
    target: Target
    weights: Floats
    groups: Indices | None = None
    positions: tuple[int, ...] | None = None

    @cached_property
    def present(self) -> Indices:
        """The samples with a positive weight."""
        return np.flatnonzero(self.weights)

    @cached_property
    def cells(self) -> Cells:
        """The rows of the present samples."""
        are_all_present = len(self.present) == len(self.weights)
        return Cells(
            self.matrix if are_all_present else self.matrix[self.present], {}, {}
        )

    @cached_property
    def rows(self) -> Indices:
        """Each present sample's distinct row, numbered in a random order."""
        keys = training_keys(self.cells, np.ones(self.matrix.shape[1], dtype=bool))[0]
        return np.unique(keys, return_inverse=True)[1]

    @cached_property
    def ids(self) -> Indices:
        """The columns of `matrix` that look like IDs."""
        ids = id_columns(self.cells, one_of_each(self.rows))
        return ids if self.positions is None else ids[ids < len(self.positions)]

    @cached_property
    def observations(self) -> Observations:
        """The separate observations that the present samples stand for."""
        present = self.present
        target, weights = self.target.take(present), self.weights[present]
        groups = None if self.groups is None else self.groups[present]
        return count_observations(
            self.cells, self.rows, target, weights, self.ids, groups
        )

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
        # A sketch has given this warning already.
        if samples.positions is None:
            warn_of_hidden_copies(X, samples.observations.ignored_ids)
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


def sketch_samples(
    table: Any, target: Target, weights: Floats, groups: Any
) -> TableSamples:
    """Return the samples of a mixed table, and warn of what its IDs show.

    Their matrix is a narrow sketch, whose rows are equal where those of the table are.
    """
    n_rows, n_columns = table.shape
    # The columns that stay empty are never touched, and so take no memory.
    sketch = np.empty((n_rows, min(n_columns, 2 * _FULL_COLUMNS + 1)), order="F")
    salts, present = column_salts(n_columns), np.flatnonzero(weights)
    rest = np.zeros(n_rows, dtype=np.uint64)
    positions: list[int] = []
    for position, column in enumerate(columns_of(table)):
        numbers = _numbers_or_ranks(column)
        has_room = len(positions) < 2 * _FULL_COLUMNS
        if position < _FULL_COLUMNS or (has_room and _is_id(numbers, present)):
            sketch[:, len(positions)] = numbers
            positions.append(position)
        else:
            rest += hash_floats(numbers, salts[position])
    if len(positions) < n_columns:
        sketch[:, len(positions)] = rest >> np.uint64(64 - DOUBLE_BITS)
    sketch = sketch[:, : len(positions) + 1]
    group_codes = read_groups(groups, weights > 0)
    samples = TableSamples(sketch, target, weights, group_codes, tuple(positions))
    ignored = samples.observations.ignored_ids
    warn_of_hidden_copies(table, [positions[place] for place in ignored])
    # A column that stands alone was surely meant as a cause.
    if n_columns > 1:
        _warn_of_row_numbers(table, samples, positions)
    return samples


def _is_id(numbers: Floats, rows: Indices) -> bool:
    return len(id_columns(Cells(numbers[:, None], {}, {}), rows)) > 0


def _warn_of_row_numbers(
    table: Any, samples: TableSamples, positions: list[int]
) -> None:
    """Warn of each row number along which y is sorted."""
    for place in samples.ids.tolist():
        distinct_rows = samples.present[one_of_each(samples.rows)]
        labels = samples.target.labels[distinct_rows]
        if is_sorted_along(samples.matrix[distinct_rows, place], labels):
            # The sketch holds ranks for text and dates, so the column itself decides.
            column = next(islice(columns_of(table), positions[place], None))
            if len(row_number_columns(read_column(column, None)[0], distinct_rows)):
                warn_of_sorted_labels(table, positions[place])


def _numbers_or_ranks(column: Any) -> Floats:
    """Return numbers as they are, and the rank of any other value."""
    if isinstance(column, np.ndarray) and column.dtype.kind in "biuf":
        return column
    codes, values = distinct(column)
    values = narrow(values)
    if values.dtype.kind not in "biuf":
        values = np.argsort(level_order(values))
    return np.append(values, np.nan)[codes]
