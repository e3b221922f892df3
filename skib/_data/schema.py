"""What training showed about each column, and how later rows are read by it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skib._data.cells.doubts import warn_of_doubt
from skib._data.cells.keys import Keys, find, row_keys, training_keys, value_keys
from skib._data.cells.read import Cells, read_cells, read_column, refuse_infinity
from skib._data.cells.spellings import EDITION, LEAST_SECONDS, Kind, Spellings
from skib._data.matrix import Matrix
from skib._data.tables import as_one_column, check_table, column_name, is_table
from skib._data.unfamiliar import expects_new_levels
from skib._utils.information import Floats, Indices
from skib._utils.records import stored_as

# In the vocabulary of a column of amounts and words, all numbers are one level, and
# all missing cells are another.
_NUMBER = np.uint64(0)
_MISSING = np.uint64(1)
# A column holds IDs if it has more levels than this share of the samples, as almost no
# level then recurs. In a tiny table that is no sign of IDs, so a few levels are kept.
_ID_SHARE = 0.9
_FEW_LEVELS = 32
# A column with more distinct amounts as text keeps no texts, to keep the model small.
_MAX_SPELLED = 10_000


@stored_as("RowReader")
@dataclass(frozen=True)
class RowReader:
    """Reads served rows as the training rows were read.

    Attributes
    ----------
    form : {"table", "any table", "sequence"}
        The last two are for a model of the user's, whose X may hold any objects.
    varied : ndarray of bool
        The columns that were not constant. Only these decide whether a row is known.
    precision : int
        The significant bits by which floats are compared.
    edition : int
        The edition of the reading rules.
    """

    form: str
    spellings: dict[int, Spellings]
    varied: NDArray[np.bool_]
    precision: int
    edition: int = 1

    def read(self, X: Any) -> Cells:
        """Read checked rows."""
        return _read(X, self.form, self.spellings, self.edition)[0]

    def spellings_of(self, position: int) -> Spellings:
        """Return how a column is read."""
        return self.spellings.get(position) or Spellings(edition=self.edition)

    def keys(self, cells: Cells) -> Keys:
        """Return each row's key."""
        return row_keys(cells, self.varied, self.precision)


def learn_reader(X: Any, *, any_input: bool) -> tuple[RowReader, Cells, Keys]:
    """Read checked training rows. Also return their cells and keys.

    This warns of columns whose reading is in doubt, unless `any_input` says that X is
    for a model of the user's, which reads it by its own rules.
    """
    if not any_input:
        form = "table"
    elif is_table(X):
        form = "any table"
    else:
        form = "sequence"
    cells, spellings = _read(X, form, None, EDITION)
    if not any_input:
        for position, learned in spellings.items():
            if learned.doubt:
                warn_of_doubt(column_name(X, position), learned.doubt)
    varied = _numbers_vary(cells)
    for position, words in cells.words.items():
        varied[position] |= (words != words[0]).any()
    keys, precision = training_keys(cells, varied)
    return RowReader(form, spellings, varied, precision, EDITION), cells, keys


def _read(
    X: Any, form: str, spellings: dict[int, Spellings] | None, edition: int
) -> tuple[Cells, dict[int, Spellings]]:
    if form == "table":
        cells, spellings = read_cells(X, spellings, edition=edition)
        refuse_infinity(cells, X)
        return cells, spellings
    table = as_one_column(X) if form == "sequence" else check_table(X)
    return read_cells(table, spellings, edition=edition, any_object=True)


def _numbers_vary(cells: Cells) -> NDArray[np.bool_]:
    """Tell which columns hold more than one number. Missing counts as a number."""
    numbers = cells.numbers
    if sparse.issparse(numbers):
        filled = sparse.csc_array(numbers, copy=True)
        filled.data[np.isnan(filled.data)] = np.inf
        varies = (filled.max(axis=0).toarray() != filled.min(axis=0).toarray()).ravel()
    else:
        gaps = np.isnan(numbers)
        varies = ((numbers != numbers[0]) & ~(gaps & gaps[0])).any(axis=0)
    for position, remainders in cells.remainders.items():
        varies[position] |= (remainders != remainders[0]).any()
    return varies


