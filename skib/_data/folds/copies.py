"""Decide how many separate observations the samples and their weights stand for.

A row can recur, or carry a whole weight, for two reasons. In a survey or a table of
counts each repeat is a separate observation, and the folds must share them out: if all
of (shop, yes) were held out at once, only (shop, no) would be left to learn from. After
oversampling the repeats are copies, and must stay in one fold, or a model that
memorises them would seem perfect. Four rules tell them apart:

1. *Counts.* Weights count repeats if they are whole, or if the samples are the cells
   of a table. Any other weight is one repeat.
2. *Copies.* Repeats that agree on y are copies, if chance would not repeat such rows
   or if a row can be learnt from the others.
3. *Doubt.* Repeats that only mostly agree are separate. They still stay in one fold if
   a row can be learnt from the others.
4. *Factors.* What multiplies a whole class, as class weights and oversampling do, is
   divided out.

After rule 1 the rules see only the total of each *pair* of a row and a label, so a
whole weight acts exactly as that many repeats.
"""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np
from scipy import sparse
from scipy.stats import rankdata

from skib._data.cells.read import Cells
from skib._data.folds.sorting import dense_ranks, first_places
from skib._data.targets import Target
from skib._utils.information import Floats, Indices

# If fewer of the observations than this are repeats, either answer gives the same fit.
_RARE_REPEATS = 0.02
# Fewer samples or rows than this show no pattern, and are too few to hold out whole.
_FEW = 20
# Copying repeats many rows. This few heavy rows are point masses, such as 0 or -999.
_POINT_MASSES = 5
# Copies never disagree. Allow this share of the disagreement that shuffled labels would
# give, for the odd pair of true duplicates.
_AGREEMENT = 0.1
# Rows are too detailed to recur if chance would repeat less than this share of them.
_CHANCE_REPEATS = 0.01
# A held-out row loses little if each of its values occurs in this many rows.
_WELL_SHARED = 10
# A class counts as oversampled only beside one with this share of pairs seen just once.
_MANY_SINGLES = 0.2
# A class lacks many rows if it has under this share of the pairs of the widest class.
_NARROW = 0.8
# So rare a class had at least this share of pairs seen once, before it was copied.
_SINGLES_IF_NARROW = 0.25
# Rows are judged by a sample of about this many cells, with rows in these bounds.
_SAMPLE_CELLS, _SAMPLE_ROWS = 10**6, (100, 1000)
# Amounts that are not whole are shared out as this many observations of the mean pair.
_OBSERVATIONS_PER_AMOUNT = 100
# Counts are kept below this, so that their running total is exact in a float.
_MOST_OBSERVATIONS = 1e15


class Weighting(Enum):
    """What sample weights mean."""

    COUNTS = auto()
    # The cells of a table that are not whole: soft labels, shares or estimated counts.
    AMOUNTS = auto()
    IMPORTANCE = auto()


class Repeats(Enum):
    """What the repeats of a row are."""

    SEPARATE = auto()
    DOUBTFUL = auto()
    COPIES = auto()


@dataclass(frozen=True)
class Observations:
    """How many separate observations the samples stand for.

    Attributes
    ----------
    rows : ndarray of shape (n_samples,)
        Each sample's distinct row.
    pairs : ndarray of shape (n_samples,)
        Each sample's pair of a row and a y. Pairs are numbered by row, then by y.
    repeats : ndarray of shape (n_samples,)
        How many repeats of its pair each sample stands for: its weight, if all are
        whole.
    counts : ndarray of shape (n_pairs,)
        The separate observations among the repeats of each pair.
    keeps_rows_whole : bool
        Whether all the samples with one row must stay in one fold.
    """

    rows: Indices
    pairs: Indices
    repeats: Indices
    counts: Indices
    keeps_rows_whole: bool


@dataclass(frozen=True)
class _Pairs:
    """Each pair's first sample, row, rank of y, label, and total of repeats."""

    firsts: Indices
    rows: Indices
    values: Indices
    labels: Indices
    totals: Indices

    @property
    def row_totals(self) -> Any:
        return np.bincount(self.rows, self.totals)

    @property
    def is_mixed(self) -> Any:
        """Whether each row has more than one y."""
        return np.bincount(self.rows) > 1


def count_observations(
    cells: Cells, rows: Indices, target: Target, weights: Floats
) -> Observations:
    """Count the observations behind samples with positive weights.

    `rows` numbers the distinct rows of `cells` in a random order.
    """
    values = dense_ranks(target.numbers)
    pair_of = dense_ranks(rows * (values.max() + 1) + values)
    firsts = first_places(pair_of)
    per_pair, per_row = np.bincount(pair_of), np.bincount(rows)
    weighting = weighting_of(are_whole(weights), per_pair, per_row)
    repeats = _count_repeats(weights, weighting)
    totals = np.bincount(pair_of, repeats).astype(np.intp)
    pairs = _Pairs(firsts, rows[firsts], values[firsts], target.labels[firsts], totals)
    verdict = _judge_repeats(pairs, cells, weighting)
    if verdict is Repeats.COPIES:
        return Observations(rows, pair_of, repeats, np.ones_like(totals), True)
    counts = _without_factors(pairs)
    return Observations(rows, pair_of, repeats, counts, verdict is Repeats.DOUBTFUL)


def are_whole(weights: Floats) -> bool:
    """Tell whether all the weights are whole numbers."""
    return bool((weights == np.floor(weights)).all())


def weighting_of(is_whole: bool, per_pair: Any, per_row: Any) -> Weighting:
    """Apply rule 1, given the number of samples that each pair and each row has."""
    if is_whole:
        return Weighting.COUNTS
    # In a table, no cell has two samples, though most rows have several.
    if per_pair.max() == 1 and np.mean(per_row > 1) > 0.5:
        return Weighting.AMOUNTS
    return Weighting.IMPORTANCE


