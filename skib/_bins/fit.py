"""Bin one column, and encode each of its samples without that sample's label."""

import sys
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import logit

from skib._bins.binned import BinnedColumn, Slots
from skib._bins.chance import bins_differ, gain
from skib._bins.counting import Totals, Training
from skib._bins.cuts import roundest_cuts
from skib._bins.groups import group_levels, join_two_levels
from skib._bins.intervals import join_intervals
from skib._bins.joining import Demand, Joined, join_all, merge_into_nearest
from skib._bins.pieces import Pieces, find_pieces
from skib._bins.rules import Rules
from skib._counts.shrinkage import shrink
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

# A bin gets this / (p (1 - p)) samples of the prior p. That is about a normal prior on
# its weight of evidence, with the inverse of this as its variance.
_PRECISION = 1.0
# The mean of a number shrinks as the rate of two even classes does.
_EVEN_VARIANCE = 0.25
# Keeps the log odds finite in a fold that lacks a class.
_LEAST_SHARE = 1e-15
# A bin of just the least size is large enough, though its sum is off by this share.
_SIZE_SLACK = 1e-9


class Bins(NamedTuple):
    """Each piece's bin or -1, and each bin's totals and row of the output."""

    of: Indices
    n_ordinary: int
    totals: Totals
    woe: Floats


class ColumnFit(NamedTuple):
    """A column's bins, and what else its fit found.

    Attributes
    ----------
    max_relevance : float
        I(T;Y) in nats of the finest bins that differ by more than chance.
    is_capped : bool
        Whether a larger cap on the bins would have given more of them.
    held_out : ndarray or None
        Given folds, each sample's row of weights of evidence, or its fitted bin.
    """

    binned: BinnedColumn
    max_relevance: float
    is_capped: bool
    held_out: Any = None


def bin_column(
    column: Any,
    training: Training,
    rules: Rules,
    folds: Iterable[Fold] | None,
    as_codes: bool,
) -> ColumnFit:
    """Bin a column on all the samples, and then on each fold's training samples."""
    pieces = find_pieces(column, training, rules)
    # Ordinary pieces come first, then special values, missing ones and all the rest.
    n_ordinary, n_pieces = pieces.n_ordinary, pieces.slots.missing + 2
    count = partial(training.count, training.cells(pieces.of), n_pieces)
    # The chance tests need observations. The record keeps the weights as given.
    weighed = count(training.weights)
    totals = weighed / training.unit_weight
    apart = _set_apart(totals, n_ordinary)
    demand = _demand(apart, training, rules)
    joined, join = _join_ordinary(totals[:n_ordinary], demand, pieces, rules)
    fitted = _add_extra_bins(joined, totals, training, rules)
    binned = _record(pieces, fitted, weighed, training)

    # The bins that were kept are a lower bound on the most, whatever the rounding.
    most = max(_max_relevance(joined, apart, training), binned.relevance)
    # The cap also binds if special or missing values had to share a bin.
    n_wanted = fitted.n_ordinary + len(apart) - 1
    is_full = binned.n_bins == rules.goal.n_clusters
    extras_are_capped = is_full and binned.n_bins < n_wanted
    fit = ColumnFit(binned, most, joined.is_capped or extras_are_capped)
    if folds is None:
        return fit

    served = binned.codes if as_codes else binned.woe
    held_out = np.empty((len(pieces.of), *served.shape[1:]), served.dtype)
    # The pieces do not depend on y, so all the folds share them.
    for test, weights in folds:
        totals = count(weights) / training.unit_weight
        demand = _demand(_set_apart(totals, n_ordinary), training, rules)
        joined = join(totals[:n_ordinary], demand)
        bins = _add_extra_bins(joined, totals, training, rules)
        outputs: Any = bins.woe
        if as_codes:
            outputs = _overlapped_bins(bins, fitted, totals, binned.neutral_bin)
        # A piece that the fold never saw has the bin -1, and so the neutral last row.
        held_out[test] = outputs[bins.of][pieces.of[test]]
    return fit._replace(held_out=held_out)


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
    totals: Totals, demand: Demand, pieces: Pieces, rules: Rules
) -> tuple[Joined, Join]:
    """Join the ordinary pieces as their kind asks. Also return how a fold does that."""
    if pieces.lows is not None and pieces.highs is not None:
        join = partial(join_intervals, lows=pieces.lows, highs=pieces.highs)
        return join(totals, demand), join
    if rules.needs_order:
        raise ValueError(
            "monotonic_cst asks for a trend, but the levels have no order. Make the "
            "column an ordered categorical, or give it the constraint 0."
        )
    if len(totals) == 2:
        return join_two_levels(totals, demand), join_two_levels
    joined, groups = group_levels(totals, demand)
    # A column that is one bin for all the samples is one bin in each fold too.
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
    woe = _weights_of_evidence(sums, training, joined.direction, n_ordinary)
    return Bins(bins, n_ordinary, sums, woe)


