"""What every member of the blend learns from, and what it hands back."""

import pickle
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skib._blend import tuning
from skib._blend.arrays import Numbers, Rows
from skib._blend.trees.binning import BinnedRows
from skib._data.folds.merged import MergedSamples
from skib._data.samples import Samples
from skib._utils.information import Floats, Indices
from skib._utils.parallel import Result, run_jobs

Item = TypeVar("Item")


class Member(Protocol):
    """A fitted model. Its scores have a column per class, or one for a mean."""

    # Whether its features are `BinnedRows` or scaled numbers.
    reads_bins: ClassVar[bool]

    @property
    def gives_probabilities(self) -> bool:
        """Whether the scores are probabilities."""

    def scores(self, features: Any) -> Floats:
        """Return the scores of rows."""


@dataclass(frozen=True)
class Candidate:
    """For each fold a member that has not seen it, and last the one for new rows.

    A costly fit first yields a rough trial, and goes on only if it is asked to.
    """

    members: Sequence[Member]
    is_trial: bool = False


@dataclass(frozen=True)
class TrainingData:
    """Rows, targets and folds. Rows are in random order, so the first few are a sample.

    Attributes
    ----------
    features : callable
        Returns the scaled numbers of some rows. All at once could be too large.
    bins : BinnedRows
        All the rows as trees read them.
    y : ndarray
        Class codes, or standardised numbers if `n_classes` is None.
    weights : ndarray
        With a mean of 1.
    observations : ndarray
        How many separate observations each row stands for: many in a table of counts,
        and 1 if its weight is only an emphasis, or comes from oversampling.
    n_rows : int
        The size that the effort is planned for: more, if many rows were merged.
    trains : list of ndarray
        Each fold's training rows in rising order, and last all the rows.
    tests : list of ndarray
        Each fold's test rows in rising order. No fold lacks either kind of row.
    is_partition : bool
        Whether each fold trains on all the other folds.
    room : int
        The bytes that a member should not exceed.
    """

    features: Callable[[Indices], Numbers]
    bins: BinnedRows
    y: NDArray[Any]
    weights: Floats
    observations: Floats
    n_rows: int
    n_classes: int | None
    trains: list[Indices]
    tests: list[Indices]
    is_partition: bool
    n_jobs: int | None
    room: int = 0

    @property
    def is_small(self) -> bool:
        """Whether there are so few rows that most members are not worth a trial."""
        return len(self.y) <= tuning.SMALL_ROWS

    @property
    def is_large(self) -> bool:
        """Whether there are so many rows that time comes first."""
        return self.n_rows > tuning.LARGE_ROWS

    @property
    def is_counted(self) -> bool:
        """Whether rows stand for several observations, so that none can be spared.

        Leaving out (shop, yes) but not (shop, no) is far noisier than leaving out the
        same share of the observations.
        """
        return bool(self.observations.mean() > tuning.COUNTED_OBSERVATIONS)

    @property
    def n_outputs(self) -> int:
        """The number of scores that a row gets."""
        return self.n_classes or 1

    def first_features(self, count: int) -> Numbers:
        """Return the scaled numbers of up to `count` rows."""
        return self.features(self.trains[-1][:count])

    def targets(self, rows: Rows) -> Numbers:
        """Return one-hot labels as a sparse array, or the numbers as a column."""
        y = self.y[rows]
        if self.n_classes is None:
            return y[:, None]
        shape = len(y), self.n_classes
        return sparse.csr_array((np.ones(len(y)), y, np.arange(len(y) + 1)), shape)

    def mean(self, rows: Rows = slice(None)) -> Floats:
        """Return the shares of the classes, or the mean."""
        weights = self.weights[rows]
        return np.asarray(self.targets(rows).T @ (weights / weights.sum()))

    def first_tests(self, count: int) -> list[Indices]:
        """Return about `count` test rows in all, by fold."""
        share = count / sum(map(len, self.tests))
        return [test[: int(share * len(test)) + 1] for test in self.tests]

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item]
    ) -> list[Result]:
        """Call a function on each item, in threads unless the calls are too short."""
        jobs = (partial(function, item) for item in items)
        return list(run_jobs(jobs, 1 if self.is_small else self.n_jobs, threads=True))


def observations_per_row(samples: Samples, merged: MergedSamples) -> Floats:
    """Share each pair's observations among its merged samples, by their weights."""
    pairs = samples.observations.pairs[merged.firsts]
    shares = merged.weights / np.bincount(pairs, merged.weights)[pairs]
    return np.maximum(samples.observations.counts[pairs] * shares, 1)


def is_huge(n_rows: int, n_classes: int | None) -> bool:
    """Tell whether half of the rows are enough to learn from."""
    has_many = (n_classes or 1) > tuning.FEW_CLASSES
    return n_rows > (tuning.HUGE_ROWS_OF_MANY_CLASSES if has_many else tuning.HUGE_ROWS)


def stored_size(value: object) -> int:
    """Return about the bytes that a part of the model takes in a file."""
    return len(pickle.dumps(value))


def to_dense(array: Numbers) -> Floats:
    """Return a product as an ndarray, whether or not its factors were sparse."""
    return array if isinstance(array, np.ndarray) else np.asarray(array.toarray())
