"""Deal the cells of a training column into the pieces that bins are made of."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skib._bins.binned import Slots, object_array, read_numbers
from skib._bins.counting import Training
from skib._bins.cuts import candidate_starts, distinct_values
from skib._bins.float32 import find_twins
from skib._bins.given import are_runs, read_cuts, ties_at, unknown_levels
from skib._bins.guesses import Guesses
from skib._bins.rules import Rules
from skib._data.cells.columns import ColumnArray, declared_order
from skib._data.cells.keys import as_single
from skib._data.cells.levels import LevelIndex, as_objects, index_levels, sorted_levels
from skib._data.cells.spellings import Hashes, Spellings
from skib._utils.information import Floats, Indices

# A column gets this many pieces per square root of the observations, within bounds. The
# work grows with the square of the pieces, and so keeps step with counting the rows.
_PIECES_PER_ROOT, _MIN_PIECES, _MAX_PIECES = 1.0, 32, 256
# The pieces at the two ends are halved down to about this many observations, as smaller
# ones mostly add bins of noise. The cap bounds the work for huge weights.
_LEAST_TAIL, _MAX_HALVINGS = 20, 8
# With no more distinct values than this, as with ages, any of them may start a bin.
_FEW_VALUES = 128
# Among numbers, this many texts that recur, such as "refused", become special values.
_MAX_WORDS = 10


@dataclass(frozen=True)
class Pieces:
    """A training column in its finest slots, whose cuts are all the candidates.

    Attributes
    ----------
    of : ndarray of shape (n_samples,)
        Each sample's slot, which is its piece.
    lows, highs : ndarray of shape (n_ordinary,), or None
        The least and the greatest training value of each piece, if they are ordered.
        For ordered levels, these are their ranks. Given cuts need none.
    guesses : Guesses
        What the user should be told of how the column was read.
    """

    slots: Slots
    of: Indices
    lows: Floats | None = None
    highs: Floats | None = None
    guesses: Guesses = field(default_factory=Guesses)

    @property
    def n_ordinary(self) -> int:
        """The first pieces, which can be joined. Special and missing values follow."""
        return self.slots.n_ordinary

    @property
    def n_pieces(self) -> int:
        """The number of all pieces. The last two are missing cells and all the rest."""
        return self.slots.missing + 2


def find_pieces(column: ColumnArray, training: Training, rules: Rules) -> Pieces:
    """Tell what kind a column is of, and deal it into pieces."""
    pieces = _pieces_by_kind(column, training, rules)
    slots = pieces.slots
    if rules.cuts and not slots.n_intervals:
        raise ValueError(
            "bins gives cuts, but the column holds levels. Give a list of levels for "
            'each bin, as in [["a", "b"], ["c"]], or pass it as numbers or times.'
        )
    # Groups that do not follow the order of the levels overrule it.
    if rules.groups and slots.kind == "ordered" and not are_runs(rules.groups, slots):
        return _unordered_levels(column, rules)
    return pieces


def _pieces_by_kind(column: ColumnArray, training: Training, rules: Rules) -> Pieces:
    if rules.is_categorical:
        return _unordered_levels(column, rules)
    if isinstance(column, pd.Categorical):
        if (order := declared_order(column)) is None:
            return _unordered_levels(column, rules)
        return _ordered_levels(column.codes, order, rules)
    if pd.api.types.infer_dtype(column) == "boolean":
        codes = pd.array(column, dtype="boolean").to_numpy(np.intp, na_value=-1)
        return _ordered_levels(codes, np.array([False, True]), rules)
    if rules.groups:
        return _unordered_levels(column, rules)
    numbers, words, spellings = read_numbers(column, None)
    guesses = Guesses(spellings.doubt)
    if spellings.kind == "categorical":
        return replace(_unordered_levels(column, rules), guesses=guesses)
    specials = object_array(rules.special_values)
    if words is not None:
        recurring = _recurring_words(column, words, training.weights)
        specials = object_array([*specials, *recurring])
    pieces = _intervals(numbers, words, specials, spellings, training, rules)
    if words is not None and pieces.slots.words_are_missing:
        is_missing = pieces.of == pieces.slots.missing
        strays = np.flatnonzero(is_missing & (words != 0) & (training.weights > 0))
        guesses = guesses._replace(stray=str(column[strays[0]]), n_strays=len(strays))
    return replace(pieces, guesses=guesses)


def _intervals(
    numbers: Floats,
    words: Hashes | None,
    specials: NDArray[Any],
    spellings: Spellings,
    training: Training,
    rules: Rules,
) -> Pieces:
    """Deal numbers or times into short intervals, special values and missing."""
    slots = Slots(spellings.kind, np.zeros(0), specials, len(specials), spellings)
    has_weight = training.weights > 0
    is_number = has_weight & ~np.isnan(numbers)
    weights = None if training.are_plain else training.weights[is_number]
    values, mass = distinct_values(numbers[is_number], weights)
    # Times never pass through float32, so they have no twins and no ties.
    is_twin, ties = np.zeros(len(values), dtype=bool), None
    if spellings.kind == "number":
        is_twin, ties = find_twins(values)
    if len(specials):
        is_ordinary = replace(slots, ties=ties).find_specials(values, None) < 0
        values, mass, is_twin = (part[is_ordinary] for part in (values, mass, is_twin))
    lows: Floats | None = None
    highs: Floats | None = None
    if rules.cuts is None:
        lows, highs = _piece_ends(values, mass, is_twin, spellings.kind, training)
        cuts, marks = lows[1:], lows
    else:
        cuts = marks = read_cuts(rules.cuts, spellings.kind)
        ties = None if ties is None else np.union1d(ties, ties_at(cuts, values))
    if ties is not None:
        # Only the ties at a special value or at a possible cut matter later.
        marks = np.append(marks, slots.special_spans[0] if len(specials) else [])
        ties = np.intersect1d(ties, as_single(marks))
    slots = replace(slots, cuts=cuts, ties=ties)
    if words is not None:
        is_stray = has_weight & (words != 0)
        if len(specials):
            is_stray &= slots.find_specials(numbers, words) < 0
        slots = replace(slots, words_are_missing=bool(is_stray.any()))
    return Pieces(slots, slots.find_numbers(numbers, words), lows, highs)


def _piece_ends(
    values: Floats,
    mass: Floats,
    is_twin: NDArray[np.bool_],
    kind: str,
    training: Training,
) -> tuple[Floats, Floats]:
    """Return the least and the greatest of the sorted values in each piece."""
    if not len(values):
        return np.zeros(1), np.zeros(1)
    values = _clip_infinities(values).astype(np.float64, copy=False)
    # Twins count as one value, and so do the largest number and a clipped infinity.
    lows, highs = values, values
    is_joined = is_twin[1:] | (values[1:] == values[:-1])
    if is_joined.any():
        firsts = np.flatnonzero(np.append(True, ~is_joined))
        lows, highs = values[firsts], values[np.append(firsts[1:], 0) - 1]
        mass = np.add.reduceat(mass, firsts)
    n_pieces = _PIECES_PER_ROOT * np.sqrt(training.n_observations)
    n_pieces = int(np.clip(n_pieces, _MIN_PIECES, _MAX_PIECES))
    if len(lows) <= max(n_pieces, _FEW_VALUES):
        return lows, highs
    per_piece = training.n_observations / n_pieces
    n_halvings = int(np.clip(np.log2(per_piece / _LEAST_TAIL), 0, _MAX_HALVINGS))
    starts = candidate_starts(highs, mass, n_pieces, n_halvings, kind)
    # A piece ends just before the next one starts, and the last one at place -1.
    return lows[np.append(0, starts)], highs[np.append(starts, 0) - 1]


def _clip_infinities(values: Floats) -> Floats:
    """Replace infinities by numbers beyond all the others, if the type has any.

    A ratio with a denominator of 0 can then be cut off from the finite ones.
    """
    if np.isfinite(values[[0, -1]]).all():
        return values
    largest = float(np.abs(values[np.isfinite(values)]).max(initial=1))
    beyond = min(2 * largest, float(np.finfo(values.dtype).max))
    return np.clip(values, -beyond, beyond)


def _recurring_words(column: ColumnArray, words: Hashes, weights: Floats) -> list[Any]:
    """Return the commonest texts among a column's numbers, if they recur."""
    rows = np.flatnonzero((words != 0) & (weights > 0))
    _, firsts, which = np.unique(words[rows], return_index=True, return_inverse=True)
    sizes = np.bincount(which, np.maximum(weights[rows], 1))
    commonest = np.argsort(-sizes, kind="stable")[:_MAX_WORDS]
    return [column[rows[firsts[at]]] for at in commonest if sizes[at] >= 2]