def _weights_of_evidence(
    totals: Totals, training: Training, direction: int, n_ordinary: int
) -> Floats:
    """Return the shrunken output of each bin, and last the neutral output.

    For class k it is log P(t|k) / P(t|not k), and for a continuous y it is the mean.
    The first `n_ordinary` bins keep a trend in `direction`, unless that is 0.
    """
    # With two classes, a bin's score is its count of the second.
    sums = totals.counts if training.n_woes > 1 else totals.scores[:, None]
    outputs = np.zeros((len(totals) + 1, training.n_woes))
    # A single bin says nothing, and so keeps the neutral output exactly.
    if len(totals) > 1:
        sizes = totals.sizes[:, None]
        prior = sums.sum(axis=0) / sizes.sum()
        variance = _EVEN_VARIANCE if training.is_continuous else prior * (1 - prior)
        # A fold shrinks by as much as the whole, so that their outputs have one scale.
        share = sizes.sum() / training.n_observations
        strength = share * _PRECISION / np.maximum(variance, _LEAST_SHARE)
        means = shrink(sums, prior, strength, sizes)
        if direction and n_ordinary > 1:
            # A small bin at an end can shrink past its neighbour.
            ordinary = slice(n_ordinary), 0
            means[ordinary] = isotonic_regression(
                means[ordinary], weights=sizes[ordinary], increasing=direction > 0
            ).x
        if not training.is_continuous:
            # By Bayes' rule, the weight of evidence is the change in the log odds.
            means, prior = _log_odds(means), _log_odds(prior)
        outputs[:-1] = means - prior
    return training.to_y(outputs) if training.is_continuous else outputs


def _log_odds(shares: Floats) -> Floats:
    return logit(np.minimum(np.maximum(shares, _LEAST_SHARE), 1 - _LEAST_SHARE))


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
    slots, firsts = _fitted_slots(pieces, bins.of)
    # Reports show the plain sums. Only the output and the relevance are shrunk.
    sums, sizes = weighed.by_bin(bins.of), weighed.sizes
    # Pieces that were seen just once foretell how often a served level is new.
    n_seen_once = np.count_nonzero((sizes > 0) & (sizes < 2 * training.unit_weight))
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
    )


def _neutral_bin(totals: Totals, training: Training) -> int:
    """Return the bin nearest the prior: by its mean, or else by KL divergence."""
    if training.is_continuous:
        # Scores are centred, so the prior's mean is 0.
        return int(np.abs(totals.means).argmin())
    # KL(P(Y) || P(Y|t)) is least where sum_y P(y) log P(y|t) is greatest.
    counts = totals.counts
    return int((safe_log(normalize(counts)) @ counts.sum(axis=0)).argmax())


def _fitted_slots(pieces: Pieces, bins: Indices) -> tuple[Slots, Indices]:
    """Keep only the cuts between bins. Also return the first piece of each slot."""
    slots, firsts = pieces.slots, np.arange(len(bins))
    # Levels keep a slot each, as they are found one by one.
    if not slots.n_intervals or pieces.lows is None or pieces.highs is None:
        return slots, firsts
    starts = np.flatnonzero(np.diff(bins[: pieces.n_ordinary])) + 1
    # A cut may lie anywhere between the training values on its two sides.
    cuts = roundest_cuts(pieces.highs[starts - 1], pieces.lows[starts], slots.kind)
    firsts = np.concatenate([[0], starts, firsts[pieces.n_ordinary :]])
    return replace(slots, cuts=cuts), firsts
