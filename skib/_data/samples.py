"""The training samples, checked, with their distinct rows in a canonical order."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skib._data.cells.keys import Keys
from skib._data.cells.read import Cells
from skib._data.folds.advice import (
    is_sorted_along,
    warn_of_hidden_copies,
    warn_of_sorted_labels,
)
from skib._data.folds.copies import Observations, count_observations
from skib._data.folds.splits import Splits, among_present, read_groups
from skib._data.identifiers import id_columns, row_number_columns
from skib._data.schema import RowReader, learn_reader
from skib._data.tables import n_rows, take
from skib._data.targets import Target, read_training_target
from skib._utils.checks import check_weights
from skib._utils.information import Floats, Indices

# Out-of-sample P(Y|x) is held for every sample, in float32: 1 GB at this limit.
_MAX_SAMPLE_CLASSES = 250_000_000
# With this many levels, a Gaussian y loses under 1% of its variance.
_TARGET_LEVELS = 32


@dataclass(frozen=True)
class Samples:
    """The samples with a positive weight.

    Attributes
    ----------
    present : ndarray of bool
        Which of the caller's samples these are.
    strata : ndarray
        The label of each of the caller's samples, present or not, for a splitter.
    keys : ndarray
        The sorted keys of the distinct rows.
    rows : ndarray
        Each sample's distinct row, as a place in `keys`.
    firsts : ndarray
        The first sample with each distinct row.
    is_fold : bool
        Whether these are only the training samples of one fold of a search.
    """

    X: Any
    cells: Cells
    target: Target
    weights: Floats
    groups: Indices | None
    present: NDArray[np.bool_]
    strata: Indices
    reader: RowReader
    keys: Keys
    firsts: Indices
    rows: Indices
    is_fold: bool = False

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def order(self) -> Indices:
        """The samples in an order that does not depend on the one they came in."""
        if not self.has_duplicates:
            return self.firsts
        return np.lexsort((self.weights, self.target.numbers, self.rows))

    @property
    def has_duplicates(self) -> bool:
        """Whether any two samples have the same row."""
        return len(self.keys) < len(self)

    @cached_property
    def observations(self) -> Observations:
        """The separate observations that the samples stand for."""
        ids = id_columns(self.cells, self.firsts)
        return count_observations(
            self.cells, self.rows, self.target, self.weights, ids, self.groups
        )

    def warn_of_ids(self, *, row_numbers: bool = True) -> None:
        """Warn of IDs that hide copies, and of a row number that gives y away."""
        # The whole table has been judged. A fold of it can be sorted where it is not.
        if self.is_fold:
            return
        warn_of_hidden_copies(self.X, self.observations.ignored_ids)
        # A column that stands alone was surely meant as a cause.
        if not row_numbers or self.cells.numbers.shape[1] == 1:
            return
        labels = self.target.labels[self.firsts]
        for position in row_number_columns(self.cells, self.firsts).tolist():
            numbers = self.cells.column(position).numbers[self.firsts, 0]
            if is_sorted_along(numbers, labels):
                warn_of_sorted_labels(self.X, position)

    @cached_property
    def prior(self) -> Floats:
        """P(Y)."""
        totals = np.bincount(self.target.labels, self.weights, len(self.target.classes))
        return totals / totals.sum()

    def among(self, splits: Splits) -> Splits:
        """Renumber splits of all the caller's samples as splits of these."""
        splits = among_present(splits, self.present)
        if not all(len(train) and len(test) for train, test in splits):
            raise ValueError(
                "A split of cv has no sample with a positive weight to train or to "
                "test on. Use fewer folds, or shuffle them."
            )
        return splits

    def counts(self, chosen: slice | Indices, weights: Floats) -> sparse.csr_array:
        """Add up the weights of some samples by distinct row and label, sparsely."""
        cells = self.rows[chosen], self.target.labels[chosen]
        shape = len(self.keys), len(self.target.classes)
        return sparse.csr_array((weights, cells), shape=shape)


def read_samples(
    X: Any,
    y: Any,
    sample_weight: Any,
    groups: Any,
    *,
    target_type: str,
    any_input: bool = False,
) -> Samples:
    """Read a checked X, and check the labels, weights and groups that go with it."""
    n_samples = n_rows(X)
    weights = check_weights(sample_weight, n_samples)
    target = read_training_target(y, weights, target_type, _TARGET_LEVELS)
    if n_samples * len(target.classes) > _MAX_SAMPLE_CLASSES:
        raise ValueError(
            f"{n_samples:,} samples of {len(target.classes):,} classes or levels are "
            f"over the memory limit: their product may be {_MAX_SAMPLE_CLASSES:,} at "
            "most. Fit on a subsample, or merge rare classes."
        )
    present, strata = weights > 0, target.labels
    groups = read_groups(groups, present)
    if not present.all():
        X, target = take(X, np.flatnonzero(present)), target.take(present)
        target, weights = target.without_empty_classes(), weights[present]
        groups = None if groups is None else groups[present]
    reader, cells, keys = learn_reader(X, any_input=any_input)
    distinct_rows = np.unique(keys, return_index=True, return_inverse=True)
    return Samples(
        X, cells, target, weights, groups, present, strata, reader, *distinct_rows
    )
