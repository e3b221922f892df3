"""Decide how many separate observations the samples and their weights stand for.

A row can recur, or carry a whole weight, for two reasons. In a survey or a table of
counts each repeat is a separate observation, and the folds must share them out: if all
of (shop, yes) were held out at once, only (shop, no) would be left to learn from. After
oversampling the repeats are copies, and must stay in one fold, or a model that
memorises them would seem perfect. Three rules tell them apart:

1. *Counts.* Weights count repeats if they are whole, or if the samples are the cells
   of a table. Any other weight is one repeat.
2. *Copies.* Repeats that agree on y are copies, if chance would not repeat such rows
   or if a row can be learnt from the others. A point mass, such as the row in which
   all is missing, never is, nor are the frequent rows of a full grid.
3. *Factors.* What multiplies a whole class, as class weights and oversampling do, is
   divided out.

After rule 1 the rules see only the total of each *pair* of a row and a label, so a
whole weight acts exactly as that many repeats. The user's groups overrule them all:
samples of two groups are never copies of each other.
"""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from numpy.typing import NDArray

from skib._data.cells.keys import row_keys
from skib._data.cells.read import Cells
from skib._data.folds.detail import chance_repeats, is_learnable
from skib._data.folds.pairs import (
    FEW,
    HANDFUL,
    SINGLES,
    Pairs,
    is_oversampled,
    number_pairs,
    one_of_each,
    ranks,
    sum_pairs,
)
from skib._data.targets import Target
from skib._utils.information import Floats, Indices

# If fewer of the observations than this are repeats, either answer gives the same fit.
_RARE_REPEATS = 0.02
# Copies never disagree. Allow this share of the disagreement that shuffled labels would
# give, for the odd pair of true duplicates.
_AGREEMENT = 0.1
# Rows are too detailed to recur if chance would repeat less than this share of them.
_CHANCE_REPEATS = 0.01
# From this chance on, the rows fill most of the grid of their columns' values. The
# typical row of such a grid recurs often if it has this total.
_FULL_GRID, _OFTEN = 0.5, 5
# Amounts that are not whole are shared out as this many observations of the mean pair.
_OBSERVATIONS_PER_AMOUNT = 100
# Counts are kept below this, so that their running total is exact in a float.
_MOST_OBSERVATIONS = 1e15
# The significant bits of a float64, all of which a copy keeps.
DOUBLE_BITS = 53


class Weighting(Enum):
    """What sample weights mean."""

    COUNTS = auto()
    # The cells of a table that are not whole: soft labels, shares or estimated counts.
    AMOUNTS = auto()
    IMPORTANCE = auto()


@dataclass(frozen=True)
class Observations:
    """How many separate observations the samples stand for.

    Attributes
    ----------
    rows : ndarray of shape (n_samples,)
        Each sample's distinct row, apart from any `ignored_ids`.
    pairs : ndarray of shape (n_samples,)
        Each sample's pair of such a row and a y, numbered by row and then by y. Where
        IDs are ignored, a pair holds several distinct rows of X.
    repeats : ndarray of shape (n_samples,)
        How many repeats of its pair each sample stands for: its weight, if all are
        whole.
    counts : ndarray of shape (n_pairs,)
        The separate observations among the repeats of each pair.
    stays_whole : ndarray of shape (n_rows,)
        Whether all the samples with a row must stay in one fold.
    ignored_ids : tuple of int
        The ID columns in which alone some copies differ.
    """

    rows: Indices
    pairs: Indices
    repeats: Indices
    counts: Indices
    stays_whole: NDArray[np.bool_]
    ignored_ids: tuple[int, ...] = ()

    @property
    def keeps_rows_whole(self) -> bool:
        """Whether no row is shared among the folds."""
        return bool(self.stays_whole.all())


