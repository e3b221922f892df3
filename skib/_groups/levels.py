"""P(Y|x) for the levels of one categorical column, from their label counts."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skib._counts.contingency import count_pairs
from skib._counts.shrinkage import shrink, shrunk_table
from skib._counts.tally import Tally, tally
from skib._data.batch import Batch
from skib._data.cells.columns import distinct
from skib._data.cells.levels import LevelIndex, as_objects, join_levels, sorted_levels
from skib._data.targets import Target
from skib._data.unfamiliar import expects_new_levels
from skib._utils.information import Floats, Indices, normalize
from skib._utils.records import stored_as


@stored_as("LevelCounts")
@dataclass(frozen=True)
class LevelCounts:
    """The levels of a column that have any weight, and their label counts.

    Attributes
    ----------
    values : ndarray of shape (n_levels,)
        The sorted levels. If missing is one of them, it is last, as NaN.
    index : LevelIndex
        Finds a served value among the levels.
    prior : ndarray of shape (n_labels,)
        P(Y).
    strength : float
        The weight of the prior in each level's P(Y|x).
    is_open_ended : bool
        Whether new levels are normal, as in a column of IDs.
    y_sums : ndarray of shape (n_levels,), or None
        For a continuous y, each level's weighted sum of it, as `sum_y` scales it.
        A model from format 2 has none, and so goes on with the free groups it had.
    """

    values: NDArray[Any]
    index: LevelIndex
    tally: Tally
    prior: Floats
    strength: float
    is_open_ended: bool
    y_sums: Floats | None = None

    def conditional(self, counts: Floats) -> Floats:
        """Return the shrunk P(Y|x) for rows of label counts."""
        return shrink(counts, self.prior, self.strength)

    @property
    def overall_mean(self) -> Floats | None:
        """The scaled mean of a continuous y over all levels."""
        if self.y_sums is None:
            return None
        return self.y_sums.sum() / self.tally.counts.sum()

    def means(self, counts: Floats, y_sums: Floats | None) -> Floats | None:
        """Return the shrunk mean of y for rows of label counts, given their sums."""
        if self.y_sums is None or y_sums is None:
            return None
        return shrink(y_sums, self.overall_mean, self.strength, counts.sum(axis=1))

    def joint(self) -> Floats:
        """Return the shrunk table of counts."""
        return shrunk_table(self.tally.counts, self.strength)

    def find(self, column: Any) -> tuple[Indices, Indices]:
        """Return each cell's code, and each code's place among the levels or -1."""
        codes, values = distinct(column)
        missing = self.index.find(np.array([np.nan]))
        return codes, np.append(self.index.find(values), missing)


@dataclass(frozen=True)
class CountedCells:
    """A column whose rows were counted elsewhere, by value and label.

    Attributes
    ----------
    values : array of shape (n_cells,)
        The value of each cell. A cell is a value and a label that occur together.
    batch : Batch
        Each cell's label, and the total weight and the mean y of its rows.
    sizes : ndarray of shape (n_cells,)
        The number of its rows.
    """

    values: Any
    batch: Batch
    sizes: Floats
    weights_are_whole: bool

    def levels(self) -> LevelCounts:
        """Return what `count_levels` would for the rows themselves."""
        target, weights = self.batch.target, self.batch.weights
        codes, values, index = sorted_levels(self.values)
        shape = len(values), len(target.classes)
        count = partial(count_pairs, codes, target.labels, shape=shape)
        plain = None if np.array_equal(weights, self.sizes) else count(self.sizes)
        n_samples = int(self.sizes.sum())
        counted = Tally(count(weights), plain, n_samples, self.weights_are_whole)
        levels = level_counts(values, index, counted, counted.strength())
        return replace(levels, y_sums=sum_y(codes, target, weights, len(values)))


def count_levels(
    column: Any, batch: Batch, earlier: LevelCounts | None
) -> tuple[LevelCounts, Indices]:
    """Add a batch to the earlier counts, and drop the levels that have no weight.

    Also return each sample's place among the levels, or -1 if its level was dropped.
    """
    codes, values, index = sorted_levels(column)
    if earlier is not None:
        values, index, old, new = join_levels(earlier.values, earlier.index, values)
        codes = new[codes]
    shape = len(values), len(batch.target.classes)
    count = partial(count_pairs, codes, batch.target.labels, shape=shape)
    counted = tally(count, batch.weights)
    y_sums = sum_y(codes, batch.target, batch.weights, len(values))
    if earlier is not None:
        counted = counted.plus(earlier.tally, old, batch.earlier)
        if y_sums is None or earlier.y_sums is None:
            y_sums = None
        else:
            np.add.at(y_sums, old, earlier.y_sums)
    used = counted.counts.any(axis=1)
    if not used.all():
        places = np.where(used, np.cumsum(used) - 1, -1)
        codes = places[codes]
        values, counted = values[used], counted.take(used)
        index = index.renumbered(np.append(places, -1))
        y_sums = None if y_sums is None else y_sums[used]
    levels = level_counts(values, index, counted, counted.strength())
    return replace(levels, y_sums=y_sums), codes


def sum_y(
    codes: Indices, target: Target, weights: Floats, n_levels: int
) -> Floats | None:
    """Return each level's weighted sum of a continuous y, or None for classes."""
    if target.values is None:
        return None
    values = np.where(weights > 0, target.values, target.classes[0])
    return np.bincount(codes, weights * _scaled(values, target), n_levels).astype(float)


def _scaled(values: Floats, target: Target) -> Floats:
    """Put the means of y's outer bins at 0 and 1, so that no sum overflows."""
    low, high = target.classes[[0, -1]] / 2
    return (values / 2 - low) / ((high - low) or 1.0)


def level_counts(
    values: NDArray[Any], index: LevelIndex, counted: Tally, strength: float
) -> LevelCounts:
    """Complete the record of some levels and their counts."""
    n_seen_once = int(np.count_nonzero(counted.plain.sum(axis=1) == 1))
    is_open_ended = expects_new_levels(n_seen_once, counted.n_samples)
    prior = normalize(counted.counts.sum(axis=0))
    values = as_objects(values)
    return LevelCounts(values, index, counted, prior, strength, is_open_ended)