@stored_as("Schema")
@dataclass(frozen=True)
class Schema:
    """The columns that the default model uses. Constant columns and IDs are left out.

    Attributes
    ----------
    numeric : ndarray
        The columns that are used as numbers.
    origins : dict of float
        The median of each column with remainders. Once it is subtracted, one float
        can hold a cell's number and its remainder together.
    vocabularies : dict of ndarray
        The sorted hashes of the levels of each column that has any.
    open_ended : tuple of int
        The columns in which new words are normal.
    had_missing : ndarray of bool
        Whether each column had a missing cell.
    coded : dict of ndarray
        The sorted training numbers of each column in which every number is a level.
        Such a column may be numeric too.
    texts : dict of ndarray, or None
        The distinct training texts of each column in use that had any, for exporters.
        A column that spelled very many amounts has None, and format 2 kept no texts.
    dateless : tuple of int
        The columns whose numbers are too small to be times in seconds. A date that is
        served in one of them is unfamiliar.
    """

    reader: RowReader
    is_sparse: bool
    numeric: Indices
    origins: dict[int, float]
    vocabularies: dict[int, Keys]
    open_ended: tuple[int, ...]
    had_missing: NDArray[np.bool_]
    coded: dict[int, Floats] = field(default_factory=dict)
    texts: dict[int, NDArray[Any] | None] | None = None
    dateless: tuple[int, ...] = ()

    @property
    def times(self) -> tuple[int, ...]:
        """The numeric columns that held dates or durations. Format 2 shows none."""
        numeric = self.numeric.tolist()
        return tuple(
            position
            for position in numeric
            if self.reader.spellings_of(position).has_times
        )

    def matrix(self, cells: Cells) -> Matrix:
        """Return the rows as the model takes them."""
        codes = np.empty((len(cells), len(self.vocabularies)), dtype=np.int32)
        for place, position in enumerate(self.vocabularies):
            codes[:, place] = self._codes(cells.column(position), position)
        n_levels = tuple(map(len, self.vocabularies.values()))
        return Matrix(self._numbers(cells), codes, n_levels)

    def inputs_of(
        self, position: int, values: NDArray[Any]
    ) -> tuple[Floats | None, Indices | None]:
        """Return the numbers and the codes that `matrix` gives values of one column.

        Either is None if the model does not use the column in that way.
        """
        column = read_column(values, self.reader.spellings_of(position))[0]
        numbers = column.numbers[:, 0].astype(float) - self.origins.get(position, 0)
        numbers += column.remainders.get(0, 0)
        return (
            numbers if position in self.numeric else None,
            self._codes(column, position) if position in self.vocabularies else None,
        )

    def _codes(self, column: Cells, position: int) -> Indices:
        levels = _levels(column, is_coded=position in self.coded)
        return find(self.vocabularies[position], levels)

    def _numbers(self, cells: Cells) -> Any:
        numbers = cells.numbers
        if len(self.numeric) < numbers.shape[1]:
            numbers = numbers[:, self.numeric]
        if self.is_sparse:
            return sparse.csr_array(numbers, dtype=np.float64)
        if sparse.issparse(numbers):
            numbers = numbers.toarray()
        # Floats of either width go on as they are, since copying them can take a GB.
        adjusted = self.origins.keys() | cells.remainders.keys()
        if not adjusted and numbers.dtype in (np.float32, np.float64):
            return numbers
        numbers = numbers.astype(np.float64)
        for place in np.flatnonzero(np.isin(self.numeric, list(adjusted))):
            position = int(self.numeric[place])
            numbers[:, place] -= self.origins.get(position, 0)
            numbers[:, place] += cells.remainders.get(position, 0)
        return numbers

    def count_unfamiliar(self, cells: Cells) -> Indices:
        """Count, by column in use, the cells of a kind that training never showed."""
        counts = np.zeros(len(self.had_missing), dtype=np.intp)
        # In a numeric column: words, and missing cells if training had none. A word's
        # number is NaN too, so it is taken out of the gaps.
        gaps = _count_gaps(cells.numbers)
        for position, words in cells.words.items():
            gaps[position] -= np.count_nonzero(words)
            counts[position] = np.count_nonzero(words)
        counts += gaps * ~self.had_missing
        counts[np.isin(np.arange(len(counts)), self.numeric, invert=True)] = 0
        # In a column of levels: new ones, unless those are normal.
        for position in self.vocabularies:
            column = cells.column(position)
            is_new = self._codes(column, position) < 0
            if position in self.coded and position in self.numeric:
                # A new number, such as next year, still has its use as a number.
                is_new &= np.isnan(column.numbers[:, 0])
            counts[position] = 0 if position in self.open_ended else is_new.sum()
        # In a column of small numbers: dates.
        for position in cells.dated.intersection(self.dateless):
            if position in self.numeric:
                is_date = np.abs(cells.numbers[:, position]) >= LEAST_SECONDS
                counts[position] += np.count_nonzero(is_date)
        return counts