def count_observations(
    cells: Cells,
    rows: Indices,
    target: Target,
    weights: Floats,
    ids: Indices,
    groups: Indices | None,
) -> Observations:
    """Count the observations behind samples with positive weights.

    `rows` numbers the distinct rows of `cells` in a random order. `ids` are the columns
    that look like IDs.
    """
    values = ranks(target.numbers)
    pair_of = number_pairs(rows, values)
    weighting = weighting_of(
        are_whole(weights), np.bincount(pair_of), np.bincount(rows)
    )
    # The cells of a table share its few values of y. Measured values all differ.
    if weighting is Weighting.AMOUNTS and values.max() >= len(values) / 2:
        weighting = Weighting.IMPORTANCE
    repeats = _count_repeats(weights, weighting)
    are_soft = weighting is Weighting.AMOUNTS
    pairs = sum_pairs(pair_of, rows, target, repeats, are_soft)
    without_ids = None
    if groups is None and 0 < len(ids) < cells.numbers.shape[1]:
        without_ids = _copies_behind_ids(cells, ids, pairs, target, repeats)
    if without_ids is None:
        are_copies, stay_together = _judge_repeats(pairs, cells)
    else:
        pairs, are_copies, stay_together = without_ids, True, True
    counts = _without_copies(pairs) if are_copies else _without_factors(pairs)
    if groups is not None:
        in_each_group = one_of_each(number_pairs(pairs.of, groups))
        counts = np.maximum(counts, np.bincount(pairs.of[in_each_group]))
    stays_whole = np.zeros(len(pairs.row_totals), dtype=bool)
    return Observations(
        rows=pairs.rows[pairs.of],
        pairs=pairs.of,
        repeats=repeats,
        counts=counts,
        stays_whole=~pairs.is_point_mass if stay_together else stays_whole,
        ignored_ids=() if without_ids is None else tuple(ids.tolist()),
    )


def are_whole(weights: Floats | Indices) -> bool:
    """Tell whether all the weights are whole numbers."""
    return bool((weights == np.floor(weights)).all())


def weighting_of(
    is_whole: bool, per_pair: Floats | Indices, per_row: Floats | Indices
) -> Weighting:
    """Apply rule 1, given the number of samples that each pair and each row has."""
    if is_whole:
        return Weighting.COUNTS
    # In a table, no cell has two samples, though most rows have several.
    if per_pair.max() == 1 and np.mean(per_row > 1) > 0.5:
        return Weighting.AMOUNTS
    return Weighting.IMPORTANCE


def are_class_weights(weighted: Floats, plain: Floats, n_samples: int) -> bool:
    """Tell whether a table by label is its plain counts times a factor per class.

    This is rule 3 for a table that is summed batch by batch, and so has no rows left.
    """
    totals = plain.sum(axis=0)
    factors = weighted.sum(axis=0) / np.where(totals > 0, totals, 1)
    follow = np.allclose(weighted, plain * factors, rtol=1e-6, atol=0)
    return follow and n_samples >= FEW


def _count_repeats(weights: Floats, weighting: Weighting) -> Indices:
    if weighting is Weighting.IMPORTANCE:
        return np.ones(len(weights), dtype=np.intp)
    if weighting is Weighting.AMOUNTS:
        weights = weights / weights.mean() * _OBSERVATIONS_PER_AMOUNT
    scale = min(1, _MOST_OBSERVATIONS / weights.sum())
    return np.maximum(np.ceil(weights * scale), 1).astype(np.intp)


def _judge_repeats(pairs: Pairs, cells: Cells) -> tuple[bool, bool]:
    """Apply rule 2: tell whether repeats are copies, and whether they share a fold.

    Repeats that only mostly agree are separate observations. They still share a fold if
    a row can be learnt from the others, as that costs little and prevents any leak.
    """
    sizes = pairs.row_totals
    if _hardly_repeat(sizes):
        return True, True
    if len(sizes) < FEW:
        return False, False
    agree = _agree(pairs)
    if not agree and pairs.disagrees[sizes > 1].mean() >= 0.5:
        return False, False
    by_chance = chance_repeats(cells, pairs)
    if agree and by_chance < _CHANCE_REPEATS:
        return True, True
    # Where most possible rows occur, and often, they agree because y follows a rule.
    if agree and by_chance >= _FULL_GRID and np.median(sizes) >= _OFTEN:
        return False, False
    stay_together = is_learnable(cells, pairs)
    return agree and stay_together, stay_together


