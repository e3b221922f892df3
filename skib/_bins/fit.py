"""Bin one column, and encode each of its samples without that sample's label."""

import sys
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from skib._bins.binned import BinnedColumn, Slots, are_seen_once
from skib._bins.chance import bins_differ, gain
from skib._bins.counting import Totals, Training
from skib._bins.cuts import roundest_cuts
from skib._bins.evidence import Binning, Bins, weights_of_evidence
from skib._bins.given import given_binning
from skib._bins.groups import bin_levels, join_two_levels
from skib._bins.guesses import Guesses
from skib._bins.intervals import join_intervals
from skib._bins.joining import Demand, Joined, join_all, merge_into_nearest
from skib._bins.pieces import Pieces, find_pieces
from skib._bins.rules import Rules
from skib._data.cells.columns import ColumnArray
from skib._data.folds.table import Fold
from skib._data.unfamiliar import expects_new_levels
from skib._utils.information import (
    Floats,
    Indices,
    mutual_information,
    normalize,
    safe_log,
)

Join: TypeAlias = Callable[[Totals, Demand], Joined]

# A bin of just the least size is large enough, though its sum is off by this share.
_SIZE_SLACK = 1e-9


class ColumnFit(NamedTuple):
    """A column's bins, and what else its fit found.

    Attributes
    ----------
    max_relevance, is_capped
        As in `Binning`.
    is_given : bool
        Whether the user set the bins, so that no threshold applies.
    held_out : ndarray or None
        Given folds, each sample's row of weights of evidence, or its fitted bin.
    """

    binned: BinnedColumn
    max_relevance: float
    is_capped: bool
    is_given: bool
    guesses: Guesses
    held_out: NDArray[Any] | None = None


def bin_column(
    column: ColumnArray,
    training: Training,
    rules: Rules,
    folds: Iterable[Fold] | None,
    as_codes: bool,
) -> ColumnFit:
    """Deal a column into pieces, and bin those."""
    pieces = find_pieces(column, training, rules)
    return bin_pieces(pieces, training, rules, folds, as_codes)


def bin_pieces(
    pieces: Pieces,
    training: Training,
    rules: Rules,
    folds: Iterable[Fold] | None,
    as_codes: bool,
) -> ColumnFit:
    """Bin pieces on all the samples, and then on each fold's training samples."""
    count = partial(training.count, training.cells(pieces.of), pieces.n_pieces)
    fit, binning = _bin_totals(pieces, count(training.weights), training, rules)
    if folds is None:
        return fit

    binned = fit.binned
    served = binned.codes if as_codes else binned.woe
    # A fold may find bins in a column that is served as a constant, and the next step
    # would give those a coefficient. Codes that were set by hand need no labels at all.
    if binned.n_bins == 1 or (as_codes and rules.is_given):
        return fit._replace(held_out=served[binning.bins.of][pieces.of])
    held_out = np.empty((len(pieces.of), *served.shape[1:]), served.dtype)
    # The pieces do not depend on y, so all the folds share them.
    for test, weights in folds:
        totals = count(weights) / training.unit_weight
        bins = binning.in_fold(totals)
        outputs: Floats | Indices = bins.woe
        if as_codes:
            outputs = _overlapped_bins(bins, binning.bins, totals, binned.neutral_bin)
        # A piece that the fold never saw has the bin -1, and so the neutral last row.
        held_out[test] = outputs[bins.of][pieces.of[test]]
    return fit._replace(held_out=held_out)


def _bin_totals(
    pieces: Pieces, weighed: Totals, training: Training, rules: Rules
) -> tuple[ColumnFit, Binning]:
    """Bin a column from the totals of its pieces, in sample weight. No row is read."""
    # The chance tests need observations. The record keeps the weights as given.
    totals = weighed / training.unit_weight
    if rules.needs_order and pieces.slots.kind == "categorical":
        raise ValueError(
            "monotonic_cst asks for a trend, but the levels have no order. Make the "
            "column an ordered categorical, with runs of its levels for any groups in "
            "bins, or give it the constraint 0."
        )
    if rules.is_given:
        binning = given_binning(pieces.slots, totals, training, rules)
    else:
        binning = _learned_binning(pieces, totals, training, rules)
    binned = _record(pieces, binning.bins, weighed, training)
    # The bins that were kept are a lower bound on the most, whatever the rounding.
    most = max(binning.max_relevance, binned.relevance)
    fit = ColumnFit(binned, most, binning.is_capped, rules.is_given, pieces.guesses)
    return fit, binning


