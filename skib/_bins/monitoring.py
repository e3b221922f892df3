"""Count later rows in the fitted bins, and measure how far they have moved."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skib._bins.binned import BinnedColumn, are_seen_once
from skib._counts.contingency import count_pairs
from skib._data.batch import first_batch
from skib._data.cells.columns import columns_of
from skib._data.cells.levels import as_objects, index_levels
from skib._data.cells.read import naming_column
from skib._data.targets import Target, read_later_target
from skib._utils.information import Floats, Indices, mutual_information, normalize

# The least share of a bin in the stability index, which an empty bin would else make
# infinite. This is the usual floor in credit scoring.
_LEAST_SHARE = 1e-4


class BinCounts(NamedTuple):
    """Some samples by bin. A last row has those that are in no bin.

    Attributes
    ----------
    sizes : ndarray of shape (n_bins + 1,)
        The weight of the samples.
    counts : ndarray of shape (n_bins + 1, n_labels), or None
        The weight of each label, if y is known.
    means : ndarray of shape (n_bins + 1,), or None
        The mean of a continuous y. It is NaN in an empty bin.
    """

    sizes: Floats
    counts: Floats | None = None
    means: Floats | None = None

    @property
    def relevance(self) -> float:
        """I(T;Y) in nats. y must be known."""
        assert self.counts is not None
        return mutual_information(self.counts)


def training_tally(binned: BinnedColumn) -> BinCounts:
    """Return the tally of the training samples, all of which are in a bin."""
    counts = np.pad(binned.counts, ((0, 1), (0, 0)))
    means = None if binned.means is None else np.append(binned.means, np.nan)
    return BinCounts(counts.sum(axis=1), counts, means)


def read_target(y: Any, weights: Floats, classes: NDArray[Any], kind: str) -> Target:
    """Read the y of later rows as the fitted classes, or else as a number."""
    if kind == "continuous":
        one_bin = np.zeros(1), np.array([-np.inf, np.inf])
        target = read_later_target(y, len(weights), *one_bin)
        present = target.y[weights > 0]
        if present.min() == present.max():
            return target
        # y is cut at its own quantiles, as in training, so a shift of y costs nothing.
        return first_batch(target.y, weights, len(weights), "unclipped").target
    target = read_later_target(y, len(weights), classes, None)
    labels = index_levels(classes)[0].find(target.classes)[target.labels]
    if len(unknown := np.flatnonzero((labels < 0) & (weights > 0))):
        label = as_objects(target.y[unknown[:1]])[0]
        raise ValueError(
            f"y holds the label {label!r}, which is not in classes_. Write the labels "
            "as they were in training, or drop those rows."
        )
    # A sample without weight may have any label.
    return Target(np.maximum(labels, 0), classes)


def tally_table(
    table: Any,
    columns: Sequence[BinnedColumn],
    positions: Sequence[int],
    target: Target | None,
    weights: Floats,
) -> list[BinCounts]:
    """Count the rows of a table in the bins of the columns at some rising positions."""
    tallies = []
    for position, column in enumerate(columns_of(table)):
        if position in positions:
            binned = columns[position]
            with naming_column(table, position):
                bins = binned.rows_of(column)
            tallies.append(_tally(bins, binned.n_bins + 1, target, weights))
    return tallies


def _tally(
    bins: Indices, n_rows: int, target: Target | None, weights: Floats
) -> BinCounts:
    sizes: Any = np.bincount(bins, weights, n_rows)
    if target is None:
        return BinCounts(sizes)
    counts = count_pairs(bins, target.labels, weights, (n_rows, len(target.classes)))
    if target.values is None:
        return BinCounts(sizes, counts)
    # Each sample adds its share of its bin's mean, so that no sum overflows.
    shares = weights / np.where(sizes > 0, sizes, 1)[bins]
    means = np.bincount(bins, shares * target.values, n_rows)
    return BinCounts(sizes, counts, np.where(sizes > 0, means, np.nan))


def stability_index(binned: BinnedColumn, sizes: Floats) -> float:
    """Return the population stability index of a tally's sizes against training."""
    shares = normalize(sizes)
    expected = _expected_shares(binned, unseen=float(shares[-1]))
    shares, expected = np.maximum([shares, expected], _LEAST_SHARE)
    return float((shares - expected) @ np.log(shares / expected))


def _expected_shares(binned: BinnedColumn, unseen: float) -> Floats:
    """Return the training shares, given the share of later rows that are in no bin.

    In a column of shops or IDs, rows from the same source have new levels too. Their
    share is about that of the levels that training saw just once (Good and Turing). So
    up to that share, those samples count as unseen in training as well.
    """
    sizes = training_tally(binned).sizes
    shares = normalize(sizes)
    if binned.slots.kind != "categorical":
        return shares
    rare = np.flatnonzero(
        are_seen_once(binned.sizes[: binned.slots.n_ordinary], binned.unit_weight)
    )
    seen_once: Any = np.bincount(binned.bins[rare], binned.sizes[rare], len(sizes))
    excused = min(unseen, seen_once.sum() / sizes.sum())
    shares -= excused * normalize(seen_once)
    shares[-1] = excused
    return shares
