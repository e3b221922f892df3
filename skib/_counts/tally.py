"""Label counts by level or by word, kept from batch to batch."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skib._counts.shrinkage import fit_strength
from skib._data.folds.copies import (
    Weighting,
    are_class_weights,
    are_whole,
    common_weight,
    weighting_of,
)
from skib._utils.information import Floats, Indices
from skib._utils.records import stored_as


@stored_as("Tally")
@dataclass(frozen=True)
class Tally:
    """A table of weighted label counts, and the facts about the weights behind it.

    Attributes
    ----------
    counts : ndarray of shape (n_rows, n_labels)
        The total weight of each label, for each level or word.
    unweighted : ndarray or None
        The counts with each positive weight as 1. None if all weights were 0 or 1.
    n_samples : int
        The number of samples with a positive weight.
    """

    counts: Floats
    unweighted: Floats | None
    n_samples: int
    weights_are_whole: bool

    @property
    def plain(self) -> Floats:
        """The counts without weights."""
        return self.counts if self.unweighted is None else self.unweighted

    def take(self, rows: Any) -> "Tally":
        """Return some rows of the table."""
        unweighted = None if self.unweighted is None else self.unweighted[rows]
        return replace(self, counts=self.counts[rows], unweighted=unweighted)

    def plus(self, earlier: "Tally", rows: Indices, columns: Indices) -> "Tally":
        """Add a smaller table, whose rows and columns stand at these places."""

        def add(table: Floats, part: Floats) -> Floats:
            total = table.copy()
            np.add.at(total, np.ix_(rows, columns), part)
            return total

        is_weighted = self.unweighted is not None or earlier.unweighted is not None
        return Tally(
            add(self.counts, earlier.counts),
            add(self.plain, earlier.plain) if is_weighted else None,
            self.n_samples + earlier.n_samples,
            self.weights_are_whole and earlier.weights_are_whole,
        )

    def strength(self) -> float:
        """Return the weight of the prior that each row of the table should get.

        It is fitted to the observations that the weights stand for, by the rules in
        `folds/copies.py`, and scaled to the weighted counts.
        """
        if self.unweighted is None:
            return _strength_of_repeats(self.counts)
        plain = self.unweighted
        mean_weight = self.counts.sum() / plain.sum()
        weighting = weighting_of(self.weights_are_whole, plain, plain.sum(axis=1))
        if weighting is Weighting.IMPORTANCE:
            return mean_weight * fit_strength(plain)
        # Class weights alone prove no difference, so a column of IDs stays one group.
        is_by_class = are_class_weights(self.counts, plain, self.n_samples)
        if is_by_class and np.isinf(fit_strength(plain)):
            return np.inf
        # Shares, which add up to 1, are scaled up to one observation per cell.
        scale = min(1.0, mean_weight)
        return scale * _strength_of_repeats(self.counts / scale)


def _strength_of_repeats(counts: Floats) -> float:
    """Fit the strength to counts, less any factor that all the samples share."""
    sizes = counts.sum(axis=1)
    factor = common_weight(counts[counts > 0], sizes[sizes > 0])
    return factor * fit_strength(counts / factor)


def tally(count: Callable[[Floats], Floats], weights: Floats) -> Tally:
    """Count a batch, given the function from sample weights to its table."""
    present = weights > 0
    n_samples = int(np.count_nonzero(present))
    if np.count_nonzero(weights == 1) == n_samples:
        return Tally(count(weights), None, n_samples, True)
    return Tally(count(weights), count(present * 1.0), n_samples, are_whole(weights))
