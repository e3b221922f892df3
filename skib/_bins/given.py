"""Bins that the user set by hand: read them, check them, and weigh their evidence."""

import reprlib
from collections.abc import Sequence
from itertools import chain
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skib._bins.binned import Slots, object_array, read_numbers
from skib._bins.chance import bins_differ
from skib._bins.counting import Totals, Training
from skib._bins.evidence import Binning, Bins, weights_of_evidence
from skib._bins.float32 import find_twins
from skib._bins.report import Contents, interval_ends, label_of
from skib._bins.rules import Rules
from skib._data.cells.keys import EXACT_SINGLES, as_single
from skib._data.cells.levels import LevelIndex
from skib._utils.information import Floats, Indices

Groups: TypeAlias = Sequence[Sequence[Any]]

_CUT_EXAMPLES = {
    "number": "[25, 40]",
    "date": '["2024-01-01", "2024-07-01"]',
    "duration": '[pd.Timedelta("1h"), pd.Timedelta("1D")]',
}
# Rates that differ by less than this are equal, whatever order they were summed in.
_SAME_RATE = 1e-12


def read_cuts(given: Sequence[Any], kind: str) -> Floats:
    """Return cuts as they are stored: numbers, or seconds for a column of times."""
    # The outer ends, which `pandas.cut` asks for, are open anyway.
    ends = (-np.inf, np.inf)
    inner = [cut for cut in given if not (isinstance(cut, float) and cut in ends)]
    if not inner:
        return np.zeros(0)
    numbers, _, spellings = read_numbers(object_array(inner), None)
    cuts = numbers.astype(np.float64)
    if spellings.kind != kind or not np.isfinite(cuts).all():
        raise ValueError(
            f"The column holds {kind}s, so each cut in bins must be a {kind}, as in "
            f"{_CUT_EXAMPLES[kind]}; got {reprlib.repr(inner)}."
        )
    if len(falls := np.flatnonzero(np.diff(cuts) <= 0)):
        raise ValueError(
            f"The cuts in bins must be in increasing order, but {inner[falls[0]]} "
            f"comes before {inner[falls[0] + 1]}. Sort them, and list each once."
        )
    return cuts


def ties_at(cuts: Floats, values: Floats) -> Floats:
    """Return the float32 of the cuts to compare exactly: see `float32.py`.

    A learned cut keeps clear of the training values. A given one may lie so near them
    that float32 cannot tell on which side they are.
    """
    ties = as_single(cuts[np.abs(cuts) >= EXACT_SINGLES]).astype(np.float64)
    # Values that are float32 already stand for all that rounds to them.
    if (as_single(values) == values).all():
        return ties
    return np.append(ties, find_twins(np.union1d(values, cuts))[1])


def unknown_levels(groups: Groups, index: LevelIndex) -> NDArray[Any]:
    """Return the listed levels that an index lacks, apart from missing values."""
    listed = object_array(list(chain.from_iterable(groups)))
    listed = listed[~pd.isna(listed)]
    return listed[index.find(listed) < 0] if len(listed) else listed


def are_runs(groups: Groups, slots: Slots) -> bool:
    """Tell whether groups, and then the unlisted levels, follow an ordered column."""
    assert isinstance(slots.reader, LevelIndex)
    if len(unknown_levels(groups, slots.reader)):
        return False
    numbers = _group_numbers(groups, slots)[: slots.n_ordinary]
    return bool((np.diff(np.where(numbers < 0, len(groups), numbers)) >= 0).all())


def _group_numbers(groups: Groups, slots: Slots) -> Indices:
    """Return the group that lists each slot, or -1."""
    listed = object_array(list(chain.from_iterable(groups)))
    places = slots.find(listed)
    if len(repeats := np.flatnonzero(pd.Index(places).duplicated())):
        raise ValueError(
            f"bins lists the level {listed[repeats[0]]!r} twice. Keep it in one group."
        )
    numbers = np.full(slots.missing + 2, -1)
    numbers[places] = np.repeat(np.arange(len(groups)), list(map(len, groups)))
    return numbers


