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
   all is missing, never is.
3. *Factors.* What multiplies a whole class, as class weights and oversampling do, is
   divided out.

After rule 1 the rules see only the total of each *pair* of a row and a label, so a
whole weight acts exactly as that many repeats. The user's groups overrule them all:
samples of two groups are never copies of each other.
"""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.stats import rankdata

from skib._data.cells.keys import row_keys
from skib._data.cells.read import Cells
from skib._data.targets import Target
from skib._utils.information import Floats, Indices

# If fewer of the observations than this are repeats, either answer gives the same fit.
_RARE_REPEATS = 0.02
# Fewer samples or rows than this show no pattern, and are too few to hold out whole.
_FEW = 20
# A class with this few pairs does not show how often one of its rows usually recurs.
_HANDFUL = 5
# The usual total of a pair is this quantile of its class. For uneven weights, that is
# near the weight of one observation by Kish's formula, and above their mean.
_USUAL_QUANTILE = 0.9
# A point mass has over this many times the usual total.
_POINT_MASS = 10
# Copies never disagree. Allow this share of the disagreement that shuffled labels would
# give, for the odd pair of true duplicates.
_AGREEMENT = 0.1
# Rows are too detailed to recur if chance would repeat less than this share of them.
_CHANCE_REPEATS = 0.01
# A held-out row loses little if each of its values occurs in this many rows.
_WELL_SHARED = 10
# Before it was copied, a rare class had at least this share of pairs seen just once.
_SINGLES = 0.25
# A rare class has under this share of the pairs of the widest class.
_NARROW = 0.8
# Rows are judged by a sample of about this many cells, with rows in these bounds.
_SAMPLE_CELLS, _SAMPLE_ROWS = 10**6, (100, 1000)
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
        Each sample's pair of a row and a y. Pairs are numbered by row, then by y.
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


@dataclass(frozen=True)
class _Pairs:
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
    def row_totals(self) -> Floats:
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
            if len(totals) <= _HANDFUL and not _is_oversampled(totals, self.widest):
                totals = self.widest
            usual[members] = np.quantile(totals, _USUAL_QUANTILE, method="lower")
        return self.totals / usual

    @cached_property
    def is_point_mass(self) -> NDArray[np.bool_]:
        """Whether each row recurs far more often than copying would explain."""
        return np.bincount(self.rows, self.relative_totals) > _POINT_MASS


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
    values = _ranks(target.numbers)
    pair_of = _number_pairs(rows, values)
    weighting = weighting_of(
        are_whole(weights), np.bincount(pair_of), np.bincount(rows)
    )
    # The cells of a table share its few values of y. Measured values all differ.
    if weighting is Weighting.AMOUNTS and values.max() >= len(values) / 2:
        weighting = Weighting.IMPORTANCE
    repeats = _count_repeats(weights, weighting)
    are_soft = weighting is Weighting.AMOUNTS
    pairs = _sum_pairs(pair_of, rows, target, repeats, are_soft)
    without_ids = None
    if groups is None and 0 < len(ids) < cells.numbers.shape[1]:
        without_ids = _copies_behind_ids(cells, ids, pairs, target, repeats)
    if without_ids is None:
        are_copies, stay_together = _judge_repeats(pairs, cells)
    else:
        pairs, are_copies, stay_together = without_ids, True, True
    counts = _without_copies(pairs) if are_copies else _without_factors(pairs)
    if groups is not None:
        in_each_group = one_of_each(_number_pairs(pairs.of, groups))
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


def one_of_each(codes: Indices) -> Indices:
    """Return a place at which each code occurs. None below the largest is lacking."""
    places = np.empty(codes.max() + 1, dtype=np.intp)
    places[codes] = np.arange(len(codes))
    return places


def _ranks(values: Floats | Indices) -> Indices:
    """Return each value's place among the sorted distinct values."""
    return np.asarray(pd.factorize(values, sort=True)[0])


