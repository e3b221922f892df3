"""Turn a splitter's splits into folds that test every sample once."""

import numpy as np
from numpy.typing import NDArray

from skib._data.folds.deal import Folds, deal_groups
from skib._data.folds.splits import Splits, among_present
from skib._utils.information import Indices
from skib._utils.warnings import warn

# The samples that no split tests get up to this many folds, as the default `cv` has.
_EXTRA_FOLDS = 5


def splitter_folds(
    splits: Splits,
    present: NDArray[np.bool_],
    groups: Indices | None,
    rng: np.random.Generator,
) -> Folds:
    """Follow a splitter. A sample takes the first split that tests it.

    Whatever the splitter says, a fold never learns from its own samples or their
    groups. Samples that no split tests get extra folds, which keep time order if the
    splitter does. The splits index all samples; `groups` and the result index those
    that are `present`.
    """
    splits = [
        (np.unique(train), test) for train, test in among_present(splits, present)
    ]
    n_samples = int(np.count_nonzero(present))
    groups = np.arange(n_samples) if groups is None else groups
    in_time_order = keeps_time_order(splits, n_samples)
    splits = _test_once(splits, n_samples)
    kept = [_without_tested_groups(split, groups) for split in splits]
    # A split that loses most of its training set was not made for these groups.
    is_leaky = [
        len(new[0]) < len(old[0]) / 2 for new, old in zip(kept, splits, strict=True)
    ]
    if any(is_leaky):
        _warn_of_broken_groups(sum(is_leaky), in_time_order)
    if in_time_order:
        extra = _forward_splits(splits, _untested(splits, n_samples))
    else:
        kept = [split for split, leaky in zip(kept, is_leaky, strict=True) if not leaky]
        extra = _random_splits(_untested(kept, n_samples), groups, rng)
    kept += [_without_tested_groups(split, groups) for split in extra]
    folds = np.empty(n_samples, dtype=np.intp)
    for fold, (_, test) in enumerate(kept):
        folds[test] = fold
    is_partition = all(len(train) + len(test) == n_samples for train, test in kept)
    return Folds(folds, None if is_partition else tuple(train for train, _ in kept))


def keeps_time_order(splits: Splits, n_samples: int) -> bool:
    """Tell whether no split learns from samples that are later than its own."""
    return _is_forward(splits) or _is_one_way(splits, n_samples)


def inner_time_splits(splits: Splits, train: Indices, n_samples: int) -> Splits:
    """Return splits of one training set that keep the time order of all the splits."""
    if _is_forward(splits):
        blocks = np.array_split(np.argsort(train), min(_EXTRA_FOLDS + 1, len(train)))
        return [
            (np.concatenate([train[:0], *blocks[:place]]), block)
            for place, block in enumerate(blocks)
        ]
    places = np.full(n_samples, -1)
    places[train] = np.arange(len(train))
    return [
        (np.setdiff1d(places[earlier], -1), np.setdiff1d(places[later], -1))
        for earlier, later in splits
    ]


def _is_forward(splits: Splits) -> bool:
    """Tell whether every split trains on rows that stand before those that it tests."""
    return all(
        train.max() < test.min() for train, test in splits if len(train) and len(test)
    )


def _is_one_way(splits: Splits, n_samples: int) -> bool:
    """Tell whether splits keep an order of their own, as by a column of dates.

    Later splits then learn from the tests of earlier ones, and never the reverse.
    """
    tested_by = np.full(n_samples, -1)
    for number, (_, test) in enumerate(splits):
        tested_by[test] = number
    directions = {
        int(direction)
        for number, (train, _) in enumerate(splits)
        for direction in np.sign(np.setdiff1d(tested_by[train], -1) - number)
    }
    return directions in ({-1}, {1})


def _test_once(splits: Splits, n_samples: int) -> Splits:
    is_tested = np.zeros(n_samples, dtype=bool)
    result = []
    for train, test in splits:
        untested = np.unique(test[~is_tested[test]])
        if len(untested):
            is_tested[untested] = True
            result.append((train, untested))
    return result


def _without_tested_groups(
    split: tuple[Indices, Indices], groups: Indices
) -> tuple[Indices, Indices]:
    train, test = split
    return train[~np.isin(groups[train], groups[test])], test


def _untested(splits: Splits, n_samples: int) -> Indices:
    is_tested = np.zeros(n_samples, dtype=bool)
    for _, test in splits:
        is_tested[test] = True
    return np.flatnonzero(~is_tested)


def _forward_splits(splits: Splits, untested: Indices) -> Splits:
    """Test the rest in blocks that learn from earlier rows. The first has none."""
    if not len(untested):
        return []
    taught = [(train, test) for train, test in splits if len(train)]
    if not taught or not _is_forward(splits):
        return [(untested[:0], untested)]
    # The new blocks keep the splitter's gap, and about the size of its tests.
    gap = min(int(test.min() - train.max()) - 1 for train, test in taught)
    n_blocks = round(len(untested) / max(len(test) for _, test in splits))
    blocks = np.array_split(untested, np.clip(n_blocks, 1, _EXTRA_FOLDS))
    return [(np.arange(max(block[0] - gap, 0)), block) for block in blocks]


def _random_splits(
    untested: Indices, groups: Indices, rng: np.random.Generator
) -> Splits:
    folds = deal_groups(np.zeros_like(groups), groups, _EXTRA_FOLDS, rng).of[untested]
    everyone = np.arange(len(groups))
    return [(everyone, untested[folds == fold]) for fold in np.unique(folds)]


def _warn_of_broken_groups(count: int, in_time_order: bool) -> None:
    outcome = "folds of whole groups take their place"
    if in_time_order:
        outcome = "they learn only from the few earlier samples of other groups"
    warn(
        f"{count} of the splits of cv train mostly on the samples or groups that they "
        f"test, so {outcome}. Use a splitter that keeps groups whole, such as "
        "GroupKFold, or an integer."
    )
