"""The folds of a model of the rows: deal the samples, and merge equal ones."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from skib._data.folds.deal import Folds, deal_groups, deal_rows
from skib._data.folds.splits import Splits
from skib._data.folds.splitter import splitter_folds
from skib._data.samples import Samples
from skib._utils.information import Floats, Indices


@dataclass(frozen=True)
class MergedSamples:
    """The distinct triples of a row, its y and its fold, in a seeded random order.

    A model that is fitted on these takes a weight as a repetition, and ignores the
    order in which the samples came.

    Attributes
    ----------
    firsts : ndarray
        One of the samples behind each merged sample.
    of : ndarray
        The merged sample that each sample belongs to, or one of its observations does.
    folds : Folds
        The folds of the merged samples.
    is_predicted : ndarray of bool
        False where the fold has nothing to learn from, as at the start of a
        time series.
    """

    firsts: Indices
    of: Indices
    weights: Floats
    folds: Folds
    is_predicted: NDArray[np.bool_]

    @property
    def held_out(self) -> Indices:
        """The merged samples that show how good the model is: at least one."""
        return np.flatnonzero(self.is_predicted | ~self.is_predicted.any())


def sample_folds(samples: Samples, cv: int | Splits, rng: np.random.Generator) -> Folds:
    """Return a splitter's folds, or folds that ignore the order of the samples."""
    labels, groups = samples.target.labels, samples.groups
    if isinstance(cv, list):
        # This takes a draw per sample. In a stream of its own, those cannot make later
        # draws depend on whether repeats come as samples or as weights.
        return splitter_folds(cv, samples.present, groups, rng.spawn(1)[0])
    if groups is not None:
        return deal_groups(labels, groups, cv, rng)
    return deal_rows(samples.observations, labels, samples.weights, cv, rng)


def merge_samples(
    samples: Samples, folds: Folds, rng: np.random.Generator
) -> MergedSamples:
    """Merge equal samples, unless the folds list their training samples one by one."""
    # A part is the weight that one sample has in one fold.
    if folds.parts is None:
        owners, part_folds, weights = np.arange(len(samples)), folds.of, samples.weights
    else:
        parts = folds.parts.tocoo()
        owners, part_folds, weights = parts.row, parts.col, parts.data
    # In this order, equal parts are neighbours, and the first stands for them all.
    order = samples.order
    is_first = np.ones(len(owners), dtype=bool)
    if folds.parts is not None or (samples.has_duplicates and folds.trains is None):
        keys = part_folds, samples.target.numbers[owners], samples.rows[owners]
        order = np.lexsort(keys)
        is_first[1:] = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
    # Each merged sample gets a random place.
    places = rng.permutation(np.count_nonzero(is_first))
    of, firsts = np.empty_like(order), np.empty_like(places)
    of[order] = places[np.cumsum(is_first) - 1]
    firsts[places] = order[is_first]
    trains = folds.trains and tuple(of[train] for train in folds.trains)
    merged_folds = Folds(part_folds[firsts].astype(np.intp), trains)
    return MergedSamples(
        firsts=owners[firsts].astype(np.intp),
        of=of[part_folds == folds.of[owners]],
        weights=np.bincount(of, weights).astype(np.float64),
        folds=merged_folds,
        is_predicted=merged_folds.train_sizes()[merged_folds.of] > 0,
    )