def _number_pairs(rows: Indices, values: Indices) -> Indices:
    """Number the distinct pairs by row, and then by value."""
    if rows.max() + 1 == len(rows):
        return rows
    return _ranks(rows * (values.max() + 1) + values)


def _sum_pairs(
    pair_of: Indices, rows: Indices, target: Target, repeats: Indices, are_soft: bool
) -> _Pairs:
    samples = one_of_each(pair_of)
    return _Pairs(
        of=pair_of,
        samples=samples,
        rows=rows[samples],
        values=np.unique(target.numbers[samples], return_inverse=True)[1],
        labels=target.labels[samples],
        totals=np.bincount(pair_of, repeats).astype(np.intp),
        are_soft=are_soft,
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
    return follow and n_samples >= _FEW


def _count_repeats(weights: Floats, weighting: Weighting) -> Indices:
    if weighting is Weighting.IMPORTANCE:
        return np.ones(len(weights), dtype=np.intp)
    if weighting is Weighting.AMOUNTS:
        weights = weights / weights.mean() * _OBSERVATIONS_PER_AMOUNT
    scale = min(1, _MOST_OBSERVATIONS / weights.sum())
    return np.maximum(np.ceil(weights * scale), 1).astype(np.intp)


def _judge_repeats(pairs: _Pairs, cells: Cells) -> tuple[bool, bool]:
    """Apply rule 2: tell whether repeats are copies, and whether they share a fold.

    Repeats that only mostly agree are separate observations. They still share a fold if
    a row can be learnt from the others, as that costs little and prevents any leak.
    """
    sizes = pairs.row_totals
    if _hardly_repeat(sizes):
        return True, True
    if len(sizes) < _FEW:
        return False, False
    agree = _agree(pairs)
    if not agree and pairs.disagrees[sizes > 1].mean() >= 0.5:
        return False, False
    if _is_learnable(cells, pairs):
        return agree, True
    are_copies = agree and _chance_repeats(cells, pairs) < _CHANCE_REPEATS
    return are_copies, are_copies


def _copies_behind_ids(
    cells: Cells, ids: Indices, given: _Pairs, target: Target, repeats: Indices
) -> _Pairs | None:
    """Return the pairs without the IDs, if those leave no doubt that they are copies.

    Rows that differ in an ID are more likely separate, so here they must be too
    detailed to recur, and their weights count for nothing.
    """
    counted = np.isin(np.arange(cells.numbers.shape[1]), ids, invert=True)
    rows = np.unique(row_keys(cells, counted, DOUBLE_BITS), return_inverse=True)[1]
    pair_of = _number_pairs(rows, given.values[given.of])
    once_each = np.zeros_like(repeats)
    once_each[given.samples] = 1
    pairs = _sum_pairs(pair_of, rows, target, once_each, given.are_soft)
    # The parts of a soft label are one row, and so is a row with two labels.
    sizes = np.bincount(rows[_distinct_rows(given)])[~pairs.is_point_mass]
    if len(sizes) < _FEW or _hardly_repeat(sizes) or not _agree(pairs):
        return None
    if _chance_repeats(cells, pairs, ids) >= _CHANCE_REPEATS:
        return None
    return _sum_pairs(pair_of, rows, target, repeats, given.are_soft)


def _distinct_rows(pairs: _Pairs) -> Indices:
    """Return a sample with each row."""
    return pairs.samples[one_of_each(pairs.rows)]


def _hardly_repeat(row_totals: Floats | Indices) -> bool:
    return bool(len(row_totals) > (1 - _RARE_REPEATS) * row_totals.sum())


def _agree(pairs: _Pairs) -> bool:
    """Tell whether far fewer rows have two labels than shuffling would give them."""
    commonest = np.bincount(pairs.values).max() / len(pairs.values)
    by_chance = (1 - commonest ** (pairs.row_totals - 1)).sum()
    return bool(pairs.disagrees.sum() <= _AGREEMENT * by_chance)


def _chance_repeats(
    cells: Cells, pairs: _Pairs, ignored: Indices | None = None
) -> float:
    """Return how often chance would draw a recurring row again, column by column.

    Only the rows that recur are compared. Chance repeats those with common values, so
    they are alike, where copying repeats any.
    """
    distinct = _distinct_rows(pairs)
    others, is_measured = _count_matches(cells, distinct[pairs.row_totals > 1], ignored)
    # A code can be drawn again even if no other row has it. A measurement cannot.
    matches = others.mean(axis=0) / len(others) + ~is_measured / len(distinct)
    with np.errstate(under="ignore"):
        return float(len(distinct) * matches.prod())


def _is_learnable(cells: Cells, pairs: _Pairs) -> bool:
    """Tell whether each value of a typical row is common among the other rows."""
    distinct = _distinct_rows(pairs)
    others = _count_matches(cells, distinct, None)[0]
    rarest = others.min(axis=1, initial=len(others))
    return bool(np.median(rarest) * len(distinct) / len(others) >= _WELL_SHARED)


def _count_matches(
    cells: Cells, rows: Indices, ignored: Indices | None
) -> tuple[Floats, NDArray[np.bool_]]:
    """Count, for each cell of a sample of the rows, the other rows with its value.

    Also tell which columns hold measurements, and so numbers that are not whole.
    """
    n_rows = np.clip(_SAMPLE_CELLS // cells.numbers.shape[1], *_SAMPLE_ROWS)
    sample = cells.take(rows[:n_rows])
    table, columns = sample.numbers, np.arange(sample.numbers.shape[1])
    if sparse.issparse(table):
        columns = np.unique(table.indices)
        table = table[:, columns].toarray()
    table = np.nan_to_num(table.astype(np.float64), nan=np.finfo(np.float64).max)
    is_measured = (table != np.floor(table)).any(axis=0)
    for position, words in sample.words.items():
        table[words != 0, position] = words[words != 0]
    if ignored is not None:
        is_kept = np.isin(columns, ignored, invert=True)
        table, is_measured = table[:, is_kept], is_measured[is_kept]
    return rankdata(table, "max", axis=0) - rankdata(table, "min", axis=0), is_measured


def _without_copies(pairs: _Pairs) -> Indices:
    """Return the observations of each pair, where repeats are copies.

    That is one, except in the rows that show themselves to hold several.
    """
    holds_several = (pairs.disagrees | pairs.is_point_mass)[pairs.rows]
    several = np.maximum(pairs.relative_totals, 1).astype(np.intp)
    return np.where(holds_several, several, 1)


def _without_factors(pairs: _Pairs) -> Indices:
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
    is_noisy = len(totals) > len(row_totals) >= _FEW
    if not is_noisy or totals.max() > _MOST_OBSERVATIONS or not are_whole(totals):
        return 1
    common = int(np.gcd.reduce(totals.astype(np.int64)))
    return common if (row_totals == common).any() else 1


def _class_factor(totals: Indices, widest: Indices) -> float:
    """Return how many copies were made of each observation of one class."""
    # A whole class weight divides every total of its class.
    divisor = np.gcd.reduce(totals)
    if len(totals) >= _FEW and divisor > 1:
        return float(divisor)
    # The smallest totals of an oversampled class are copies of one observation each.
    if len(totals) > _HANDFUL and _is_oversampled(totals, widest):
        return float(np.quantile(totals, max(np.mean(widest == 1), _SINGLES)))
    return 1.0


def _is_oversampled(totals: Indices, widest: Indices) -> bool:
    """Tell whether a rare class was oversampled, given its totals and the widest's.

    It then has fewer pairs, and yet fewer of them were seen just once. That sign is
    weak in a class of few pairs, or where every row recurs. The class must then also
    have exactly the total of the widest, as samplers aim at.
    """
    singles = np.mean(widest == 1)
    is_narrow = 1 < len(totals) < _NARROW * len(widest) and len(widest) >= _FEW
    if not is_narrow or np.mean(totals == 1) > singles / 2:
        return False
    is_clear = len(totals) >= _FEW and singles >= _SINGLES
    return bool(is_clear or totals.sum() == widest.sum())