def _learned_binning(
    pieces: Pieces, totals: Totals, training: Training, rules: Rules
) -> Binning:
    """Join the ordinary pieces by what they say, and add bins for the others."""
    n_ordinary = pieces.slots.n_ordinary
    apart = _set_apart(totals, n_ordinary)
    demand = _demand(apart, training, rules)
    joined, join = _join_ordinary(totals[:n_ordinary], demand, pieces)
    bins = _add_extra_bins(joined, totals, training, rules)

    def in_fold(fold_totals: Totals) -> Bins:
        fold_demand = _demand(_set_apart(fold_totals, n_ordinary), training, rules)
        fold_joined = join(fold_totals[:n_ordinary], fold_demand)
        return _add_extra_bins(fold_joined, fold_totals, training, rules)

    # The cap also binds if special or missing values had to share a bin.
    n_bins, n_wanted = len(bins.totals), bins.n_ordinary + len(apart) - 1
    extras_are_capped = n_bins == rules.goal.n_clusters and n_bins < n_wanted
    most = _max_relevance(joined, apart, training)
    return Binning(bins, in_fold, most, joined.is_capped or extras_are_capped)


def _set_apart(totals: Totals, n_ordinary: int) -> Floats:
    """Return the counts of all ordinary values together, and of each other piece."""
    ordinary = totals.counts[:n_ordinary].sum(axis=0, keepdims=True)
    extras = totals.counts[n_ordinary:]
    return np.concatenate([ordinary, extras[extras.any(axis=1)]])


def _demand(apart: Floats, training: Training, rules: Rules) -> Demand:
    """Return what is left for the ordinary values, once the others have their bins."""
    n_extras, total = len(apart) - 1, float(apart.sum())
    cap = rules.goal.n_clusters or sys.maxsize
    return Demand(
        goal=rules.goal,
        total=total,
        extra_gain=gain(training.cut_counts(apart)) if n_extras else 0.0,
        # The values keep room for one cut, even if special values then share a bin.
        max_bins=max(cap - n_extras, min(cap, 2)),
        min_size=rules.min_share * total * (1 - _SIZE_SLACK),
        directions=rules.directions,
        training=training,
    )


def _join_ordinary(
    totals: Totals, demand: Demand, pieces: Pieces
) -> tuple[Joined, Join]:
    """Join the ordinary pieces as their kind asks. Also return how a fold does that."""
    if pieces.lows is not None and pieces.highs is not None:
        join = partial(join_intervals, lows=pieces.lows, highs=pieces.highs)
        return join(totals, demand), join
    if len(totals) == 2:
        return join_two_levels(totals, demand), join_two_levels
    joined, groups = bin_levels(totals, demand)
    if groups is None:
        return joined, lambda fold_totals, _: join_all(fold_totals)
    return joined, groups.join_in_fold


def _add_extra_bins(
    joined: Joined, totals: Totals, training: Training, rules: Rules
) -> Bins:
    """Give special and missing values their own bins, and weigh each bin's evidence."""
    n_ordinary = int(joined.bins.max(initial=-1)) + 1
    extras = totals[len(joined.bins) :]
    is_filled = extras.sizes > 0
    # Each extra piece with samples takes the next bin after the ordinary ones.
    extra_bins = np.where(is_filled, n_ordinary + np.cumsum(is_filled) - 1, -1)
    bins = np.concatenate([joined.bins, extra_bins])
    totals = joined.totals.followed_by(extras)
    sums = totals.by_bin(bins)
    cap = rules.goal.n_clusters or len(sums)
    # If neither the values nor their absence say anything, the column is one bin.
    is_uncut = is_filled.any() and n_ordinary <= 1
    if is_uncut and not bins_differ(training.test_counts(sums.counts)):
        cap = 1
    # Over the cap, the smallest extra bin joins the bin that is most like it.
    while len(sums) > cap:
        smallest = n_ordinary + int(sums.sizes[n_ordinary:].argmin())
        hosts = np.delete(np.arange(len(sums)), smallest)
        bins = merge_into_nearest(bins, sums.counts, smallest, hosts)
        sums = totals.by_bin(bins)
    woe = weights_of_evidence(sums, training, joined.direction, n_ordinary)
    return Bins(bins, n_ordinary, sums, woe)