def given_binning(
    slots: Slots, totals: Totals, training: Training, rules: Rules
) -> Binning:
    """Return the user's bins. A fold keeps them, and only counts them anew."""
    listed = np.full(len(totals), -1)
    if rules.groups:
        listed = _group_numbers(rules.groups, slots)
    elif len(slots.cuts):
        listed[: slots.n_intervals] = np.arange(slots.n_intervals)
    _refuse_empty(listed, slots, totals, rules)
    bins = _with_unlisted(listed, totals.sizes > 0, slots.n_ordinary)
    n_ordinary = int(bins[: slots.n_ordinary].max(initial=-1)) + 1
    # As in a learned column: with no cut, missing values must differ to get a bin.
    is_uncut = not len(slots.cuts) and len(rules.groups or ()) < 2 and n_ordinary < 2
    if is_uncut and not bins_differ(training.test_counts(totals.by_bin(bins).counts)):
        bins = np.minimum(bins, 0)
    direction = 0
    if rules.directions and slots.kind != "categorical":
        direction = _direction(totals.by_bin(bins)[:n_ordinary], training, rules)

    def weigh(piece_totals: Totals) -> Bins:
        sums = piece_totals.by_bin(bins)
        woe = weights_of_evidence(sums, training, direction, n_ordinary)
        return Bins(bins, n_ordinary, sums, woe)

    return Binning(weigh(totals), weigh)


def _refuse_empty(listed: Indices, slots: Slots, totals: Totals, rules: Rules) -> None:
    """Raise if a bin that the user set has no training sample, and so no evidence."""
    n_listed = len(rules.groups) if rules.groups else int(listed.max()) + 1
    sizes = np.bincount(listed + 1, totals.sizes, n_listed + 1)[1:]
    if sizes.all():
        return
    empty = int(sizes.argmin())
    if rules.groups:
        label = reprlib.repr(list(rules.groups[empty]))
        way_out = "Check its spelling, or join it to another group."
    else:
        low, high = interval_ends(slots)[empty : empty + 2]
        label = label_of(Contents((low, high), [], []), slots.kind)
        way_out = "Drop a cut at one of its ends."
    raise ValueError(
        f"The bin {label} that bins sets is empty: no training sample lies in it. "
        + way_out
    )


def _with_unlisted(
    listed: Indices, is_filled: NDArray[np.bool_], n_ordinary: int
) -> Indices:
    """Return each slot's bin, given its listed group or -1. Empty slots may keep -1."""
    is_ordinary = np.arange(len(listed)) < n_ordinary
    is_unlisted = is_filled & (listed < 0)
    # The unlisted levels share the next number. Each other slot gets one of its own.
    rest = listed.max() + 1
    own_numbers = rest + 1 + np.arange(len(listed))
    numbers = np.where(is_unlisted, np.where(is_ordinary, rest, own_numbers), listed)
    # Bins that hold only special or missing values come last.
    is_extra = ~np.isin(numbers, numbers[is_ordinary])
    ranks = np.where(is_extra, numbers + rest + 1, numbers)
    bins = np.full(len(listed), -1)
    bins[numbers >= 0] = np.unique(ranks[numbers >= 0], return_inverse=True)[1]
    return bins


def _direction(sums: Totals, training: Training, rules: Rules) -> int:
    """Return the allowed trend that the ordinary bins follow, or raise."""
    for direction in rules.directions:
        if (direction * np.diff(sums.means) >= -_SAME_RATE).all():
            return direction
    asked = " or ".join("rise" if step > 0 else "fall" for step in rules.directions)
    rates = training.to_y(sums.means) if training.is_continuous else sums.means
    shown = ", ".join(f"{rate:.4g}" for rate in rates)
    raise ValueError(
        f"monotonic_cst asks the target rate to {asked} steadily, but in the bins that "
        f"were set by hand it is {shown}. Join the bins that break the trend, or give "
        "this column the constraint 0."
    )
