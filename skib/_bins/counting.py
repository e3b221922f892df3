"""The training target and weights, and the totals that they give for a column.

Amounts are in observations, so that log likelihoods are in nats.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skib._counts.shrinkage import shrink, shrunk_table
from skib._data.target_bins import location_and_scale, standardise
from skib._data.targets import Target
from skib._utils.information import Floats, Indices, normalize
from skib._utils.joint import check_size, sum_rows

# Cuts see no more of a continuous y's outer tails than this share, as a few outliers
# would else seem to be a bin, or hide all the others.
_TAIL = 0.02


@dataclass(frozen=True)
class Totals:
    """What the samples of some pieces or bins add up to, a row for each.

    Attributes
    ----------
    counts : ndarray of shape (n_rows, n_labels)
        The amount of each label.
    scores : ndarray of shape (n_rows,)
        The sum of a score that gives y an order: the class's rank, or a continuous y
        in standard deviations from its mean.
    """

    counts: Floats
    scores: Floats

    def __len__(self) -> int:
        return len(self.scores)

    def __getitem__(self, rows: slice | Indices | NDArray[np.bool_]) -> "Totals":
        return Totals(self.counts[rows], self.scores[rows])

    def __truediv__(self, unit: float) -> "Totals":
        return Totals(self.counts / unit, self.scores / unit)

    @property
    def sizes(self) -> Floats:
        """The amount in each row."""
        return self.counts.sum(axis=1)

    @property
    def means(self) -> Floats:
        """The mean score of each row. None may be empty."""
        return self.scores / self.sizes

    def followed_by(self, later: "Totals") -> "Totals":
        """Return these rows, and then some more."""
        counts = np.concatenate([self.counts, later.counts])
        return Totals(counts, np.concatenate([self.scores, later.scores]))

    def by_bin(self, bins: Indices) -> "Totals":
        """Add up the rows by their bin. Those of bin -1 are left out."""
        # Bin -1 goes to a first row, which is then dropped.
        places = bins + 1
        scores: Any = np.bincount(places, self.scores)
        return Totals(sum_rows(self.counts, places)[1:], scores[1:])

    def by_run(self, starts: Indices) -> "Totals":
        """Add up runs of rows, given the first row of each."""
        counts = np.add.reduceat(self.counts, starts)
        return Totals(counts, np.add.reduceat(self.scores, starts))

    def shrunk(self, share: float) -> "Totals":
        """Shrink each row toward the whole by this share of it, and keep its size."""
        sizes = self.sizes
        strength = share * sizes.sum()
        means = shrink(self.scores, self.scores.sum() / sizes.sum(), strength, sizes)
        return Totals(shrunk_table(self.counts, strength), sizes * means)


@dataclass(frozen=True)
class Training:
    """What all the columns are binned by.

    Attributes
    ----------
    are_plain : bool
        Whether all the weights are 1.
    scores : ndarray of shape (n_samples,), or None
        A continuous y, less `location` and over `scale`.
    unit_weight : float
        The weight that holds as much evidence as one observation.
    n_observations : float
        The total weight, in that unit.
    label_scales : ndarray of shape (n_labels,)
        What undoes any class weights, and so turns a table's counts into plain ones.
    heaviest : float
        The weight of the heaviest observation, as a multiple of its label's mean. It
        is 1 unless the weights are uneven.
    contrast : ndarray of shape (n_labels, 2), or None
        For a continuous y, what each of its bins counts as: see `_contrast`.
    """

    target: Target
    weights: Floats
    are_plain: bool
    scores: Floats | None
    location: float
    scale: float
    unit_weight: float
    n_observations: float
    label_scales: Floats
    heaviest: float
    contrast: Floats | None

    @cached_property
    def class_scores(self) -> Indices:
        """Each class's rank in the order of y. Of two, the second is the target."""
        return self.target.ranks if len(self.target.classes) > 2 else np.arange(2)

    @property
    def is_continuous(self) -> bool:
        """Whether y is a number."""
        return self.scores is not None

    @property
    def n_woes(self) -> int:
        """The number of weights of evidence that a bin has."""
        n_labels = len(self.target.classes)
        return 1 if self.is_continuous or n_labels == 2 else n_labels

    def to_y(self, scores: Floats) -> Floats:
        """Undo the standardising of a continuous y. Halves keep it from overflow."""
        return (scores * (self.scale / 2) + self.location / 2) * 2

    def cut_counts(self, counts: Floats) -> Floats:
        """Return the counts by which cuts are chosen."""
        return counts if self.contrast is None else counts @ self.contrast

    def test_counts(self, counts: Floats) -> Floats:
        """Return the counts by which bins are tested against chance."""
        if self.contrast is None:
            return counts * self.label_scales
        return counts @ self.contrast

    def cells(self, pieces: Indices) -> Indices:
        """Return each sample's place among the counts of a flattened table."""
        return pieces * len(self.target.classes) + self.target.labels

    def count(self, cells: Indices, n_pieces: int, weights: Floats) -> Totals:
        """Add up some sample weights. The result is in weight, not in observations."""
        shape = n_pieces, len(self.target.classes)
        check_size(*shape)
        counts: Any = np.bincount(cells, weights, math.prod(shape)).reshape(shape)
        # A class has one score, so the counts give the sums with no second pass.
        if self.scores is None:
            return Totals(counts, counts @ self.class_scores)
        sums = np.bincount(cells, weights * self.scores, counts.size)
        return Totals(counts, sums.reshape(shape).sum(axis=1))


