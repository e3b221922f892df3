"""Add up the samples by their pair of a row and a y, and describe those totals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skib._data.targets import Target
from skib._utils.information import Floats, Indices

# Fewer samples or rows than this show no pattern, and are too few to hold out whole.
FEW = 20
# A class with this few pairs does not show how often one of its rows usually recurs.
HANDFUL = 5
# The usual total of a pair is this quantile of its class. For uneven weights, that is
# near the weight of one observation by Kish's formula, and above their mean.
_USUAL_QUANTILE = 0.9
# A point mass has over this many times the usual total.
_POINT_MASS = 10
# Before it was copied, a rare class had at least this share of pairs seen just once.
SINGLES = 0.25
# A rare class has under this share of the pairs of the widest class.
_NARROW = 0.8


@dataclass(frozen=True)
class Pairs:
    """The pairs of a row and a y.

    Attributes
    ----------
    of : ndarray of shape (n_samples,)
        Each sample's pair.
    samples, rows, values, labels, totals : ndarray of shape (n_pairs,)
        One of each pair's samples, its row, the rank of its y, its label, and the
        total of its repeats.
    are_soft : bool
        Whether the pairs of one row may be the parts of one soft label.
    """

    of: Indices
    samples: Indices
    rows: Indices
    values: Indices
    labels: Indices
    totals: Indices
    are_soft: bool

    @cached_property
    def row_samples(self) -> Indices:
        """One of each row's samples."""
        return self.samples[one_of_each(self.rows)]

    @cached_property
    def row_totals(self) -> Floats:
        """The repeats of each row."""
        return np.bincount(self.rows, self.totals).astype(np.float64)

    @cached_property
    def disagrees(self) -> NDArray[np.bool_]:
        """Whether the repeats of each row have more than one y."""
        return (np.bincount(self.rows) > 1) & (not self.are_soft)

    @cached_property
    def by_class(self) -> dict[int, Indices]:
        """The pairs of each label."""
        labels = np.flatnonzero(np.bincount(self.labels)).tolist()
        return {label: np.flatnonzero(self.labels == label) for label in labels}

    @cached_property
    def widest(self) -> Indices:
        """The totals of the class with most pairs, taken not to be oversampled."""
        return self.totals[max(self.by_class.values(), key=len)]

    @cached_property
    def relative_totals(self) -> Floats:
        """Each pair's total, over the usual one of its class."""
        usual = np.ones(len(self.totals))
        if self.totals.max() == 1:
            return usual
        for members in self.by_class.values():
            totals = self.totals[members]
            if len(totals) <= HANDFUL and not is_oversampled(totals, self.widest):
                totals = self.widest
            usual[members] = np.quantile(totals, _USUAL_QUANTILE, method="lower")
        return self.totals / usual

    @cached_property
    def is_point_mass(self) -> NDArray[np.bool_]:
        """Whether each row recurs far more often than copying would explain."""
        return np.bincount(self.rows, self.relative_totals) > _POINT_MASS


def one_of_each(codes: Indices) -> Indices:
    """Return a place at which each code occurs. None below the largest is lacking."""
    places = np.empty(codes.max() + 1, dtype=np.intp)
    places[codes] = np.arange(len(codes))
    return places


def ranks(values: Floats | Indices) -> Indices:
    """Return each value's place among the sorted distinct values."""
    return np.asarray(pd.factorize(values, sort=True)[0])


def number_pairs(rows: Indices, values: Indices) -> Indices:
    """Number the distinct pairs by row, and then by value."""
    if rows.max() + 1 == len(rows):
        return rows
    return ranks(rows * (values.max() + 1) + values)


def sum_pairs(
    pair_of: Indices, rows: Indices, target: Target, repeats: Indices, are_soft: bool
) -> Pairs:
    """Add up the samples' repeats by pair."""
    samples = one_of_each(pair_of)
    return Pairs(
        of=pair_of,
        samples=samples,
        rows=rows[samples],
        values=np.unique(target.numbers[samples], return_inverse=True)[1],
        labels=target.labels[samples],
        totals=np.bincount(pair_of, repeats).astype(np.intp),
        are_soft=are_soft,
    )


def is_oversampled(totals: Indices, widest: Indices) -> bool:
    """Tell whether a rare class was oversampled, given its totals and the widest's.

    It then has fewer pairs, and yet fewer of them were seen just once. That sign is
    weak in a class of few pairs, or where every row recurs. The class must then also
    have exactly the total of the widest, as samplers aim at.
    """
    singles = np.mean(widest == 1)
    is_narrow = 1 < len(totals) < _NARROW * len(widest) and len(widest) >= FEW
    if not is_narrow or np.mean(totals == 1) > singles / 2:
        return False
    is_clear = len(totals) >= FEW and singles >= SINGLES
    return bool(is_clear or totals.sum() == widest.sum())
