"""The fitted bins of one column, and the bin of each served cell."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pandas.api.types import is_numeric_dtype

from skib._bins.float32 import spans
from skib._data.cells.columns import ColumnArray, distinct
from skib._data.cells.keys import as_single
from skib._data.cells.levels import LevelIndex
from skib._data.cells.read import read_column
from skib._data.cells.spellings import LEAST_SECONDS, Hashes, Spellings
from skib._utils.information import Floats, Indices
from skib._utils.records import stored_as

Kind: TypeAlias = Literal["number", "date", "duration", "ordered", "categorical"]


@stored_as("Slots")
@dataclass(frozen=True)
class Slots:
    """Sorts the cells of a column into intervals, listed values, and missing.

    The slots are numbered in that order, and a last one takes all other cells.

    Attributes
    ----------
    cuts : ndarray
        The rising cuts between the intervals. A value on a cut lies above it. Times
        are in seconds, and dates count from 1970 in UTC.
    values : ndarray of objects
        Any levels, and then `n_special` special values.
    reader : LevelIndex or Spellings
        What finds a level, or what reads a number. A column of levels has no intervals.
    words_are_missing : bool
        Whether text among numbers is missing, because training had stray texts too.
    ties : ndarray, or None
        The cuts and special values that round to one of these float32 are compared
        exactly, and the others as float32: see `float32.py`. None compares all in the
        precision of the cells, as suits times, and as format 3 did.
    """

    kind: Kind
    cuts: Floats
    values: NDArray[Any]
    n_special: int
    reader: LevelIndex | Spellings
    words_are_missing: bool = False
    ties: Floats | None = None

    @property
    def n_intervals(self) -> int:
        """The number of intervals, which is also the slot of the first listed value."""
        return 0 if isinstance(self.reader, LevelIndex) else len(self.cuts) + 1

    @property
    def missing(self) -> int:
        """The slot of missing cells."""
        return self.n_intervals + len(self.values)

    @property
    def n_ordinary(self) -> int:
        """The number of intervals or levels. Special and missing values follow them."""
        return self.missing - self.n_special

    @cached_property
    def edges(self) -> Floats:
        """For each cut, the least double that lies above it."""
        return self._spans(self.cuts)[0]

    @cached_property
    def special_spans(self) -> tuple[Floats, Floats]:
        """The least and the greatest double of each special value. NaN for a word."""
        return self._spans(self._specials[0])

    @cached_property
    def _specials(self) -> tuple[Floats, Hashes | None]:
        assert isinstance(self.reader, Spellings)
        numbers, words, _ = read_numbers(self.values, self.reader)
        return numbers.astype(np.float64), words

    def _spans(self, numbers: Floats) -> tuple[Floats, Floats]:
        return (numbers, numbers) if self.ties is None else spans(numbers, self.ties)

    def find(self, column: ColumnArray) -> Indices:
        """Return each cell's slot."""
        if isinstance(self.reader, LevelIndex):
            codes, values = distinct(column)
            slots = self.reader.find(values)
            slots[slots < 0] = self.missing + 1
            return np.append(slots, self.missing)[codes]
        return self.find_numbers(*read_numbers(column, self.reader)[:2])

    def count_stray_dates(self, column: ColumnArray) -> int:
        """Count the dates in a column that was cut as numbers too small to be dates."""
        if self.kind != "number" or is_numeric_dtype(column.dtype):
            return 0
        assert isinstance(self.reader, Spellings)
        cells = read_column(column, self.reader)[0]
        if not cells.dated or (self.cuts >= LEAST_SECONDS).any():
            return 0
        return int(np.count_nonzero(np.abs(cells.numbers) >= LEAST_SECONDS))

    def find_numbers(self, numbers: Floats, words: Hashes | None) -> Indices:
        """Return the slots of cells that `read_numbers` has read."""
        slots = np.searchsorted(self._like(numbers, self.edges), numbers, side="right")
        slots[np.isnan(numbers)] = self.missing
        if words is not None and not self.words_are_missing:
            slots[words != 0] = self.missing + 1
        if len(self.values):
            places = self.find_specials(numbers, words)
            slots[places >= 0] = self.n_intervals + places[places >= 0]
        return slots

    def find_specials(self, numbers: Floats, words: Hashes | None) -> Indices:
        """Return the place of each cell among the special values, or -1."""
        special_numbers, special_words = self._specials
        lows, highs = (self._like(numbers, ends) for ends in self.special_spans)
        places = np.full(len(numbers), -1)
        # Later writes win: an earlier value over a later, and an equal one over a span.
        # A slice keeps its dtype in a comparison, where NumPy 1 would round a scalar.
        for at in reversed(range(len(self.values))):
            places[(numbers >= lows[at, None]) & (numbers <= highs[at, None])] = at
        exact = self._like(numbers, special_numbers)
        for at in reversed(range(len(self.values))):
            places[numbers == exact[at, None]] = at
            if words is not None and special_words is not None and special_words[at]:
                places[words == special_words[at]] = at
        return places

    def _like(self, numbers: Floats, constants: Floats) -> Floats:
        """Round constants as the cells were, unless spans allow for that rounding."""
        is_rounded = self.ties is None and numbers.dtype == np.float32
        return as_single(constants) if is_rounded else constants