def observed_classes(target: Target, weights: Floats) -> Target:
    """Drop the classes that have no weight, and require two of the others."""
    is_used = np.bincount(target.labels, weights > 0, len(target.classes)) > 0
    if np.count_nonzero(is_used) < 2:
        raise ValueError(
            f"y has only one class with any weight, {target.classes[is_used][0]}, so "
            "no bin can hold evidence. Pass samples of two classes or more."
        )
    # The samples of a dropped class have no weight, so any label will do for them.
    labels = np.maximum(np.cumsum(is_used) - 1, 0)[target.labels]
    return replace(target, labels=labels, classes=target.classes[is_used])


def training_of(target: Target, weights: Floats, observations: Floats) -> Training:
    """Prepare a target, given each sample's weight and its separate observations."""
    weights = _summable(weights)
    scores, location, scale = None, 0.0, 1.0
    if target.values is not None:
        # A y without weight may be wild, so it is replaced by one that counts.
        values = np.where(weights > 0, target.values, target.values[weights.argmax()])
        location, scale = location_and_scale(values, weights)
        scores = standardise(values, location, scale)
    n_labels = len(target.classes)
    totals = np.bincount(target.labels, weights, n_labels).astype(np.float64)
    # Kish's design effect, label by label: the weighted mean weight of an observation.
    per_observation = weights / np.where(observations > 0, observations, 1)
    shares = weights / totals[target.labels]
    effects: Any = np.bincount(target.labels, shares * per_observation, n_labels)
    effects = _to_24_bits(effects)
    # A label adds to a chi-squared statistic by one less its share (Rao and Scott).
    influence = 1 - totals / totals.sum()
    unit_weight = float(_to_24_bits(effects @ normalize(influence)))
    return Training(
        target=target,
        weights=weights,
        are_plain=bool((weights == 1).all()),
        scores=scores,
        location=location,
        scale=scale,
        unit_weight=unit_weight,
        n_observations=float(totals.sum()) / unit_weight,
        label_scales=unit_weight / effects,
        heaviest=float(_to_24_bits((per_observation / effects[target.labels]).max())),
        contrast=None if scores is None else _contrast(target.classes, totals),
    )


def _contrast(means: Floats, totals: Floats) -> Floats:
    """Split each bin of a continuous y between two labels, low and high, by its mean.

    Cuts then follow the mean of y, and each has one parameter to pay for, not one per
    bin of y. The counts are scaled up until they vary as much as binomial ones would,
    which makes their log likelihood a quasi-likelihood.
    """
    shares = totals / totals.sum()
    # Halves, so that no difference overflows.
    halves = means / 2
    low, high = halves[np.searchsorted(shares.cumsum(), [_TAIL, 1 - _TAIL])]
    # Nearly all of y is one value, so its tails are all that varies.
    if low == high:
        low, high = halves[[0, -1]]
    # highs[k] is the share of bin k that counts as the high label.
    highs = _to_24_bits((np.clip(halves, low, high) - low) / (high - low))
    mean = shares @ highs
    # The binomial variance over the actual one.
    scale = mean * (1 - mean) / (shares @ (highs - mean) ** 2)
    return _to_24_bits(scale) * np.column_stack([1 - highs, highs])


def _summable(weights: Floats) -> Floats:
    """Round weights to a grid on which their sums are exact in any order."""
    # The grid is 2**step, the last bit of the total. No positive weight rounds to 0.
    step = int(np.frexp(weights.sum())[1]) - 52
    rounded = np.ldexp(np.maximum(np.rint(np.ldexp(weights, -step)), 1), step)
    return np.where(weights > 0, rounded, 0)


def _to_24_bits(values: Floats | float) -> Floats:
    """Keep 24 bits, so that the order of a sum leaves no trace."""
    fractions, exponents = np.frexp(values)
    return np.ldexp(fractions.astype(np.float32).astype(np.float64), exponents)