def _copies_behind_ids(
    cells: Cells, ids: Indices, given: Pairs, target: Target, repeats: Indices
) -> Pairs | None:
    """Return the pairs without the IDs, if those leave no doubt that they are copies.

    Rows that differ in an ID are more likely separate, so here they must be too
    detailed to recur, and their weights count for nothing.
    """
    counted = np.isin(np.arange(cells.numbers.shape[1]), ids, invert=True)
    keys = row_keys(cells, counted, DOUBLE_BITS)
    # The usual case needs only a plain sort: the other columns tell the rows apart too.
    if np.count_nonzero(np.diff(np.sort(keys))) + 1 == len(given.row_totals):
        return None
    rows = np.unique(keys, return_inverse=True)[1]
    pair_of = number_pairs(rows, given.values[given.of])
    once_each = np.zeros_like(repeats)
    once_each[given.samples] = 1
    pairs = sum_pairs(pair_of, rows, target, once_each, given.are_soft)
    # The parts of a soft label are one row, and so is a row with two labels.
    sizes = np.bincount(rows[given.row_samples])[~pairs.is_point_mass]
    if len(sizes) < FEW or _hardly_repeat(sizes) or not _agree(pairs):
        return None
    if chance_repeats(cells, pairs, ids) >= _CHANCE_REPEATS:
        return None
    return sum_pairs(pair_of, rows, target, repeats, given.are_soft)


def _hardly_repeat(row_totals: Floats | Indices) -> bool:
    return bool(len(row_totals) > (1 - _RARE_REPEATS) * row_totals.sum())


def _agree(pairs: Pairs) -> bool:
    """Tell whether far fewer rows have two labels than shuffling would give them."""
    commonest = np.bincount(pairs.values).max() / len(pairs.values)
    by_chance = (1 - commonest ** (pairs.row_totals - 1)).sum()
    return bool(pairs.disagrees.sum() <= _AGREEMENT * by_chance)


def _without_copies(pairs: Pairs) -> Indices:
    """Return the observations of each pair, where repeats are copies.

    That is one, except in the rows that show themselves to hold several.
    """
    holds_several = (pairs.disagrees | pairs.is_point_mass)[pairs.rows]
    several = np.maximum(pairs.relative_totals, 1).astype(np.intp)
    return np.where(holds_several, several, 1)


def _without_factors(pairs: Pairs) -> Indices:
    """Apply rule 3, and return the observations of each pair."""
    common = np.gcd.reduce(pairs.totals)
    counts = np.empty_like(pairs.totals)
    for members in pairs.by_class.values():
        totals = pairs.totals[members] // common
        factor = _class_factor(totals, pairs.widest // common)
        counts[members] = np.maximum(np.rint(totals / factor), 1)
    return counts * (common // common_weight(pairs.totals, pairs.row_totals))


def common_weight(totals: Floats | Indices, row_totals: Floats) -> int:
    """Return how often every sample was repeated, given the positive totals of pairs.

    The totals 200, 300 and 700 may be round counts, or 2, 3 and 7 samples of weight
    100. They are the latter if labels are noisy, and yet some row's total is just 100:
    so many separate observations would not all have one label.
    """
    is_noisy = len(totals) > len(row_totals) >= FEW
    if not is_noisy or totals.max() > _MOST_OBSERVATIONS or not are_whole(totals):
        return 1
    common = int(np.gcd.reduce(totals.astype(np.int64)))
    return common if (row_totals == common).any() else 1


def _class_factor(totals: Indices, widest: Indices) -> float:
    """Return how many copies were made of each observation of one class."""
    # A whole class weight divides every total of its class.
    divisor = np.gcd.reduce(totals)
    if len(totals) >= FEW and divisor > 1:
        return float(divisor)
    # The smallest totals of an oversampled class are copies of one observation each.
    if len(totals) > HANDFUL and is_oversampled(totals, widest):
        return float(np.quantile(totals, max(np.mean(widest == 1), SINGLES)))
    return 1.0