def learn_schema(
    reader: RowReader,
    cells: Cells,
    observations: Floats,
    integer_codes: dict[int, Kind],
) -> Schema:
    """Choose the model's columns, given the separate observations in each training row.

    Copies of a row are one observation, so they do not make its ID recur.

    The numbers of a categorical column are levels. Those of an ordered column are used
    both as numbers and as levels. `integer_codes` gives those kinds to more columns.
    """
    is_numeric = _numbers_vary(cells)
    n_samples = max(len(observations), observations.sum())
    kinds = {
        position: spellings.kind for position, spellings in reader.spellings.items()
    }
    kinds |= integer_codes
    of_levels = {
        position
        for position, kind in kinds.items()
        if kind in ("categorical", "ordered")
    }
    coded: dict[int, Floats] = {}
    vocabularies = {}
    open_ended = []
    for position in sorted({*cells.words, *of_levels}):
        column = cells.column(position)
        numbers = column.numbers[~np.isnan(column.numbers)]
        is_coded = len(numbers) > 0 and position in of_levels
        levels = _levels(column, is_coded=is_coded)
        vocabulary, codes = np.unique(levels, return_inverse=True)
        if len(vocabulary) > max(_FEW_LEVELS, _ID_SHARE * n_samples):
            # These are IDs. Among IDs such as hashes, a few spell a number by chance.
            if column.words:
                is_numeric[position] = False
        elif len(vocabulary) > 1:
            vocabularies[position] = vocabulary
            if kinds.get(position) == "categorical":
                is_numeric[position] = False
            if is_coded:
                coded[position] = np.unique(numbers).astype(np.float64)
            is_single = np.bincount(codes, np.maximum(observations, 1)) < 2
            if expects_new_levels(int(is_single.sum()), n_samples):
                open_ended.append(position)
    is_sparse = sparse.issparse(cells.numbers)
    return Schema(
        reader=reader,
        is_sparse=is_sparse,
        numeric=np.flatnonzero(is_numeric),
        origins={} if is_sparse else _origins(cells),
        vocabularies=vocabularies,
        open_ended=tuple(open_ended),
        had_missing=_count_gaps(cells.numbers) > 0,
        coded=coded,
        texts=_texts(cells, is_numeric, vocabularies),
        dateless=() if is_sparse else _dateless(cells),
    )


def _origins(cells: Cells) -> dict[int, float]:
    """Return the median of each column with remainders."""
    return {
        position: float(np.nanmedian(cells.numbers[:, position]))
        for position in cells.remainders
    }


def _texts(
    cells: Cells, is_numeric: NDArray[np.bool_], vocabularies: dict[int, Keys]
) -> dict[int, NDArray[Any] | None]:
    """Return the distinct texts of each column in use, or None if they are too many."""
    kept: dict[int, NDArray[Any] | None] = {}
    for position, texts in cells.texts.items():
        if is_numeric[position] or position in vocabularies:
            limit = len(vocabularies.get(position, ())) + _MAX_SPELLED
            kept[position] = texts if len(texts) <= limit else None
    return kept


def _dateless(cells: Cells) -> tuple[int, ...]:
    """Return the columns with no date, and no number that could be one in seconds."""
    is_small = np.fmax.reduce(cells.numbers).astype(np.float64) < LEAST_SECONDS
    return tuple(
        position
        for position in np.flatnonzero(is_small).tolist()
        if position not in cells.dated
    )


def _levels(column: Cells, *, is_coded: bool) -> Keys:
    """Return the hash of each cell's level, in a table of one column."""
    if is_coded:
        return value_keys(column)
    others = np.where(np.isnan(column.numbers[:, 0]), _MISSING, _NUMBER)
    words = column.words.get(0, others)
    return np.where(words != 0, words, others)


def _count_gaps(numbers: Any) -> Indices:
    if sparse.issparse(numbers):
        columns = numbers.indices[np.isnan(numbers.data)]
        return np.bincount(columns, minlength=numbers.shape[1])
    return np.isnan(numbers).sum(axis=0)