def are_class_weights(weighted: Floats, plain: Floats, n_samples: int) -> bool:
    """Tell whether a table by label is its plain counts times a factor per class.

    This is rule 4 for a table that is summed batch by batch, and so has no rows left.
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


def _judge_repeats(pairs: _Pairs, cells: Cells, weighting: Weighting) -> Repeats:
    """Apply rules 2 and 3."""
    sizes, is_mixed = pairs.row_totals, pairs.is_mixed
    if _hardly_repeat(sizes):
        return Repeats.COPIES
    # Too few rows show no pattern, and nor do a few point masses among single rows.
    lighter = sizes if _has_filled_class(pairs) else np.sort(sizes)[:-_POINT_MASSES]
    if len(sizes) < _FEW or _hardly_repeat(lighter):
        return Repeats.SEPARATE
    # Shuffled labels would mix about this many rows.
    commonest = np.bincount(pairs.values).max() / len(pairs.values)
    by_chance = (1 - commonest ** (sizes - 1)).sum()
    # The amounts of one row may be one soft label, so they are no disagreement.
    agree = weighting is Weighting.AMOUNTS or is_mixed.sum() <= _AGREEMENT * by_chance
    if not agree and is_mixed[sizes > 1].mean() >= 0.5:
        return Repeats.SEPARATE
    distinct = pairs.firsts[first_places(pairs.rows)]
    is_detailed, is_learnable = _judge_rows(cells, distinct)
    if agree and (is_detailed or is_learnable):
        return Repeats.COPIES
    return Repeats.DOUBTFUL if is_learnable else Repeats.SEPARATE


def _hardly_repeat(row_totals: Floats) -> bool:
    return bool(len(row_totals) > (1 - _RARE_REPEATS) * row_totals.sum())


def _has_filled_class(pairs: _Pairs) -> bool:
    """Tell whether a class on a handful of rows matches the widest one's total."""
    n_pairs, sums = np.bincount(pairs.labels), np.bincount(pairs.labels, pairs.totals)
    is_handful = (n_pairs > 1) & (n_pairs <= _POINT_MASSES)
    return bool((sums[is_handful] == sums[n_pairs.argmax()]).any())


def _judge_rows(cells: Cells, distinct: Indices) -> tuple[bool, bool]:
    """Tell whether distinct rows are too detailed to recur, and can be learnt.

    A row can be learnt from the others if each of its values is common among them.
    """
    n_rows = np.clip(_SAMPLE_CELLS // cells.numbers.shape[1], *_SAMPLE_ROWS)
    sample = cells.take(distinct[:n_rows])
    table = sample.numbers
    if sparse.issparse(table):
        table = table[:, np.unique(table.indices)].toarray()
    table = np.nan_to_num(table.astype(np.float64), nan=np.finfo(np.float64).max)
    is_measured = (table != np.floor(table)).any(axis=0)
    for position, words in sample.words.items():
        table[words != 0, position] = words[words != 0]
    # others[i, j] counts the other rows that have the value of row i in column j.
    others = rankdata(table, "max", axis=0) - rankdata(table, "min", axis=0)
    # A code can be drawn again even if no other row has it. A measurement cannot.
    matches = (others.mean(axis=0) + ~is_measured) / len(table)
    scale = len(distinct) / len(table)
    with np.errstate(under="ignore"):
        is_detailed = len(distinct) * matches.prod() < _CHANCE_REPEATS
    rarest = others.min(axis=1, initial=len(table))
    return bool(is_detailed), bool(scale * np.median(rarest) >= _WELL_SHARED)


def _without_factors(pairs: _Pairs) -> Indices:
    """Apply rule 4, and return the observations of each pair."""
    common = np.gcd.reduce(pairs.totals)
    totals = pairs.totals // common
    # The widest class has the most pairs, and is taken not to be oversampled.
    n_pairs = np.bincount(pairs.labels)
    widest = totals[pairs.labels == n_pairs.argmax()]
    counts = np.empty_like(totals)
    for label in np.flatnonzero(n_pairs):
        in_class = pairs.labels == label
        factor = _class_factor(totals[in_class], widest)
        counts[in_class] = np.maximum(np.rint(totals[in_class] / factor), 1)
    # A divisor of all the totals may be a round number of observations. It is a weight
    # on each one if labels are noisy, and yet some rows have just that total.
    sizes = pairs.row_totals
    if len(sizes) >= _FEW and pairs.is_mixed.any() and (sizes == common).any():
        return counts
    return counts * common


def _class_factor(totals: Indices, widest: Indices) -> float:
    """Return how many copies were made of each observation of one class."""
    # A whole class weight divides every total of its class.
    divisor = np.gcd.reduce(totals)
    if len(totals) >= _FEW and divisor > 1:
        return float(divisor)
    # A class on fewer rows should have more pairs that were seen just once. If it has
    # far fewer, its smallest totals are copies of one observation each.
    singles = np.mean(widest == 1)
    lacks_singles = singles >= max(_MANY_SINGLES, 2 * np.mean(totals == 1))
    if lacks_singles and len(widest) >= _FEW and len(totals) > _POINT_MASSES:
        return float(np.quantile(totals, singles))
    # Where every row recurs, the sign is a class that matches the widest one's total
    # exactly, though it lacks many rows and was never seen just once.
    is_narrow = _FEW <= len(totals) < _NARROW * len(widest)
    if is_narrow and totals.sum() == widest.sum() and totals.min() > 1:
        return float(np.quantile(totals, _SINGLES_IF_NARROW))
    return 1.0