@stored_as("BinnedColumn")
@dataclass(frozen=True)
class BinnedColumn:
    """A column's bins. Those of special and missing values come last.

    Attributes
    ----------
    bins : ndarray of shape (n_slots,)
        Each slot's bin. It is `n_bins` for a slot without evidence, as for new levels.
    n_ordinary : int
        The number of bins that are intervals, runs or groups.
    sizes : ndarray of shape (n_slots,)
        The training weight in each slot.
    counts : ndarray of shape (n_bins, n_labels)
        The training weight of each label in each bin.
    means : ndarray of shape (n_bins,), or None
        The mean of a continuous y in each bin.
    woe : ndarray of shape (n_bins + 1, n_outputs)
        Each bin's shrunken weight of evidence or mean. The last row is neutral.
    neutral_bin : int
        The bin nearest the prior, whose code a slot without evidence gets.
    relevance : float
        I(T;Y) in nats, once rare levels have shrunk.
    is_open_ended : bool
        Whether new levels are normal, as in a column of IDs.
    unit_weight : float or None
        The weight of one observation. Format 4 and earlier did not keep it.
    """

    slots: Slots
    bins: Indices
    n_ordinary: int
    sizes: Floats
    counts: Floats
    means: Floats | None
    woe: Floats
    neutral_bin: int
    relevance: float
    is_open_ended: bool
    unit_weight: float | None = None

    @property
    def n_bins(self) -> int:
        """The number of bins, with those of special and missing values."""
        return len(self.counts)

    @property
    def codes(self) -> Indices:
        """The ordinal output for each row of `woe`."""
        return np.append(np.arange(self.n_bins), self.neutral_bin)

    def rows_of(self, column: ColumnArray) -> Indices:
        """Return each cell's row of `woe` and of `codes`."""
        return self.bins[self.slots.find(column)]


def are_seen_once(sizes: Floats, unit_weight: float | None) -> NDArray[np.bool_]:
    """Tell which levels have a single observation, given the weight of one if known."""
    if unit_weight is None:
        return sizes == 1
    return (sizes > 0) & (sizes < 2 * unit_weight)


def object_array(values: Collection[Any]) -> NDArray[Any]:
    """Return values as a column of cells, each of its own type."""
    return np.fromiter(values, dtype=object, count=len(values))


def read_numbers(
    column: ColumnArray, spellings: Spellings | None
) -> tuple[Floats, Hashes | None, Spellings]:
    """Return each cell's number, its word if it has no number, and the spellings used.

    None learns the spellings from the column.
    """
    cells, spellings = read_column(column, spellings)
    numbers = cells.numbers[:, 0]
    precision = np.float32 if numbers.dtype == np.float32 else np.float64
    numbers = np.ascontiguousarray(numbers, dtype=precision)
    if cells.remainders:
        numbers = numbers + cells.remainders[0]
    words = cells.words[0] * np.isnan(numbers) if cells.words else None
    return numbers, words, spellings
