"""Decide which samples each sample may learn from."""

import warnings
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.model_selection import (
    KFold,
    StratifiedGroupKFold,
    StratifiedKFold,
    check_cv,
)

from skib._data.labels import check_labels
from skib._data.samples import Samples
from skib._information import Indices

_SPARE_FOLDS = 5


@dataclass(frozen=True)
class Folds:
    """Each sample's fold, and each fold's teachers if they are not all the others."""

    of: Indices
    teachers: tuple[Indices, ...] | None = None

    def __len__(self) -> int:
        return int(self.of.max()) + 1

    def train(self, fold: int) -> Indices:
        """Return the samples that a fold learns from."""
        if self.teachers is None:
            return np.flatnonzero(self.of != fold)
        return self.teachers[fold]


def check_fold_count(cv: Any) -> None:
    """Refuse a number of folds that leaves nothing to learn from."""
    if isinstance(cv, Integral) and int(cv) < 2:
        raise ValueError(
            f"cv must be 2 or more, a splitter or a list of splits; got {cv}."
        )


def search_splitter(cv: Any, labels: Indices, groups: Any) -> Any:
    """Return the splitter of a search: for a count, stratified where that can be."""
    cv = 5 if cv is None else cv
    if not isinstance(cv, Integral):
        return cv
    if groups is not None:
        return StratifiedGroupKFold(cv)
    return StratifiedKFold(cv) if np.bincount(labels).max() >= cv else KFold(cv)


def read_cv(cv: Any, X: Any, y: Any, groups: Any) -> int | list[Any]:
    """Return a number of folds to deal, or the splits to follow."""
    cv = 5 if cv is None else cv
    return int(cv) if isinstance(cv, Integral) else list_splits(cv, X, y, groups)


def list_splits(cv: Any, X: Any, y: Any, groups: Any) -> list[Any]:
    """Return a splitter's (train, test) pairs over all of the caller's samples."""
    labels = check_labels(y, X.shape[0])[0]
    splitter = check_cv(cv, labels, classifier=True)
    with warnings.catch_warnings():
        # Groups still count when the splitter ignores them: see `splitter_folds`.
        warnings.filterwarnings("ignore", "The groups parameter is ignored")
        splits = list(splitter.split(X, labels, groups))
    if not splits:
        raise ValueError(
            "cv gave no splits. A generator is used up by one fit: pass a list."
        )
    everyone = np.arange(len(labels))
    return [(everyone[train], everyone[test]) for train, test in splits]


def deal(strata: Indices, n_folds: int, rng: np.random.Generator) -> Indices:
    """Deal items to folds at random, and each stratum evenly, however small it is."""
    order = rng.permutation(len(strata))
    order = order[np.argsort(strata[order], kind="stable")]
    folds = np.empty(len(strata), dtype=np.intp)
    folds[order] = np.arange(len(strata)) % n_folds
    return folds


def sample_folds(samples: Samples, n_folds: int, rng: np.random.Generator) -> Folds:
    """Deal the samples, or their groups. The order of the samples has no effect."""
    if samples.groups is not None:
        return bundle_folds(samples, samples.groups, n_folds, rng)
    order = np.argsort(samples.symbols * len(samples.classes) + samples.labels)
    folds = np.empty(len(samples), dtype=np.intp)
    folds[order] = deal(samples.labels[order], n_folds, rng)
    return Folds(folds)


def bundle_folds(
    samples: Samples, bundles: Indices, n_folds: int, rng: np.random.Generator
) -> Folds:
    """Deal whole bundles of samples, stratified by one label of each."""
    strata = np.zeros(bundles.max() + 1, dtype=np.intp)
    np.maximum.at(strata, bundles, samples.labels)
    return Folds(deal(strata, n_folds, rng)[bundles])


def splitter_folds(
    splits: list[Any], present: Any, groups: Indices | None, rng: np.random.Generator
) -> Folds:
    """Follow a splitter. A sample takes the first split that tests it.

    Samples that no split tests are dealt to further folds. A fold never learns from
    its own samples or their groups, whatever the splitter says. The splits index all
    samples; `groups` and the result index those that are `present`.
    """
    everyone = np.arange(np.count_nonzero(present))
    groups = everyone if groups is None else groups
    places = np.where(present, np.cumsum(present) - 1, -1)
    pairs = [(places[train], places[test]) for train, test in splits]
    spare = deal(np.zeros(groups.max() + 1, dtype=np.intp), _SPARE_FOLDS, rng)[groups]
    pairs += [(everyone, everyone[spare == fold]) for fold in range(_SPARE_FOLDS)]
    folds = np.full(len(everyone), -1)
    teachers: list[Indices] = []
    skipped = 0
    for number, (train, test) in enumerate(pairs):
        train, test = train[train >= 0], test[test >= 0]
        test = test[folds[test] < 0]
        if not len(test):
            continue
        strangers = train[~np.isin(groups[train], groups[test])]
        if number < len(splits) and len(strangers) < len(train) / 2:
            skipped += 1
            continue
        folds[test] = len(teachers)
        teachers.append(strangers)
    if skipped:
        warnings.warn(
            f"{skipped} of the splits of cv train mostly on the samples or groups that "
            "they test, so folds of whole groups take their place. Use a splitter "
            "that keeps groups whole, such as GroupKFold, or an integer.",
            UserWarning,
            stacklevel=2,
        )
    return Folds(folds, tuple(teachers))
