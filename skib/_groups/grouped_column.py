"""Group the levels of one categorical column, and find the group of each cell."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skib._counts.contingency import count_pairs
from skib._data.targets import Target
from skib._encoding.grouping import Goal, Grouping, group_table
from skib._groups.levels import LevelCounts, sum_y
from skib._utils.information import Floats, Indices
from skib._utils.joint import sum_rows
from skib._utils.records import stored_as


class Placement(NamedTuple):
    """Where some cells belong. Their groups are ``labels[codes]``.

    Attributes
    ----------
    codes : ndarray of shape (n_cells,)
        Each cell's row in the other three arrays, which have a row per distinct value.
    labels, conditional, counts : ndarray
        Each value's group, its shrunk P(Y|x), and the label counts behind them.
    """

    codes: Indices
    labels: Indices
    conditional: Floats
    counts: Floats

    @property
    def is_new(self) -> NDArray[np.bool_]:
        """Whether each value had no training samples."""
        return self.counts.sum(axis=1) == 0


@stored_as("GroupedColumn")
@dataclass(frozen=True)
class GroupedColumn:
    """A column's levels with their label counts, and the group of each level."""

    levels: LevelCounts
    grouping: Grouping

    def groups(self) -> list[list[Any]]:
        """List the levels of each group, commonest first."""
        members = self.grouping.members(self.levels.tally.counts)
        return [self.levels.values[places].tolist() for places in members]

    def group_counts(self) -> Floats:
        """Return the weight of each label in each group, without shrinkage."""
        labels, n_groups = self.grouping.labels, len(self.grouping.sums)
        return sum_rows(self.levels.tally.counts, labels, n_groups)

    def place(self, column: Any) -> Placement:
        """Place served cells."""
        return self.place_levels(*self.levels.find(column))

    def place_levels(self, codes: Indices, places: Indices) -> Placement:
        """Place some levels. A new one, at -1, is placed as one with no samples."""
        levels = self.levels
        # Shape (n_values, n_labels), with zeros for a new level.
        counts = levels.tally.counts[places] * (places >= 0)[:, None]
        conditional = levels.conditional(counts)
        conditional[places < 0] = levels.prior
        neutral = self.grouping.nearest(levels.prior, levels.overall_mean)
        # The place -1 picks the neutral group, which is put last.
        labels = np.append(self.grouping.labels, neutral)[places]
        return Placement(codes, labels, conditional, counts)

    def place_in_fold(
        self, codes: Indices, test: Indices, target: Target, weights: Floats
    ) -> Placement:
        """Place the samples `test`, by counts with the weights that a fold trains on.

        `codes`, `target` and `weights` cover all the samples.
        """
        # Row 0 is for code -1, a level that has no weight at all.
        rows = codes + 1
        n_rows = len(self.levels.values) + 1
        shape = n_rows, len(target.classes)
        counts = count_pairs(rows, target.labels, weights, shape)
        # The strength and the groups stay as fitted, so the columns keep their meaning.
        conditional = self.levels.conditional(counts)
        means = self.levels.means(counts, sum_y(rows, target, weights, n_rows))
        labels = self.grouping.nearest(conditional, means)
        return Placement(rows[test], labels, conditional, counts)


def group_levels(levels: LevelCounts, goal: Goal, target: Target) -> GroupedColumn:
    """Group the levels of a column by their counts."""
    # None for classes, and for a model of format 2: both get free groups.
    means = levels.means(levels.tally.counts, levels.y_sums)
    return GroupedColumn(levels, group_table(levels.joint(), goal, target, means))
