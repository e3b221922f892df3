"""The distinct values of a categorical column, and which of them a served value is."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skib._data.cells.columns import ColumnArray, distinct
from skib._data.cells.keys import (
    Keys,
    as_single,
    find,
    fits_single,
    training_keys,
    value_keys,
)
from skib._data.cells.read import Cells, read_column
from skib._data.cells.spellings import EDITION, Spellings
from skib._data.cells.values import value_of
from skib._utils.information import Floats, Indices
from skib._utils.records import stored_as

# A whole number up to this may be an ID, which matches only itself.
_LARGEST_ID = 2.0**64


@stored_as("LevelIndex")
@dataclass(frozen=True)
class LevelIndex:
    """Finds values among some levels, by the same rule that recognises rows.

    Attributes
    ----------
    keys, places : ndarray
        The sorted key of each level, and that level's place.
    singles, single_places : ndarray, or None
        The sorted float32 of each fraction that no other level rounds to, and its
        place. The keys can be finer than float32, and a value that matches no key is
        looked up here. Format 3 and earlier have none.
    """

    spellings: Spellings
    precision: int
    keys: Keys
    places: Indices
    singles: NDArray[np.float32] | None = None
    single_places: Indices | None = None

    def find(self, values: NDArray[Any]) -> Indices:
        """Return each value's place among the levels, or -1 if it is new."""
        kind = pd.api.types.infer_dtype(values, skipna=False)
        if values.dtype != object or kind != "string":
            return self._read_and_find(values)
        # Reading a text is slow, and a long table brings the same ones in each batch.
        known = self._found_texts
        places = np.fromiter(map(known.get, values, repeat(-1)), np.intp, len(values))
        if len(unread := np.flatnonzero(places < 0)):
            places[unread] = self._read_and_find(values[unread])
            if len(known) < 2 * len(self.keys):
                found = unread[places[unread] >= 0]
                known.update(zip(values[found], places[found].tolist(), strict=True))
        return places

    @cached_property
    def _found_texts(self) -> dict[str, int]:
        """The places of texts that were served before. They are never stored."""
        return {}

    def _read_and_find(self, values: NDArray[Any]) -> Indices:
        cells = read_column(_finite(values), self.spellings)[0]
        matches = find(self.keys, value_keys(cells, self.precision))
        # No match is -1, which picks the -1 that is appended.
        places = np.append(self.places, -1)[matches]
        if self.singles is None or self.single_places is None:
            return places
        rounded = find(self.singles, as_single(_plain_numbers(cells)))
        return np.where(matches < 0, np.append(self.single_places, -1)[rounded], places)

    def renumbered(self, numbers: Indices) -> "LevelIndex":
        """Return the index with each place mapped to a new one, or to -1 to drop it."""
        index = replace(self, places=numbers[self.places])
        if self.single_places is None:
            return index
        return replace(index, single_places=numbers[self.single_places])


def index_levels(
    levels: NDArray[Any], edition: int = EDITION
) -> tuple[LevelIndex, Indices]:
    """Index some levels. Also return the first place with each level's value."""
    start = Spellings(edition=edition, kind="categorical")
    cells, spellings = read_column(_finite(levels), None, start=start)
    keys, precision = training_keys(cells, np.ones(1, dtype=bool))
    keys, places, key_of_level = np.unique(keys, return_index=True, return_inverse=True)
    index = LevelIndex(spellings, precision, keys, places)
    # Edition 1 is asked for only to rebuild the index of a stored model.
    if edition > 1 and not spellings.has_times:
        index = _with_singles(index, _plain_numbers(cells)[places])
    return index, places[key_of_level]


def _plain_numbers(cells: Cells) -> Floats:
    """Return a column's numbers, with NaN for a text that matches only as written."""
    numbers = cells.numbers[:, 0].astype(np.float64)
    return np.where(cells.words[0] == 0, numbers, np.nan) if cells.words else numbers