def _unordered_levels(column: ColumnArray, rules: Rules) -> Pieces:
    codes, values, index = sorted_levels(column)
    # A level that the user lists goes with its group, though training lacks it.
    if rules.groups and len(added := unknown_levels(rules.groups, index)):
        moved, values, index = sorted_levels(np.append(as_objects(values), added))
        codes = moved[codes]
    missing = int(index.find(np.array([np.nan]))[0])
    slots, places = _level_slots(values, index, missing, rules)
    return Pieces(slots, places[codes])


def _ordered_levels(codes: Indices, order: NDArray[Any], rules: Rules) -> Pieces:
    slots, places = _level_slots(order, index_levels(order)[0], -1, rules)
    ranks = np.arange(len(order) - slots.n_special, dtype=np.float64)
    return Pieces(replace(slots, kind="ordered"), places[codes], ranks, ranks)


def _level_slots(
    values: NDArray[Any], index: LevelIndex, missing: int, rules: Rules
) -> tuple[Slots, Indices]:
    """Move the special levels to the end, and take out the one at `missing`.

    Also return the slot of each level, with that of missing cells last.
    """
    # Stage 0 is ordinary, 1 is special and 2 is missing. Place -1, for a value that is
    # no level, falls on a spare last entry.
    stages = np.zeros(len(values) + 1, dtype=np.intp)
    if rules.special_values:
        stages[index.find(object_array(rules.special_values))] = 1
    stages[missing] = 2
    order = np.argsort(stages[:-1], kind="stable")
    listed = as_objects(values)[order]
    if missing >= 0:
        listed = listed[:-1]
    places = np.append(np.argsort(order), len(listed))
    index = index.renumbered(np.append(places[:-1], -1))
    n_special = int(np.count_nonzero(stages[:-1] == 1))
    return Slots("categorical", np.zeros(0), listed, n_special, index), places