def _max_relevance(joined: Joined, apart: Floats, training: Training) -> float:
    """Return I(T;Y) of the finest ordinary bins, and one for each other piece."""
    if joined.finest is not None:
        return mutual_information(np.concatenate([joined.finest, apart[1:]]))
    # The ordinary values are alike, so only setting the others apart can gain.
    apart = apart[apart.any(axis=1)]
    if bins_differ(training.test_counts(apart)):
        return mutual_information(apart)
    return 0.0


def _overlapped_bins(
    bins: Bins, fitted: Bins, totals: Totals, neutral_bin: int
) -> Indices:
    """Return the fitted bin that shares most samples with each bin of a fold."""
    # The last row and column take the pieces of bin -1.
    shared = np.zeros((len(bins.woe), len(fitted.woe)))
    np.add.at(shared, (bins.of, fitted.of), totals.sizes)
    return np.append(shared[:-1, :-1].argmax(axis=1), neutral_bin)


def _record(
    pieces: Pieces, bins: Bins, weighed: Totals, training: Training
) -> BinnedColumn:
    """Return the fitted record. `weighed` has the pieces' totals in sample weight."""
    slots, firsts = fitted_slots(pieces, bins.of)
    # Reports show the plain sums. Only the output and the relevance are shrunk.
    sums, sizes = weighed.by_bin(bins.of), weighed.sizes
    # Pieces that were seen just once foretell how often a served level is new.
    n_seen_once = np.count_nonzero(are_seen_once(sizes, training.unit_weight))
    expects_new = expects_new_levels(int(n_seen_once), training.n_observations)
    return BinnedColumn(
        slots=slots,
        bins=np.where(bins.of < 0, len(sums), bins.of)[firsts],
        n_ordinary=bins.n_ordinary,
        sizes=np.add.reduceat(sizes, firsts),
        counts=sums.counts,
        means=training.to_y(sums.means) if training.is_continuous else None,
        woe=bins.woe,
        neutral_bin=_neutral_bin(bins.totals, training),
        relevance=mutual_information(bins.totals.counts),
        is_open_ended=slots.kind == "categorical" and expects_new,
        unit_weight=training.unit_weight,
    )


def _neutral_bin(totals: Totals, training: Training) -> int:
    """Return the bin nearest the prior: by its mean, or else by KL divergence."""
    if training.is_continuous:
        # Scores are centred, so the prior's mean is 0.
        return int(np.abs(totals.means).argmin())
    # KL(P(Y) || P(Y|t)) is least where sum_y P(y) log P(y|t) is greatest.
    counts = totals.counts
    return int((safe_log(normalize(counts)) @ counts.sum(axis=0)).argmax())


def fitted_slots(pieces: Pieces, bins: Indices) -> tuple[Slots, Indices]:
    """Keep only the cuts between bins. Also return the first piece of each slot."""
    slots, firsts = pieces.slots, np.arange(len(bins))
    # Levels keep a slot each, as they are found one by one. Given cuts all stay.
    if not slots.n_intervals or pieces.lows is None or pieces.highs is None:
        return slots, firsts
    starts = np.flatnonzero(np.diff(bins[: pieces.n_ordinary])) + 1
    # A cut may lie anywhere between the training values on its two sides.
    cuts = roundest_cuts(pieces.highs[starts - 1], pieces.lows[starts], slots.kind)
    firsts = np.concatenate([[0], starts, firsts[pieces.n_ordinary :]])
    return replace(slots, cuts=cuts), firsts