def _with_singles(index: LevelIndex, numbers: Floats) -> LevelIndex:
    """Let fractions be found by their float32, given the number of each key."""
    is_id = (numbers == np.floor(numbers)) & (np.abs(numbers) <= _LARGEST_ID)
    if (is_id | np.isnan(numbers)).all():
        return index
    singles, firsts, counts = np.unique(
        as_single(numbers), return_index=True, return_counts=True
    )
    kept = (counts == 1) & ~is_id[firsts] & fits_single(singles)
    places = index.places[firsts[kept]]
    return replace(index, singles=singles[kept], single_places=places)


def _finite(values: NDArray[Any]) -> NDArray[Any]:
    """Put words for infinities, so that they equal the texts that spell them."""
    kind = values.dtype.kind
    if kind not in "fO" or (kind == "f" and not np.isinf(values).any()):
        return values
    words = {np.inf: "inf", -np.inf: "-inf"}
    cells = (
        words.get(cell, cell) if isinstance(cell, float) else cell
        for cell in values.tolist()
    )
    return np.fromiter(cells, dtype=object, count=len(values))


def as_objects(values: NDArray[Any]) -> NDArray[Any]:
    """Return values as Python objects, which compare across dtypes."""
    if values.dtype.kind in "mM":
        return pd.Index(values).astype(object).to_numpy()
    return values.astype(object)


def sorted_levels(column: ColumnArray) -> tuple[Indices, NDArray[Any], LevelIndex]:
    """Return each cell's code, the sorted levels (missing last), and their index."""
    codes, values = distinct(column)
    order = level_order(values)
    # A missing cell has the code -1, so it takes the rank that is appended last.
    ranks = np.append(np.argsort(order), len(values))
    values = values[order]
    if len(codes) and codes.min() < 0:
        values = np.append(as_objects(values), np.nan)
    index, firsts = index_levels(values)
    # Values of different types can be one level, such as a date and its midnight.
    kept, numbers = np.unique(firsts, return_inverse=True)
    numbers = np.append(numbers, -1)
    return numbers[ranks][codes], values[kept], index.renumbered(numbers)


def level_order(levels: NDArray[Any]) -> Indices:
    """Return the order that sorts levels, by type and value if they do not compare."""
    objects = levels.tolist() if levels.dtype == object else []
    try:
        if not any(isinstance(level, set | frozenset) for level in objects):
            return np.argsort(levels, kind="stable")
    except (TypeError, ValueError):
        pass
    keys = [
        f"{type(level).__name__} {value_of(level, any_object=True)}"
        for level in objects
    ]
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=np.intp)


def join_levels(
    earlier: NDArray[Any], index: LevelIndex, later: NDArray[Any]
) -> tuple[NDArray[Any], LevelIndex, Indices, Indices]:
    """Return the union of two sets of levels, its index, and each set's places in it.

    The union keeps apart what one batch would. The exception is a value that comes as
    text in one batch and typed in the other, as when a file is read in chunks. That is
    one level, unless its batch holds a second spelling too.
    """
    matches = index.find(later)
    # Later levels that match the same earlier one are different spellings, so are new.
    shares_match = np.bincount(matches + 1)[matches + 1] > 1
    matched = np.flatnonzero((matches >= 0) & ~shares_match)
    is_new = np.ones(len(later), dtype=bool)
    is_new[matched] = ~_are_one_level(earlier[matches[matched]], later[matched])
    added = later[is_new]
    if earlier.dtype.kind != added.dtype.kind and len(added):
        earlier = as_objects(earlier)
        added = as_objects(added)
    both = np.concatenate([earlier, added]) if len(added) else earlier
    places, levels, index = sorted_levels(both)
    matches[is_new] = len(earlier) + np.arange(len(added))
    return levels, index, places[: len(earlier)], places[matches]


def _are_one_level(earlier: NDArray[Any], later: NDArray[Any]) -> NDArray[np.bool_]:
    """Tell which matched pairs are equal, or are a text and the value it spells."""
    same = []
    for earlier_level, later_level in zip(earlier, later, strict=True):
        old = value_of(earlier_level, any_object=True)
        new = value_of(later_level, any_object=True)
        # A number or a date is a tuple.
        only_one_is_typed = isinstance(old, tuple) != isinstance(new, tuple)
        same.append(old == new or only_one_is_typed)
    return np.array(same, dtype=bool)
